"""`impute revisions`: what changed between two published vintages."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from imputation_pipeline.cli.pipeline_options import ProjectFolder
from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.months import described

if TYPE_CHECKING:
    import pandas as pd

    from imputation_pipeline.storage import Store, Vintage
    from imputation_pipeline.storage.revisions import Comparison

HEADLINES = {
    "hotels": (("hotels.overall", "hotels.aggregates"), ("arrivals", "overnight_stays")),
    "crops": (("crops.totals",), ("area_harvested", "production")),
}
"""The figures shown without being asked for: some columns of the first of these tables in which any of them moved."""
MOST_LINES = 20


def command(
    old: Annotated[
        int | None,
        typer.Argument(metavar="[OLD]", min=0, help="The number of the earlier vintage; by default the last but one."),
    ] = None,
    new: Annotated[
        int | None,
        typer.Argument(metavar="[NEW]", min=1, help="The number of the later vintage; by default the latest."),
    ] = None,
    folder: ProjectFolder = Path(),
    listing: Annotated[
        bool, typer.Option("--list", help="List all vintages, with the months that each wrote.")
    ] = False,
    table: Annotated[
        str | None,
        typer.Option(metavar="DOMAIN.TABLE", help="Compare one table, such as hotels.aggregates, cell by cell."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="With --table, write every changed cell to this file."),
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write all tables of one vintage to this new DuckDB file.")
    ] = None,
) -> None:
    """Show which figures changed between two vintages, and which input files and settings differ.

    A vintage is a numbered, stored state of all the project's tables. Each run that changes them adds one.
    """
    from imputation_pipeline.project import Project
    from imputation_pipeline.storage import Store
    from imputation_pipeline.storage.revisions import Comparison

    store = Store(Project.at(folder))
    if not (export and old):  # what is left of a store can still be exported
        store.require_whole()
    if not store.latest_number():
        raise InputError("has published nothing yet", file=store.project.root, remedy="Start with `impute run`.")
    if output and not table:
        raise InputError("--output writes the changes of one table", remedy="Name it, as --table hotels.aggregates.")
    if listing:
        _list(store)
    elif export:
        _export(store, old, new, export)
    elif old is None and store.latest_number() == 1:
        print(f"There is one vintage, so nothing has been revised.\n{_title(store.vintage())}")
    else:
        later = store.vintage(new)
        comparison = Comparison(store, store.vintage(later.number - 1 if old is None else old), later)
        print(f"From {_title(comparison.old)}\nTo   {_title(comparison.new)}")
        if table:
            _one_table(comparison, table.replace("/", "."), output)
        else:
            _summary(comparison)


def _title(vintage: "Vintage") -> str:
    when = vintage.published[:16].replace("T", " ")
    alerts = f" (alerts: {len(vintage.alerts)})" if vintage.alerts else ""
    return f"vintage {vintage.number}, {when} UTC, {vintage.reason}{alerts}" if vintage.number else "an empty project"


def _list(store: "Store") -> None:
    from imputation_pipeline.storage import Vintage
    from imputation_pipeline.storage.vintage import is_month

    previous = Vintage()
    for vintage in map(store.vintage, store.numbers()):
        # Release 1.0.0 did not record a run's months, but the files that it replaced show them.
        replaced = (key for name in vintage.tables for key in vintage.parts_that_differ(previous, name))
        months = vintage.months or list(filter(is_month, replaced))
        print(_title(vintage) + (f"; months: {described(months)}" if months else ""))
        previous = vintage


def _summary(comparison: "Comparison") -> None:
    from imputation_pipeline.project import DOMAINS
    from imputation_pipeline.storage import cautions

    tables = {name: parts for name, parts in comparison.tables().items() if not name.endswith(".input_files")}
    for names, columns in HEADLINES.values():
        _figures(comparison, [name for name in names if name in tables], columns)
    for domain in DOMAINS:
        _causes(comparison, domain, {name: parts for name, parts in tables.items() if name.startswith(f"{domain}.")})
    alerts = [f"{alert.month}: {alert.message}" for alert in comparison.new.alerts]
    warnings = [sentence for domain in DOMAINS for sentence in cautions(comparison.new, domain)]
    if alerts or warnings:
        print("\nIn the later vintage")
        _block("Alerts", alerts)
        _block("Warnings", warnings)
    print("\n--table DOMAIN.TABLE compares a table cell by cell." if tables else "\nNo table differs.")


def _figures(comparison: "Comparison", tables: list[str], columns: tuple[str, ...]) -> None:
    for name in tables:
        cells = comparison.cells(name)
        if lines := _largest(cells[cells.column.isin(columns)]):
            print()
            _block(f"Figures that moved in {name}, largest first", lines, indent="")
            return


def _causes(comparison: "Comparison", domain: str, tables: dict[str, list[str]]) -> None:
    """The inputs, settings, frozen months and tables of a domain that differ, if any do."""
    inputs, settings = comparison.inputs(domain), comparison.settings(domain)
    was, now = (set(vintage.frozen.get(domain, {})) for vintage in (comparison.old, comparison.new))
    if not (inputs or settings or tables or was != now):
        return
    print(f"\n{domain}")
    _block("Input files", [f"{how:<8} {name}" for name, how in inputs.items()] or ["the same"])
    _block("Settings", [f"{name}: {a} -> {b}" for name, (a, b) in settings.items()] or ["the same"])
    _block("Months", [f"{month} {'frozen' if month in now else 'unfrozen'}" for month in sorted(was ^ now)])
    _block("Tables", [_table_line(comparison, name, parts) for name, parts in tables.items()] or ["the same"])


def _table_line(comparison: "Comparison", name: str, parts: list[str]) -> str:
    before, after = (
        f"{vintage.tables[name].rows:,}" if name in vintage.tables else "no"
        for vintage in (comparison.old, comparison.new)
    )
    months = [part for part in parts if part[:4].isdecimal()]
    where = ", ".join(months) if len(months) <= 4 else described(months)
    return f"{name}: {before} -> {after} rows" + (f", differs in {where}" if months else "")


def _one_table(comparison: "Comparison", name: str, output: Path | None) -> None:
    from imputation_pipeline.files import write_table

    known = [table for table in comparison.old.tables | comparison.new.tables if not table.endswith(".report")]
    if name not in known:
        raise InputError(f"neither vintage has a table {name}", remedy=suggestion(name, known) or "Write DOMAIN.TABLE.")
    cells = comparison.cells(name)
    print(f"\n{len(cells):,} cells of {name} differ.")
    _block("Largest changes", _largest(cells))
    if output:
        write_table(cells, output)
        print(f"Wrote them all to {output}.")


def _largest(cells: "pd.DataFrame") -> list[str]:
    """The cells by their relative change, largest first. A move from zero leads; cells that came or went are last."""
    import pandas as pd

    from imputation_pipeline.reporting.page import shown

    if cells.empty:
        return []
    change = cells.iloc[:, -1].astype(float)
    from_zero = (cells.iloc[:, -3] == 0) & cells.iloc[:, -2].notna()
    size = change.abs().mask(from_zero, float("inf"))
    chosen = size.sort_values(ascending=False, kind="stable").index[: MOST_LINES - 1]
    rows = cells.loc[chosen].iloc[:, :-1].map(lambda value: str(value) if isinstance(value, int) else shown(value))
    percent = change[chosen].map(lambda share: "" if pd.isna(share) else f"{share:+.2%}")
    rows.insert(rows.shape[1], "change", percent, allow_duplicates=True)
    return rows.to_string(index=False).splitlines() + [""] * (len(cells) - len(chosen))


def _block(heading: str, lines: list[str], indent: str = "  ") -> None:
    if lines:
        more = [f"and {len(lines) - MOST_LINES:,} more"] if len(lines) > MOST_LINES else []
        print(f"\n{indent}  ".join([indent + heading, *lines[:MOST_LINES], *more]))


def _export(store: "Store", number: int | None, second: int | None, path: Path) -> None:
    if second is not None or number == 0:
        raise InputError("--export writes one vintage", remedy="Give one number from `impute revisions --list`.")
    if path.exists():
        raise InputError("exists already, and was left as it is", file=path, remedy="Choose another name.")
    vintage = store.vintage(number)
    store.export(vintage, path)
    print(f"Wrote vintage {vintage.number} to {path}.")
