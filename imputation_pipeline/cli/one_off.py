"""The options and the ending that the five one-off commands share."""

import functools
import inspect
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from imputation_pipeline.cli.terminal import print_warnings, showing_progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.toml_files import toml_value

if TYPE_CHECKING:
    from imputation_pipeline.results import BaseResult
    from imputation_pipeline.settings import JobSettings

S = TypeVar("S", bound="JobSettings")


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    xlsx = "xlsx"


def _reading(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading files")


@dataclass(frozen=True)
class Common:
    """The shared options, as given."""

    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The folder for the results. Earlier results in it are replaced."
        ),
    ] = Path("output")
    format: Annotated[Format, typer.Option(help="The file format of the tables.")] = Format.csv
    seed: Annotated[int | None, typer.Option(help="The seed of all random draws; 1 unless set.", metavar="N")] = None
    settings_file: Annotated[
        Path | None,
        typer.Option(
            "--settings",
            metavar="FILE",
            help="Take the job's settings from this imputation.toml. Without this option, no settings file is read.",
        ),
    ] = None
    set: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="Give any one setting, such as seed=2. It overrides --settings. May be repeated."
        ),
    ] = None
    rename: Annotated[
        list[str] | None,
        _reading("Read one of your columns under our name, as in Fecha=date. May be repeated.", "YOURS=OURS"),
    ] = None
    missing: Annotated[
        list[str] | None, _reading("A further mark for a missing value, such as -99. May be repeated.", "MARK")
    ] = None
    decimal: Annotated[
        str | None, _reading("The decimal mark, if a number such as 1.234 can be read in two ways.", ".|,")
    ] = None
    date_order: Annotated[
        str | None,
        _reading("The order of day and month, if a date such as 03/04/2016 can be read in two ways.", "dmy|mdy"),
    ] = None
    encoding: Annotated[
        str | None, _reading("The encoding of text files that are not Unicode, such as cp1250.", "NAME")
    ] = None
    delimiter: Annotated[
        str | None, _reading("The sign between the columns of a text file, such as ';' or tab.", "CHAR")
    ] = None
    sheet: Annotated[str | None, _reading("The sheet to read, if a workbook has several.", "NAME")] = None

    def settings(self, domain: str, kind: type[S], **own: object) -> S:
        """The domain's settings: the settings file, overridden by `--set`, overridden by options that were given."""
        from imputation_pipeline.project import read_sections

        stored = read_sections(self.settings_file).get(domain, {}) if self.settings_file else {}
        shared = {name: getattr(self, name) for name in ("seed", "decimal", "date_order", "encoding", "delimiter")}
        renamed = _pairs(self.rename, "--rename")
        if renamed and isinstance(stored.get("rename"), dict):
            renamed = stored["rename"] | renamed
        shared |= {
            "sheet": self.sheet,
            "missing": self.missing or None,
            "rename": renamed or None,
        }
        assigned = {key: toml_value(text) for key, text in _pairs(self.set, "--set").items()}
        given = {name: value for name, value in (shared | own).items() if value is not None}
        return kind.parse({key.replace("-", "_"): value for key, value in (stored | assigned).items()} | given)

    def finish(
        self, result: "BaseResult", report: str | Callable[[], str], texts: dict[str, str] | None = None
    ) -> None:
        """Write the result's tables, its report and any further texts by file name, and say where they are.

        A report that is given as a function is drawn while the tables are written.
        """
        from imputation_pipeline.files import write_outputs

        with ThreadPoolExecutor(1) as drawing:
            pages = {"report.html": drawing.submit(report) if callable(report) else report, **(texts or {})}
            written = write_outputs(self.output, result.tables(), self.format.value, pages, result.table_names())
        print_warnings(result.rejected, result.notes)
        print(f"Wrote to {self.output}: {', '.join(path.name for path in written)}")


def one_off(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, which it receives as its first argument, and show its progress."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = [
        inspect.Parameter(item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default, annotation=item.type)
        for item in fields(Common)
    ]

    @functools.wraps(command)
    def with_shared_options(**options: Any) -> None:
        from imputation_pipeline.files import bound_for

        common = Common(**{parameter.name: options.pop(parameter.name) for parameter in shared})
        with bound_for(common.output, common.format.value), showing_progress():
            command(common, **options)

    with_shared_options.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    with_shared_options.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *shared]}
    return with_shared_options


def _pairs(given: list[str] | None, option: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in given or []]
    for key, sign, _ in pairs:
        if not sign:
            raise InputError(f"{option} {key} has no '='", remedy=f"Write {option} NAME=VALUE.")
    return {key.strip(): value.strip() for key, _, value in pairs}
