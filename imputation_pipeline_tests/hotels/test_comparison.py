"""The chosen method beside donors and expansion factors."""

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.results import report_page
from imputation_pipeline.hotels.results.comparison import COMPARED_COLUMNS, COMPARISON, compare
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.schemas import checked
from imputation_pipeline_tests.hotels.surveys import frame, reports, run, run_simulated, steady


@pytest.fixture(scope="module")
def results():
    survey = hotels.simulate(20, 4, 3)
    return {method: run_simulated(survey, method=method) for method in ("donor", "expansion")}


def compared(chosen, donor, days=None, donor_days=None):
    days, donor_days = chosen.days if days is None else days, donor.days if donor_days is None else donor_days
    methods = dict.fromkeys(chosen.overall.month, chosen.settings.method)
    columns = list(COMPARED_COLUMNS)
    return checked(
        compare(Survey(chosen.frame, chosen.returns), days[columns], donor_days[columns], methods), COMPARISON
    )


def test_each_method_has_the_totals_that_it_publishes(results):
    table = compared(results["expansion"], results["donor"])
    donor, expansion = results["donor"].aggregates, results["expansion"].aggregates
    checked(results["donor"].days, schemas.DONOR_DAYS)
    pd.testing.assert_frame_equal(table[["stratum", "month"]], donor[["stratum", "month"]])
    assert set(table.method) == {"expansion"}
    for name, tolerance in (("overnight_stays", 1e-3), ("arrivals", 0.05)):
        assert table[name].to_numpy() == pytest.approx(expansion[name].to_numpy())
        assert table[f"{name}_donor"].to_numpy() == pytest.approx(donor[name].to_numpy())
        assert table[f"{name}_expansion"].to_numpy() == pytest.approx(expansion[name].to_numpy(), rel=tolerance)
        assert table[f"{name}_donor_difference"].to_numpy() == pytest.approx(100 * (donor[name] / expansion[name] - 1))


def test_a_stratum_without_reports_takes_the_rate_of_the_survey():
    establishments = frame(A=10, B=20, C=40).assign(stratum=["S", "S", "T"])
    result = run(establishments, reports(*steady("A", "2016-04-01", "2016-04-07", 6, 2)))
    table = compared(result, result)
    assert list(table.overnight_stays_expansion) == pytest.approx([0.6 * 30 * 30, 0.6 * 40 * 30])
    assert list(table.arrivals_expansion) == pytest.approx([0.2 * 30 * 30, 0.2 * 40 * 30])


def test_some_months_give_the_same_rows_and_a_month_without_donor_days_has_no_donors(results):
    result = results["donor"]
    month = result.days.date.dt.month
    whole = compared(result, result)
    part = compared(result, result, result.days[month > 2], result.days[month == 4])
    expected = whole[whole.month.str[5:] > "02"].reset_index(drop=True)
    expected.loc[expected.month.str[5:] == "03", expected.columns.str.contains("donor")] = None
    pd.testing.assert_frame_equal(part, expected)
    assert compared(result, result, result.days[:0], result.days[:0]).empty


def test_the_report_shows_the_comparison_and_the_cautions(results):
    result = results["donor"]
    names = ("aggregates", "territories", "overall", "trajectories", "fits", "rejected", "notes", "settings")
    html = report_page.page(
        establishments=result.frame.establishments,
        sources=result.days.source,
        comparison=compared(results["expansion"], result),
        cautions=["The aggregates are older than the days."],
        **{name: getattr(result, name) for name in names},
    )
    assert html.index("older than the days") < html.index("The three methods by stratum")
