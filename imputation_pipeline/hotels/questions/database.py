"""The hotel tables behind one DuckDB connection, whether they lie in a warehouse or in a `Result`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import duckdb
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.project import Project
from imputation_pipeline.storage import open_warehouse, quoted, stored_cautions, stored_settings, stored_tables

if TYPE_CHECKING:
    from imputation_pipeline.hotels.results.result import Result

Source: TypeAlias = "Result | Project | str | PathLike[str]"
"""A result in memory, a project folder, or a warehouse file."""
USED: tuple[str, ...] = ("establishments", "closures", "raw_returns", "returns", "rejected", "notes", "distances")
USED += ("monthly_totals", "events", "review", "corrections_applied")
FILLED = ("days", "origins", "proposals", "draws")
PROVISIONAL, FINAL, CONFIDENTIAL = "provisional", "final", "confidential"
"""The status of a figure. It is final once all its months are frozen."""


@dataclass(frozen=True, eq=False)
class SurveyDatabase:
    """Each table in `names` is a view of that name, with DATE for days and VARCHAR for labels."""

    connection: duckdb.DuckDBPyConnection
    names: list[str]
    settings: Mapping[str, Any]
    """Those with which the latest month was filled."""
    final: Sequence[str] = ()
    """The frozen months."""
    cautions: Sequence[str] = ()
    """What a reader of a project's tables must know, such as that some are out of date."""

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    def read(self, sql: str, *values: object) -> pd.DataFrame:
        """Users' text goes in `values`, never in `sql`."""
        return self.connection.execute(sql, list(values)).df()

    def columns(self, table: str) -> list[str]:
        return self.connection.sql(f"FROM {table}").columns if table in self.names else []

    @cached_property
    def frame(self) -> Frame:
        """The establishments and their closures. The frame's other tables are read by SQL, where they are needed."""
        unread = dict.fromkeys(["neighbours", "events", "monthly_totals", "corrections"], pd.DataFrame())
        return Frame(self.read("FROM establishments"), self.read("FROM closures"), **unread)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """Every day of the months from the first that is stored to the last."""
        ((first, last),) = self.connection.execute("SELECT min(date), last_day(max(date)) FROM days").fetchall()
        if first is None:
            raise InputError("the hotel table has no open day")
        return pd.date_range(first.replace(day=1), last, unit="s")


class _WarehouseFile(Project):
    """A warehouse that is named directly, and may have been copied out of its project."""

    @property
    def warehouse(self) -> Path:
        return self.root


def project_of(path: Path) -> Project:
    """What `open_warehouse` takes, from a project folder or a warehouse file."""
    return _WarehouseFile(path) if path.is_file() or path.suffix == ".duckdb" else Project.at(path)


@contextmanager
def opened(source: Source) -> Iterator[SurveyDatabase]:
    if isinstance(source, str | PathLike):
        source = project_of(Path(source))
    if isinstance(source, Project):
        with open_warehouse(source) as connection:
            stored = stored_tables(connection, "hotels")
            if "days" not in stored:
                remedy = "Make it with `impute run --select hotels`."
                raise InputError("has no completed hotel table", file=source.warehouse, remedy=remedy)
            places = {name: quoted("hotels", name) for name in USED + FILLED if name in stored}
            database = _viewed(connection, places, stored_settings(connection, "hotels", "days"))
            final = list(database.read("SELECT month FROM meta.frozen WHERE domain = 'hotels'").month)
            yield replace(database, final=final, cautions=stored_cautions(connection, "hotels"))
        return

    from imputation_pipeline.hotels.results.result import Result

    if not isinstance(source, Result):
        remedy = "Give what `hotels.impute` returned, a project folder or a warehouse file."
        raise InputError(f"a {type(source).__name__} is not a completed hotel survey", remedy=remedy)
    frames = vars(source) | vars(source.frame)
    with duckdb.connect() as connection:
        places = {name: f"given_{name}" for name in USED + FILLED if frames.get(name) is not None}
        for name, place in places.items():
            connection.register(place, frames[name])
        yield _viewed(connection, places, source.settings.model_dump())


def _viewed(
    connection: duckdb.DuckDBPyConnection, places: dict[str, str], settings: Mapping[str, Any]
) -> SurveyDatabase:
    connection.execute("SET enable_progress_bar = false")
    for name, place in places.items():
        table = connection.sql(f"FROM {place}")
        columns = [
            f"{quoted(column)}{_cast(kind.id)} AS {quoted(column)}"
            for column, kind in zip(table.columns, table.types, strict=True)
        ]
        connection.execute(f"CREATE TEMP VIEW {name} AS SELECT {', '.join(columns)} FROM {place}")
    return SurveyDatabase(connection, list(places), settings)


def _cast(kind: str) -> str:
    return "::DATE" if kind.startswith("timestamp") else "::VARCHAR" if kind in ("enum", "null") else ""
