"""`impute query`: hotel totals for any cut."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from imputation_pipeline.cli.terminal import showing_progress
from imputation_pipeline.cli.text_table import print_table, printable
from imputation_pipeline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS_PRINTED = 2000
SHOWN = {
    "establishments": ("open", "{:,.0f}"),
    "arrivals": ("arrivals", "{:,.0f}"),
    "overnight_stays": ("nights", "{:,.0f}"),
    "occupied_rooms": ("room-nights", "{:,.0f}"),
    "bed_occupancy": ("beds, %", "{:.1f}"),
    "room_occupancy": ("rooms, %", "{:.1f}"),
    "mean_stay": ("mean stay", "{:.2f}"),
    "imputed_share": ("imputed", "{:.0%}"),
}

Stored = Annotated[Path, typer.Option("--project", metavar="DIR", help="The project folder, or a warehouse file.")]


def _filter(metavar: str = "NAME") -> Any:
    return typer.Option(metavar=metavar, rich_help_panel="Filters (repeat one, or separate its values by commas)")


def _rule(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Publication")


def command(
    source: Stored = Path(),
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day, month or year, as 2024-03-28.")
    ] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last, which is included.")] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="day, week, month, year, stratum, territory, municipality, category, origin."),
    ] = None,
    margins: Annotated[bool, typer.Option("--margins", help="Add rows of totals.")] = False,
    intervals: Annotated[bool, typer.Option(help="Give 90% intervals.")] = True,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .xlsx or .parquet file.")
    ] = None,
    day: Annotated[list[str] | None, _filter("YYYY-MM-DD")] = None,
    week: Annotated[list[str] | None, _filter("YYYY-Www")] = None,
    month: Annotated[list[str] | None, _filter("YYYY-MM")] = None,
    year: Annotated[list[str] | None, _filter("YYYY")] = None,
    stratum: Annotated[list[str] | None, _filter()] = None,
    territory: Annotated[list[str] | None, _filter()] = None,
    municipality: Annotated[list[str] | None, _filter()] = None,
    category: Annotated[list[str] | None, _filter()] = None,
    origin: Annotated[list[str] | None, _filter()] = None,
    publish: Annotated[bool, _rule("Add totals, and suppress confidential cells.", None, "--publish")] = False,
    min_establishments: Annotated[int | None, _rule("The fewest in a cell shown; 3 unless set.", "N")] = None,
    dominance: Annotated[float | None, _rule("The largest share of one; 0.85 unless set.", "SHARE")] = None,
) -> None:
    """Sum the hotel survey over any days, places and origins, with 90% intervals."""
    from imputation_pipeline.hotels import query

    filters = {"day": day, "week": week, "month": month, "year": year, "stratum": stratum, "territory": territory}
    filters |= {"municipality": municipality, "category": category, "origin": origin}
    rules: dict[str, Any] = {"min_establishments": min_establishments, "dominance": dominance}
    rules = {name: value for name, value in rules.items() if value is not None}
    if rules and not publish:
        raise InputError(f"--{next(iter(rules)).replace('_', '-')} suppresses nothing alone", remedy="Add --publish.")
    where = {name: labels for name, labels in filters.items() if labels}
    names = list(dict.fromkeys(name for given in by or () for name in given.replace(",", " ").split()))
    options = {"margins": margins, "intervals": intervals, "publish": publish} | rules
    with showing_progress(), warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", UserWarning)
        table = query(source, first=first, last=last, by=names, where=where, **options)
    for caution in cautions:
        print(f"Warning: {caution.message}", file=sys.stderr)
    if not publish and (count := table.sensitive.sum()):
        print(
            f"Warning: {count:,} of the {len(table):,} rows {'is' if count == 1 else 'are'} confidential, and would "
            "disclose an establishment's return. Add --publish before you pass this table on.",
            file=sys.stderr,
        )
    if output is None:
        _print(table, names, where)
        return

    from imputation_pipeline.files import write_table

    write_table(table, output)
    for note, count in table.note.value_counts().head(10).items():
        print(f"Note, in {count:,} of the rows: {note}.", file=sys.stderr)
    print(f"Wrote {len(table):,} {'row' if len(table) == 1 else 'rows'} to {output}")


def _print(table: "pd.DataFrame", by: list[str], where: dict[str, list[str]]) -> None:
    if table.empty:
        print("No establishment was open there on those days.")
        return
    if len(table) > MOST_ROWS_PRINTED:
        raise InputError(f"{len(table):,} rows are too many to print", remedy="Write them to a file with -o.")
    filters = "".join(f"; {name} {', '.join(labels)}" for name, labels in where.items())
    print(printable(f"{table.first_day.min().date()} to {table.last_day.max().date()}{filters}"), end="\n\n")
    names = [name for name in SHOWN if name in table and table[name].notna().any()]
    remarks = ["note"] if table.note.notna().any() else []
    figures = table.astype(dict.fromkeys(names, float)).fillna({"note": ""}).to_dict("records")
    rows = [[*(row[n] for n in by), *(_figure(row, n) for n in names), *(row[n] for n in remarks)] for row in figures]
    print_table([*by, *(SHOWN[name][0] for name in names), *remarks], rows, labels=len(by), remarks=len(remarks))
    has_intervals = table.overnight_stays_low.notna().any()
    spread = "± reaches the farther end of the 90% interval." if has_intervals else "No intervals."
    print(f"\nopen: establishments. imputed: share of the nights. {spread}")


def _figure(row: dict[str, Any], name: str) -> str:
    """A figure with its interval, which is symmetric unless a bound such as the reported part cuts it short."""
    value, form = row[name], SHOWN[name][1]
    if value != value:
        return ""
    half = max(row.get(f"{name}_high", value) - value, value - row.get(f"{name}_low", value))
    return form.format(value) + (f" ±{form.format(half)}" if half > 0 else "")
