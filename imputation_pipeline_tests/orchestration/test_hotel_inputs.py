"""Monthly totals, weights and events in a project."""

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.monthly import months
from imputation_pipeline.orchestration import launch
from imputation_pipeline_tests.orchestration.survey import FIGURES, Office, contents, unbalanced

UNIT, NIGHTS = "establishment_id", "overnight_stays"


def give_totals(office, month):
    truth = office.truth[office.truth.date.dt.to_period("M") == month]
    totals = truth.groupby(UNIT, as_index=False)[[NIGHTS, "arrivals"]].sum().assign(month=month)
    totals.to_csv(office.folder / "monthly_totals.csv", index=False)
    return totals


def test_a_changed_total_event_or_weight_outdates_its_own_months(tmp_path):
    office = Office(tmp_path, 3).deliver()
    frame = pd.read_csv(office.folder / "establishments.csv")
    seen = []

    def changed():
        _, edited = months.read(office.folder, hotels.Settings(), "")
        seen.append(months.describe(edited).set_index("month").checksum)
        return seen[-1].index[seen[-1] != seen[-2:][0]].tolist()

    changed()
    frame.assign(weight=1).to_csv(office.folder / "establishments.csv", index=False)
    assert changed() == []
    give_totals(office, "2023-02")
    assert changed() == ["2023-02"]
    (office.folder / "events.csv").write_text("event,first_day,last_day\nFair,2023-03-01,2023-03-04\n")
    assert changed() == ["2023-03"]
    frame.assign(weight=2).to_csv(office.folder / "establishments.csv", index=False)
    assert changed() == ["2023-01", "2023-02", "2023-03"]


def test_a_month_with_totals_alone_joins_the_stored_months(tmp_path):
    office = Office(tmp_path, 3).deliver("2023-01", "2023-02")
    launch.run(office.project, FIGURES)
    totals = give_totals(office, "2023-03")
    launch.run(office.project, FIGURES, first="2023-03", last="2023-03")
    stored = contents(office.project)
    march = stored["hotels.overall"].set_index("month").loc["2023-03"]
    assert march[[NIGHTS, "arrivals", "imputed_share"]].tolist() == pytest.approx(
        [*totals[[NIGHTS, "arrivals"]].sum(), 0]
    )
    assert len(stored["hotels.monthly_totals"]) == len(totals)
    assert unbalanced(office.project) == []
