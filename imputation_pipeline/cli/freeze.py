"""`impute freeze`: make months of the hotel survey final."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.pipeline_options import ProjectFolder, month
from imputation_pipeline.errors import InputError

DOMAIN = "hotels"


def command(
    months: Annotated[
        list[str] | None, typer.Argument(metavar="YYYY-MM...", help="The months. Without any, lists the frozen ones.")
    ] = None,
    folder: ProjectFolder = Path(),
    through: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="Every published month up to this one.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Let runs change these months again.")] = False,
) -> None:
    """Make published months of the hotel survey final, so that no run changes their figures."""
    from imputation_pipeline.project import Project
    from imputation_pipeline.storage import Store

    store, chosen = Store(Project.at(folder)), set(map(month, months or []))
    with store.locked():
        vintage = store.vintage()
        frozen, days, totals = (
            vintage.frozen.get(DOMAIN, {}),
            vintage.parts("hotels.days"),
            vintage.parts("hotels.overall"),
        )
        if not (chosen or through):
            if undo:
                raise InputError("--undo needs the months to unfreeze", remedy="Name them, or give --through.")
            lines = [f"{name} is frozen at vintage {number}." for name, number in frozen.items()]
            print("\n".join(lines) or "No month is frozen.")
            return
        if through:
            chosen |= {month(through), *(name for name in (frozen if undo else days) if name <= through)}
        for name in sorted(chosen):
            if undo and name not in frozen:
                raise InputError(f"{name} is not frozen", remedy="`impute freeze` lists the months that are.")
            if not undo and not (name in days and name in totals and days[name].basis == totals[name].basis):
                remedy = f"Run `impute run --from {name} --to {name}` first."
                raise InputError(f"{name} has no published days and aggregates that belong together", remedy=remedy)
        if undo:
            final = {name: number for name, number in frozen.items() if name not in chosen}
        else:
            final = dict.fromkeys(chosen, vintage.number) | frozen
        if final == frozen:
            print("Frozen already; nothing changed.")
            return
        changed = ", ".join(sorted(final.keys() ^ frozen.keys()))
        recorded = store.set_frozen(DOMAIN, final, f"{'unfroze' if undo else 'froze'} {changed}")
    print(f"{'Unfroze' if undo else 'Froze'} {changed}, as vintage {recorded.number} records.")
    if undo:
        print("The figures stay as they are until a run fills those months again.")
