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
MOST_ROWS_FORMATTED = 20_000
"""A longer table is for a program, and its workbook has only the sheet of plain data."""
SHOWN = {
    "establishments": ("open", "{:,.0f}"),
    "beds": ("beds", "{:,.0f}"),
    "rooms": ("rooms", "{:,.0f}"),
    "arrivals": ("arrivals", "{:,.0f}"),
    "overnight_stays": ("nights", "{:,.0f}"),
    "occupied_rooms": ("room-nights", "{:,.0f}"),
    "bed_occupancy": ("bed occupancy, %", "{:.1f}"),
    "room_occupancy": ("room occupancy, %", "{:.1f}"),
    "mean_stay": ("mean stay", "{:.2f}"),
    "imputed_share": ("imputed", "{:.0%}"),
}
LEGEND = (
    "`open` counts establishments. Beds and rooms are those on offer on an average day.\n"
    "`imputed` is the share of the nights that was not reported."
)

Stored = Annotated[Path, typer.Option("--project", metavar="DIR", help="The project folder, or a warehouse file.")]


def _filter(metavar: str = "NAME") -> Any:
    return typer.Option(
        metavar=metavar, rich_help_panel="Filters: count only these (separate several values by commas)"
    )


def _rule(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Publication")


def command(
    source: Stored = Path(),
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day (2024-03-28), month or year to count.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day, month or year to count.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Give a row for each day, week, month, year, stratum, territory, municipality, category, "
            "residence or origin. Several can be combined, as in territory,month.",
        ),
    ] = None,
    margins: Annotated[bool, typer.Option("--margins", help="Add rows of totals.")] = False,
    change: Annotated[bool, typer.Option("--change", help="Add the change on the same period a year before.")] = False,
    intervals: Annotated[bool, typer.Option(help="Whether to give 90% intervals. Leaving them out is quicker.")] = True,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the table to this .csv, .xlsx or .parquet file."),
    ] = None,
    day: Annotated[list[str] | None, _filter("YYYY-MM-DD")] = None,
    week: Annotated[list[str] | None, _filter("YYYY-Www")] = None,
    month: Annotated[list[str] | None, _filter("YYYY-MM")] = None,
    year: Annotated[list[str] | None, _filter("YYYY")] = None,
    stratum: Annotated[list[str] | None, _filter()] = None,
    territory: Annotated[list[str] | None, _filter()] = None,
    municipality: Annotated[list[str] | None, _filter()] = None,
    category: Annotated[list[str] | None, _filter()] = None,
    residence: Annotated[list[str] | None, _filter("residents|non_residents")] = None,
    origin: Annotated[list[str] | None, _filter()] = None,
    publish: Annotated[bool, _rule("Add totals, and leave confidential cells empty.", None, "--publish")] = False,
    min_establishments: Annotated[
        int | None, _rule("A cell is confidential if it has fewer establishments than this; 3 unless set.", "N")
    ] = None,
    dominance: Annotated[
        float | None,
        _rule("A cell is confidential if one establishment has more than this share of it; 0.85 unless set.", "SHARE"),
    ] = None,
) -> None:
    """Sum the hotel survey over any days, places and origins, with 90% intervals."""
    from imputation_pipeline.hotels import query

    filters = {"day": day, "week": week, "month": month, "year": year, "stratum": stratum, "territory": territory}
    filters |= {"municipality": municipality, "category": category, "residence": residence, "origin": origin}
    rules: dict[str, Any] = {"min_establishments": min_establishments, "dominance": dominance}
    rules = {name: value for name, value in rules.items() if value is not None}
    if rules and not publish:
        raise InputError(
            f"--{next(iter(rules)).replace('_', '-')} has no effect without --publish",
            remedy="Add --publish, or leave the option out.",
        )
    where = {name: labels for name, labels in filters.items() if labels}
    names = list(dict.fromkeys(name for given in by or () for name in given.replace(",", " ").split()))
    options = {"margins": margins, "intervals": intervals, "publish": publish, "change": change} | rules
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

    _write(table, names, where, output)
    for note, count in table.note.value_counts().head(10).items():
        print(f"Note, in {count:,} of the rows: {note}.", file=sys.stderr)
    print(f"Wrote {len(table):,} {'row' if len(table) == 1 else 'rows'} to {output}")


def _write(table: "pd.DataFrame", by: list[str], where: dict[str, list[str]], output: Path) -> None:
    from imputation_pipeline.files import write_outputs, write_table

    if output.suffix.lower() == ".xlsx" and 0 < len(table) <= MOST_ROWS_FORMATTED:
        from imputation_pipeline.hotels.questions.workbook import query_workbook

        write_outputs(output.parent, {}, pages={output.name: query_workbook(table, by, _scope(table, where))})
    else:
        write_table(table, output)


def _scope(table: "pd.DataFrame", where: dict[str, list[str]]) -> str:
    filters = "".join(f"; {name} {', '.join(labels)}" for name, labels in where.items())
    return printable(f"{table.first_day.min().date()} to {table.last_day.max().date()}{filters}")


def _print(table: "pd.DataFrame", by: list[str], where: dict[str, list[str]]) -> None:
    if table.empty:
        print("No establishment was open there on those days.")
        return
    if len(table) > MOST_ROWS_PRINTED:
        raise InputError(f"{len(table):,} rows are too many to print", remedy="Write them to a file with -o.")
    print(_scope(table, where), end="\n\n")
    _print_columns(table, by, SHOWN)
    if "overnight_stays_change" in table:
        print("\nChange on the same period a year before, in per cent; for occupancy, in percentage points\n")
        changes = {f"{name}_change": (label, "{:+.1f}") for name, (label, _) in SHOWN.items()}
        _print_columns(table.assign(note=None, status=None), by, changes)
    has_intervals = table.overnight_stays_high.notna().any()
    print(f"\n{LEGEND}")
    print("± is the distance to the farther end of the 90% interval." if has_intervals else "There are no intervals.")


def _print_columns(table: "pd.DataFrame", by: list[str], columns: dict[str, tuple[str, str]]) -> None:
    """Those of the `columns` that have any figure, each with its heading and its format."""
    columns = {name: shown for name, shown in columns.items() if name in table and table[name].notna().any()}
    remarks = ["status"] * bool(table.status.eq("final").any()) + ["note"] * bool(table.note.notna().any())
    records = table.astype(dict.fromkeys(columns, float)).fillna(dict.fromkeys(remarks, "")).to_dict("records")
    rows = [
        [
            *(row[name] for name in by),
            *(_figure(row, name, form) for name, (_, form) in columns.items()),
            *(row[name] for name in remarks),
        ]
        for row in records
    ]
    print_table([*by, *(label for label, _ in columns.values()), *remarks], rows, labels=len(by), remarks=len(remarks))


def _figure(row: dict[str, Any], name: str, form: str) -> str:
    """A figure with its interval, which is symmetric unless a bound such as the reported part cuts it short."""
    value = row[name]
    if value != value:
        return ""
    half = max(row.get(f"{name}_high", value) - value, value - row.get(f"{name}_low", value))
    return form.format(value) + (f" ±{form.format(half).lstrip('+')}" if half > 0 else "")
