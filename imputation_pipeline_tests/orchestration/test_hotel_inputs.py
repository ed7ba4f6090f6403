"""Monthly totals, weights, events and corrections in a project."""

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.monthly import months
from imputation_pipeline.orchestration import launch
from imputation_pipeline.storage import Store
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


def test_a_correction_outdates_its_month_and_settles_its_item(tmp_path):
    office = Office(tmp_path, 3)
    wrong = office.returns["2023-02"].index[40]
    name, date, origin, right = office.returns["2023-02"].loc[wrong, [UNIT, "date", "origin", NIGHTS]]
    office.returns["2023-02"].loc[wrong, NIGHTS] = 9999
    launch.run(office.deliver().project, FIGURES)
    first = contents(office.project)["hotels.review"].sort_values("effect").iloc[-1]
    assert (first.establishment_id, first.kind) == (name, "impossible")

    def outdated():
        _, edited = months.read(office.folder, hotels.Settings(), "")
        return months.outdated(Store(office.project).vintage(), months.checksums(months.describe(edited)))

    frame = pd.read_csv(office.folder / "establishments.csv")
    frame.assign(contact="the front desk").to_csv(office.folder / "establishments.csv", index=False)
    assert outdated() == []
    rows = f"{name},{date.date()},set,{origin},{right},a typing error\n{name},2023-03-20,confirm,,,\n"
    (office.folder / "corrections.csv").write_text("establishment_id,first_day,action,origin,value,reason\n" + rows)
    assert outdated() == ["2023-02", "2023-03"]

    launch.run(office.project, FIGURES, first="2023-02", last="2023-03")
    assert "impossible" not in set(contents(office.project)["hotels.review"].kind)
    story = dict(hotels.explain(tmp_path, name, date))
    assert f"9,999 -> {right}. Reason: a typing error" in story["Corrected"]
    assert unbalanced(office.project) == []
