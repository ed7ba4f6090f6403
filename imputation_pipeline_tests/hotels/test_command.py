"""`impute hotels`, its sample and its report."""

import shutil

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.job import JOB
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.hotels.surveys import assert_conserved, frame, reports, run, run_simulated


@pytest.fixture
def folder(tmp_path):
    survey = hotels.simulate(8, 2, 10)
    (tmp_path / "in").mkdir()
    for name in ("establishments", "returns", "closures", "neighbours"):
        getattr(survey, name).to_csv(tmp_path / "in" / f"{name}.csv", index=False)
    return tmp_path / "in"


def test_the_command_writes_what_the_function_returns(impute, folder, tmp_path):
    assert impute("hotels", folder, "-o", tmp_path / "out", "--method", "donor").status == 0
    written, expected = pd.read_csv(tmp_path / "out" / "days.csv"), run_simulated(hotels.simulate(8, 2, 10)).days
    assert written.overnight_stays.to_numpy() == pytest.approx(expected.overnight_stays.to_numpy())
    assert written.date.tolist() == expected.date.dt.strftime("%Y-%m-%d").tolist()
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 6
    assert "http" not in page.replace("http-equiv", "").split("data:image")[0]


def test_bad_input_gives_status_2_and_leaves_earlier_output(impute, folder, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "days.csv").write_text("earlier")
    (folder / "establishments.csv").write_text("establishment_id,stratum,beds\nH001,S,many\n")
    done = impute("hotels", folder, "-o", tmp_path / "out")
    assert done.status == 2
    assert "establishments.csv, row 2, column beds" in done.err
    assert (tmp_path / "out" / "days.csv").read_text() == "earlier"


def test_a_broken_file_among_many_is_set_aside(tmp_path):
    shutil.copytree(CHECKOUT / "data" / "hotels", tmp_path / "in")
    (tmp_path / "in" / "returns" / "late.csv").write_text("hotel,when\n1,2\n")
    rejected, _ = JOB.inspect(tmp_path / "in", hotels.Settings())
    assert set(rejected.file) == {"returns/late.csv", "returns/2024-12.csv"}


def test_the_report_keeps_names_as_text_and_needs_no_trajectory():
    page = hotels.report(run(frame(A=10).assign(stratum="<b>$x$</b>"), reports(("A", "2016-01-05", 4))))
    assert "&lt;b&gt;$x$" in page
    assert "<b>$x$" not in page


def test_the_sample_is_what_the_simulator_makes(tmp_path):
    JOB.write_sample(tmp_path)
    shipped = CHECKOUT / "data" / "hotels"
    made = sorted(path.relative_to(tmp_path) for path in tmp_path.rglob("*.*"))
    assert made == sorted(path.relative_to(shipped) for path in shipped.rglob("*.*"))
    assert all((tmp_path / name).read_text() == (shipped / name).read_text() for name in made)


def test_the_simulated_truth_is_coherent_and_has_the_promised_patterns():
    survey = hotels.simulate(60, 3, 12)
    truth = survey.truth
    assert_conserved(truth[truth.establishment_id.isin(_never_closed(survey))], ["establishment_id", "origin"])
    nights = truth.merge(survey.establishments[["establishment_id", "stratum"]].drop_duplicates())
    daily = nights.groupby(["stratum", "date"]).overnight_stays.sum()
    coast, city = daily["S02"], daily["S01"]
    assert coast["2023-08"].mean() > 2 * coast["2023-02"].mean()
    assert coast["2023-04-06":"2023-04-09"].mean() > 1.3 * coast["2023-04-20":"2023-04-23"].mean()
    assert (
        coast.groupby(coast.index.day_of_week).mean().idxmax(),
        city.groupby(city.index.day_of_week).mean().idxmin(),
    ) == (5, 6)
    assert 0.2 < len(survey.returns) / len(truth) < 0.4
    assert len(survey.closures)
    assert survey.establishments.valid_from.notna().any()


def _never_closed(survey):
    ends = survey.establishments.establishment_id[survey.establishments.valid_to.notna()]
    return set(survey.establishments.establishment_id) - set(survey.closures.establishment_id) - set(ends)
