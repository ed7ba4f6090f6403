"""`impute freeze`: make months of the hotel survey final."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from imputation_pipeline.cli.pipeline_options import ProjectFolder, month
from imputation_pipeline.errors import InputError
from imputation_pipeline.months import described

if TYPE_CHECKING:
    from imputation_pipeline.storage import Store, Vintage

DOMAIN = "hotels"
MOST_LISTED = 4
"""More months than this are named as ranges."""


def command(
    months: Annotated[
        list[str] | None,
        typer.Argument(metavar="[YYYY-MM]...", help="The months to freeze. Without any, the frozen months are listed."),
    ] = None,
    folder: ProjectFolder = Path(),
    through: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="Freeze every stored month up to and including this one.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Unfreeze, so that runs may change the months again.")] = False,
) -> None:
    """Make months of the hotel survey final, so that no later run changes their figures."""
    from imputation_pipeline.project import Project
    from imputation_pipeline.storage import Store

    store, chosen = Store(Project.at(folder)), set(map(month, months or []))
    with store.locked():
        store.require_whole()
        vintage = store.vintage()
        frozen = vintage.frozen.get(DOMAIN, {})
        if through:
            candidates = frozen if undo else vintage.parts("hotels.days")
            chosen |= {month(through), *(name for name in candidates if name <= through)}
        if undo:
            _unfreeze(store, frozen, chosen)
        elif chosen:
            _freeze(store, vintage, chosen - set(frozen))
        else:
            lines = [f"{name} is frozen at vintage {number}." for name, number in frozen.items()]
            print("\n".join(lines) or "No month is frozen.")


def _freeze(store: "Store", vintage: "Vintage", months: set[str]) -> None:
    if not months:
        print("Frozen already; nothing changed.")
        return
    _require_published(vintage, months)
    _require_up_to_date(vintage, months)
    final = vintage.frozen.get(DOMAIN, {}) | dict.fromkeys(months, vintage.number)
    recorded = _set_frozen(store, final, f"froze {', '.join(sorted(months))}")
    print(f"Froze {_named(months)}. Vintage {recorded.number} records this.")


def _unfreeze(store: "Store", frozen: dict[str, int], months: set[str]) -> None:
    if not months:
        raise InputError("--undo needs the months to unfreeze", remedy="Name them, or give --through.")
    if others := months - set(frozen):
        raise InputError(f"{min(others)} is not frozen", remedy="`impute freeze` lists the months that are.")
    final = {name: number for name, number in frozen.items() if name not in months}
    recorded = _set_frozen(store, final, f"unfroze {', '.join(sorted(months))}")
    print(f"Unfroze {_named(months)}. Vintage {recorded.number} records this.")
    print("The figures stay as they are until a run fills those months again.")


def _named(months: set[str]) -> str:
    return ", ".join(sorted(months)) if len(months) <= MOST_LISTED else described(months)


def _set_frozen(store: "Store", final: dict[str, int], reason: str) -> "Vintage":
    """The table `release` says which figures are final, so it changes in the same vintage."""
    from imputation_pipeline.hotels.release.standing import with_status

    stored = store.vintage().tables.get("hotels.release")
    restated = {"hotels.release": with_status(store.read(stored.files), final)} if stored else {}
    return store.set_frozen(DOMAIN, final, reason, restated)


def _require_published(vintage: "Vintage", months: set[str]) -> None:
    for table, called in (("hotels.days", "days"), ("hotels.overall", "aggregates")):
        if absent := months - set(vintage.parts(table)):
            remedy = f"Run `impute run --select hotels --from {min(absent)} --to {max(absent)}` first."
            raise InputError(f"{min(absent)} has no published {called}", remedy=remedy)


def _require_up_to_date(vintage: "Vintage", months: set[str]) -> None:
    """A frozen month could never catch up. Vintages of release 1.0.0 have no marks, so the input is compared too."""
    days, totals = vintage.parts("hotels.days"), vintage.parts("hotels.overall")
    lagging = {(mark.table, mark.part) for mark in vintage.outdated if mark.part in months}
    lagging |= {("hotels.aggregates", name) for name in months if days[name].basis != totals[name].basis}
    if lagging:
        tables, late = sorted({table for table, _ in lagging}), {name for _, name in lagging}
        assets = " ".join(table.replace(".", "/") for table in tables)
        raise InputError(
            f"the {tables[0].partition('.')[2]} of {described(late)} are older than their days, so nothing was frozen",
            remedy=f"Run `impute run --select {assets} --from {min(late)} --to {max(late)}`, then freeze again.",
        )
