"""Queries over a hotel warehouse of three years, beside the same sums in pandas."""

import functools
import json
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.harness import Figure, command_seconds, duration, in_own_process, median_seconds, timed
from imputation_pipeline import hotels
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_columns, draw_count
from imputation_pipeline.storage import FORMAT

SIZE = (1061, 14, 36)
"""Establishments, strata and months."""
EASTER_WEEK = ["--from", "2024-03-25", "--to", "2024-03-31", "--municipality", "M006,M007,M008", "--by", "municipality"]
KEY = ["establishment_id", "date"]


def speed(size: tuple[int, int, int] = SIZE) -> Iterator[Figure]:
    """The warehouse holds a simulated survey of 1,061 establishments over three years, with three origins and 20 draws.
    Every answer comes with its intervals.
    """
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "warehouse.duckdb")
        rows, _ = in_own_process(write_warehouse, path, size)
        yield from _queries(path, rows)


def _queries(path: Path, rows: int) -> Iterator[Figure]:
    seconds = command_seconds("query", "--project", path, *EASTER_WEEK)
    yield Figure(
        f"The whole command `impute query`, for Easter week in three towns, on {rows:,} days", duration(seconds)
    )

    questions: dict[str, dict] = {
        "a year by week and municipality": {"first": 2024, "last": 2024, "by": ["week", "municipality"]},
        "a year by month and origin": {"first": 2024, "last": 2024, "by": ["month", "origin"]},
        "a year by month and municipality, for publication": {
            "first": 2024,
            "last": 2024,
            "by": ["month", "municipality"],
            "publish": True,
        },
    }
    for name, question in questions.items():
        seconds = median_seconds(functools.partial(hotels.query, path, **question))
        yield Figure(f"`hotels.query` for {name}", duration(seconds))

    with duckdb.connect(path, read_only=True) as connection:
        days = connection.sql(f"SELECT {', '.join([*KEY, *DRAWN])} FROM hotels.days").df()
        draws, frame = (connection.sql(f"FROM hotels.{name}").df() for name in ("draws", "establishments"))
    ours = functools.partial(hotels.query, path, by=["month", "stratum"])
    peer = functools.partial(in_pandas, days, draws, frame)
    np.testing.assert_allclose(ours().overnight_stays, peer().overnight_stays, rtol=1e-5)
    what, name = "`hotels.query` for all years by month and stratum", "pandas, on tables that are already in memory"
    yield timed(what, median_seconds(ours), name, median_seconds(peer), floor=1)


def in_pandas(days: pd.DataFrame, draws: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """The totals and their draws by month and stratum. This spares pandas the capacity, rates and intervals."""
    table = days.astype(dict.fromkeys(DRAWN, "float32")).merge(draws, how="left", on=KEY)
    strata = frame.drop_duplicates("establishment_id").set_index("establishment_id").stratum
    keys = [table.date.dt.to_period("M"), table.establishment_id.map(strata)]
    drawn = {
        column: table[column].fillna(table[name]) for name in DRAWN for column in draw_columns(name, draw_count(draws))
    }
    return table[list(DRAWN)].assign(**drawn).groupby(keys).sum()


def write_warehouse(path: Path, size: tuple[int, int, int]) -> int:
    """The tables that a query reads, typed as `impute run` stores them. Returns the rows of `days`."""
    survey = hotels.simulate(*size)
    result = hotels.impute(survey.establishments, survey.returns, survey.closures, survey.neighbours)
    tables = {name: getattr(result, name) for name in ("days", "origins", "draws")}
    tables |= {"establishments": result.frame.establishments, "closures": result.frame.closures}
    with duckdb.connect(path) as connection:
        connection.execute("CREATE SCHEMA hotels; CREATE SCHEMA meta")
        for name, table in tables.items():
            types = {"M": "::DATE", "O": "::VARCHAR"}
            columns = ", ".join(
                f"{column}{types.get(kind.kind, '')} AS {column}" for column, kind in table.dtypes.items()
            )
            connection.register("given", table)
            connection.execute(f"CREATE TABLE hotels.{name} AS SELECT {columns} FROM given")
        vintage = "SELECT ? AS format, 1 AS number, ? AS published, 'benchmark' AS run"
        connection.execute(f"CREATE TABLE meta.vintage AS {vintage}", [FORMAT, datetime.now(UTC).isoformat()])
        connection.execute("CREATE TABLE meta.frozen (domain VARCHAR, month VARCHAR)")
        part = """SELECT 'hotels' AS domain, 'days' AS "table", '' AS part, ? AS settings"""
        connection.execute(f"CREATE TABLE meta.parts AS {part}", [json.dumps({"seed": result.settings.seed})])
    return len(result.days)
