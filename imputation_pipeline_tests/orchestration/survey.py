"""A small hotel project whose returns a test delivers month by month, and what must hold in its warehouse."""

import pandas as pd

from imputation_pipeline.hotels import simulate
from imputation_pipeline.project import Project
from imputation_pipeline.storage import open_warehouse, quoted, stored_tables

FIGURES = ["returns", "trajectories", "distances", "days", "aggregates", "notes"]
"""Every stage but the report and the backtest, which cost the most."""
SETTINGS = '[hotels]\nmethod = "donor"\nshortest_series = 14\n[pipeline]\nsettle_seconds = 0\n'

UNBALANCED = """
WITH flows AS (SELECT *, {origin} AS series FROM hotels.{table}),
filled AS (SELECT DISTINCT date FROM hotels.days WHERE overnight_stays IS NOT NULL),
terms AS (
    SELECT establishment_id, series, date, arrivals - departures - overnight_stays AS term FROM flows
    UNION ALL SELECT establishment_id, series, date + 1, overnight_stays FROM flows
)
SELECT establishment_id, series, date FROM terms WHERE date IN (FROM filled) AND date - 1 IN (FROM filled)
GROUP BY ALL HAVING abs(sum(term)) > 1e-5
"""


class Office:
    def __init__(self, folder, months, settings=SETTINGS, establishments=8):
        self.project, self.folder = Project(folder), folder / "data" / "hotels"
        survey = simulate(establishments, 2, months, origins=2, start="2023-01")
        (self.folder / "returns").mkdir(parents=True)
        survey.establishments.to_csv(self.folder / "establishments.csv", index=False)
        survey.closures.to_csv(self.folder / "closures.csv", index=False)
        self.project.settings_file.write_text(settings)
        self.truth = survey.truth
        self.returns = {
            str(month): rows for month, rows in survey.returns.groupby(survey.returns.date.dt.to_period("M"))
        }

    def deliver(self, *months):
        for month in months or self.returns:
            self.returns[month].to_csv(self.file(month), index=False)
        return self

    def file(self, name):
        return self.folder / "returns" / f"{name}.csv"

    def late_return(self, day):
        """The true figures of one day, from an establishment that had reported neither it nor a day beside it."""
        day, reported = pd.Timestamp(day), pd.concat(self.returns.values())
        near = reported.establishment_id[(reported.date - day).abs() <= pd.Timedelta(days=1)]
        rows = self.truth[(self.truth.date == day) & ~self.truth.establishment_id.isin(near)]
        rows = rows[rows.establishment_id == rows.establishment_id.iloc[0]]
        rows.to_csv(self.file(f"late-{day:%Y-%m-%d}"), index=False)
        return rows


def unbalanced(project):
    """The days on which N(t−1) + A − D = N fails, in total or for an origin."""
    with open_warehouse(project) as connection:
        queries = [UNBALANCED.format(table="days", origin="''"), UNBALANCED.format(table="origins", origin="origin")]
        return [row for query in queries for row in connection.execute(query).fetchall()]


def contents(project, *domains):
    """Every table of the warehouse, by name."""
    with open_warehouse(project) as connection:
        names = [(domain, table) for domain in domains or ["hotels"] for table in stored_tables(connection, domain)]
        return {".".join(name): connection.execute(f"FROM {quoted(*name)}").df() for name in names}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, obj=name, rtol=1e-9, atol=1e-9)


def changed_months(old, new, table="hotels.days"):
    before, after = ({key: part.file for key, part in vintage.parts(table).items()} for vintage in (old, new))
    return sorted(month for month in {*before, *after} if before.get(month) != after.get(month))
