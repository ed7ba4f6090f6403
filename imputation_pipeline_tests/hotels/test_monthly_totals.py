"""The days add up to a month's total, in the estimate and in every draw."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline import InputError, hotels
from imputation_pipeline.hotels.balancing.completion import complete
from imputation_pipeline.hotels.balancing.fixed_sums import fit_sum
from imputation_pipeline.hotels.balancing.seams import Neighbour, conflicts
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.results.comparison import compare
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline_tests.hotels.surveys import assert_coherent, assert_conserved, frame, plain, reports, steady

UNIT, NIGHTS = "establishment_id", "overnight_stays"
COUNTS = [NIGHTS, "arrivals", "occupied_rooms"]
SURVEY = hotels.simulate(8, 2, 4, origins=3)
WEEKS = reports(*steady("A", "2024-03-04", "2024-03-10", 10, 4), *steady("B", "2024-03-01", "2024-03-31", 20, 5))


def monthly(days, *keys):
    days = plain(days)
    return (
        days.assign(month=days.date.dt.strftime("%Y-%m"))
        .groupby([UNIT, "month", *keys])[days.columns.intersection(COUNTS)]
        .sum()
    )


def assert_adds_up(days, totals):
    found = monthly(days, *totals.index.names[2:]).reindex(totals.index, fill_value=0)
    np.testing.assert_allclose(found, totals[found.columns], atol=1e-6)


@cache
def filled(*keys, alone=False, **options):
    totals = monthly(SURVEY.truth, *keys).query("establishment_id != 'H002' or month != '2023-02'")
    returns, chosen = None if alone else SURVEY.returns, hotels.Settings(imputations=4, **options)
    result = hotels.impute(
        SURVEY.establishments, returns, SURVEY.closures, None, chosen, monthly_totals=totals.reset_index()
    )
    return result, totals


def with_total(returns=WEEKS, month="2024-03", closures=None, **figures):
    totals = pd.DataFrame({UNIT: "A", "month": month, **figures}, index=range(max(map(np.size, figures.values()))))
    return hotels.impute(
        frame(A=20, B=40), returns, closures, None, hotels.Settings(method="donor"), monthly_totals=totals
    )


def nights_of_a(result):
    return result.days[NIGHTS][result.days[UNIT] == "A"].sum()


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ((), {}),
        (("origin",), {}),
        (("origin",), {"method": "donor", "round": True}),
        ((), {"method": "expansion", "round": True}),
    ],
)
def test_the_days_add_up_and_keep_every_identity(keys, options):
    result, totals = filled(*keys, **options)
    assert result.rejected.empty
    assert "total not met" not in set(result.notes.topic)
    assert_coherent(result, SURVEY.returns, SURVEY.establishments)
    assert_adds_up(result.days, totals.groupby([UNIT, "month"]).sum())
    if keys:
        assert_adds_up(result.origins, totals)
    if options.get("round"):
        assert (result.origins[[NIGHTS, "arrivals"]] % 1 == 0).all(axis=None)


@pytest.mark.parametrize("alone", [False, True])
def test_every_draw_adds_up(alone):
    result, totals = filled("origin", alone=alone) if alone else filled("origin")
    days, draws = (plain(table).set_index([UNIT, "date"]) for table in (result.days, result.draws))
    for number in range(1, 5):
        drawn = draws[[f"{name}_{number}" for name in COUNTS]].set_axis(COUNTS, axis=1).combine_first(days[COUNTS])
        assert_adds_up(drawn.reset_index(), totals.groupby([UNIT, "month"]).sum())
    assert draws.overnight_stays_1.ne(draws.overnight_stays_2).mean() > 0.5
    origins = result.imputation(3)[1]
    assert_conserved(origins, [UNIT, "origin"])
    assert_adds_up(origins, totals)


@pytest.mark.parametrize("method", ["model", "donor", "expansion"])
def test_totals_alone_fill_the_table_and_impute_a_missing_month(method):
    result, totals = filled("origin", alone=True, **({} if method == "model" else {"method": method}))
    assert_adds_up(result.origins, totals)
    assert_conserved(result.origins, [UNIT, "origin"])
    assert monthly(result.days)[NIGHTS]["H002", "2023-02"] == pytest.approx(
        monthly(SURVEY.truth)[NIGHTS]["H002", "2023-02"], rel=0.5
    )
    assert (result.overall.imputed_share > 0).tolist() == [False, True, False, False]
    assert (result.overall.nonresponse_share > 0).tolist() == [False, True, False, False]
    if method == "model":
        width = result.overall.overnight_stays_high - result.overall.overnight_stays_low
        assert (width > 0.01).tolist() == [False, True, False, False]


def test_a_month_comes_out_the_same_alone_and_between_stored_months():
    result, _ = filled("origin")
    inputs = Survey(result.frame, result.returns), Trajectories(result.trajectories, result.fits), result.distances
    stored = Neighbour(result.days, result.origins, result.draws)
    for neighbours in ((None, None), (stored, stored)):
        alone = complete(*inputs, result.settings, [pd.Period("2023-03")], *neighbours)
        for name in ("origins", "draws"):
            among = getattr(result, name).query("date.dt.month == 3")
            pd.testing.assert_frame_equal(plain(getattr(alone, name)), plain(among), atol=1e-6)


def test_a_stored_next_month_that_leaves_no_room_for_the_total_is_a_conflict():
    returns = pd.concat(
        [
            WEEKS,
            reports(*steady("A", "2024-04-10", "2024-04-16", 10, 4), *steady("B", "2024-04-01", "2024-04-30", 20, 5)),
        ]
    )
    stored = Neighbour(with_total(returns, overnight_stays=310).days)
    for total, clashing in ((200, []), (81, ["A"])):
        changed = with_total(returns, overnight_stays=total)
        found = conflicts(Survey(changed.frame, changed.returns), pd.Period("2024-03"), stored, is_before=False)
        assert found[UNIT].tolist() == clashing


def test_a_month_without_a_total_follows_the_season_in_the_other_totals():
    season = np.array([10, 10, 12, 14, 16, 18, 20, 36, 18, 14, 12, 10])
    months, sizes = pd.period_range("2023-01", periods=12, freq="M"), dict(zip("ABCDEF", range(1, 7), strict=True))
    rows = [
        (name, str(month), size * guests * month.days_in_month)
        for name, size in sizes.items()
        for month, guests in zip(months, season, strict=True)
        if (name, month.month) != ("A", 8)
    ]
    totals = pd.DataFrame(rows, columns=[UNIT, "month", NIGHTS])
    establishments = frame(**{name: 50 * size for name, size in sizes.items()})
    result = hotels.impute(establishments, None, settings=hotels.Settings(imputations=0), monthly_totals=totals)
    assert monthly(result.days)[NIGHTS]["A", "2023-08"] == pytest.approx(36 * 31, rel=0.2)


@pytest.mark.parametrize(
    ("figures", "reason"),
    [
        ({NIGHTS: 75}, "less than its reported days"),
        ({NIGHTS: 3100}, "far more than the beds"),
        ({NIGHTS: -1}, "negative count"),
        ({NIGHTS: [300, 310]}, "conflicting duplicate"),
        ({NIGHTS: "many"}, "number"),
        ({NIGHTS: 500, "month": "spring"}, "not a month"),
        ({NIGHTS: 500, UNIT: "Z"}, "unknown establishment"),
        ({NIGHTS: 500, UNIT: "B"}, "less than its reported days"),
        ({NIGHTS: 700, UNIT: "B"}, "more than its reported days"),
    ],
)
def test_a_total_that_cannot_be_right_is_rejected_and_the_days_stand(figures, reason):
    result = with_total(**figures)
    assert result.rejected.reason.str.contains(reason).all()
    assert set(result.rejected.file) == {"monthly_totals"}
    assert nights_of_a(result) == pytest.approx(310)


def test_faulty_arrivals_leave_the_nights_of_the_total():
    result = with_total(overnight_stays=500, arrivals=20)
    assert (result.rejected.column.tolist(), nights_of_a(result)) == (["arrivals"], pytest.approx(500))


@pytest.mark.parametrize(
    ("figures", "topic"),
    [
        ({NIGHTS: 700}, "more guests than beds"),
        ({NIGHTS: 80}, "total unlike its days"),
        ({NIGHTS: 500, "arrivals": 28}, "total not met"),
        ({NIGHTS: [200, 300], "origin": ["DEU", "FRA"]}, "origins of totals unused"),
    ],
)
def test_a_doubtful_total_is_kept_with_a_warning(figures, topic):
    result = with_total(**figures)
    assert topic in set(result.notes.topic[result.notes.level == "warning"])
    assert nights_of_a(result) == pytest.approx(np.sum(figures[NIGHTS]))


def test_a_month_may_be_written_in_the_usual_ways():
    for month in ("2024M03", "202403", "3/2024", "March 2024", "31/03/2024", pd.Timestamp("2024-03-01")):
        assert nights_of_a(with_total(month=month, overnight_stays=500)) == pytest.approx(500), month
    assert nights_of_a(with_total(month=3, year=2024, overnight_stays=500)) == pytest.approx(500)
    with pytest.raises(InputError, match="months from the other returns"):
        with_total(month="2042-03", overnight_stays=500)


def test_a_total_given_as_a_day_is_taken_for_the_month_and_a_survey_of_them_is_refused():
    returns = pd.concat([WEEKS[WEEKS[UNIT] == "B"], reports(("A", "2024-03-01", 450))])
    result = hotels.impute(frame(A=20, B=40), returns, settings=hotels.Settings(method="donor"))
    assert nights_of_a(result) == pytest.approx(450)
    assert "monthly total given as a day" in set(result.notes.topic)
    with pytest.raises(InputError, match=r"these look like monthly totals.*600 guests in 20 beds"):
        hotels.impute(frame(A=20, B=40), reports(("A", "2024-01-01", 600), ("A", "2024-02-01", 600)))


def test_the_commands_read_a_folder_with_totals_alone(impute, tmp_path):
    folder = tmp_path / "data" / "hotels"
    folder.mkdir(parents=True)
    frame(A=20, B=40).to_csv(folder / "establishments.csv", index=False)
    rows = "".join(f"{name};2024-0{month};{300 + month}\n" for name in "AB" for month in (1, 2, 3))
    (folder / "monthly_totals.csv").write_text(f"establishment_id;month;overnight_stays\n{rows}")
    assert impute("hotels", folder, "-o", tmp_path / "out", "--method", "donor").status == 0
    assert pd.read_csv(tmp_path / "out" / "overall.csv").overnight_stays.tolist() == pytest.approx([602, 604, 606])
    (folder / "monthly_totals.csv").write_text(f"establishment_id;month;overnight_stays\n{rows}A;2024-04;-5\n")
    assert "negative count" in impute("check", "--project", tmp_path).out


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 30)] * 3), min_size=1, max_size=31), st.floats(0, 1), st.booleans())
def test_any_total_within_the_bounds_is_met(days, share, whole):
    values, least, room = np.array(days, float).T[..., None]
    total = np.rint(least.sum(axis=0) + share * room.sum(axis=0))
    fitted = fit_sum(values, least, least + room, total, whole=whole)
    assert fitted.sum() == pytest.approx(total[0], abs=1e-7)
    assert ((least <= fitted) & (fitted <= least + room)).all()
    assert not whole or (fitted % 1 == 0).all()


def test_queries_know_that_a_total_fixes_its_month_but_not_its_weeks():
    result, _ = filled("origin")
    ends = ["overnight_stays_low", "overnight_stays_high", "imputed_share"]
    np.testing.assert_allclose(hotels.query(result, by="month")[ends], result.overall[ends], rtol=1e-5, atol=1e-9)
    march = hotels.query(result, first="2023-03", last="2023-03", by="origin")
    assert march[ends[1]].to_numpy() == pytest.approx(march[NIGHTS], rel=1e-5)
    assert (march.imputed_share == 0).all()
    week = hotels.query(result, first="2023-03-06", last="2023-03-12", by="origin")
    assert (week[ends[0]] < 0.99 * week[NIGHTS]).all()
    among_weeks = hotels.query(result, by=["week", "origin"]).query("week == '2023-W10'")
    np.testing.assert_allclose(week[ends], among_weeks[ends], rtol=1e-5)
    assert len(hotels.query(result, by=["month", "origin"], publish=True))


def test_a_total_without_origins_leaves_them_uncertain():
    march = hotels.query(filled()[0], first="2023-03", last="2023-03", by="origin")
    assert (march.overnight_stays_low < 0.99 * march[NIGHTS]).all()


def test_explain_names_the_total_and_what_it_changed():
    story = dict(hotels.explain(with_total(overnight_stays=500), "A", "2024-03-20"))
    assert story["Month's total"] == "monthly_totals, row 1: nights 500"
    assert story["Balancing: nights"] == "10 -> 18.26: so that the days add up to the month's total"


@pytest.mark.parametrize("returns", [WEEKS, None], ids=["beside days", "alone"])
def test_the_comparison_gives_expansion_factors_the_totals_too(returns):
    totals = pd.DataFrame({UNIT: ["A"], "month": "2024-03", NIGHTS: 500})
    by_factors = hotels.Settings(method="expansion")
    result = hotels.impute(frame(A=20, B=40, C=10), returns, settings=by_factors, monthly_totals=totals)
    (row,) = compare(Survey(result.frame, result.returns), result.days, result.days, {}).itertuples()
    assert row.overnight_stays_expansion == pytest.approx(row.overnight_stays)
    assert row.overnight_stays == pytest.approx(1750 if returns is None else 500 + 620 + 155)


def test_the_backtest_uses_the_totals_of_those_who_answer():
    survey = hotels.simulate(10, 1, 4, origins=0)
    given = survey.establishments, survey.returns, survey.closures, None, hotels.Settings(imputations=0)
    scores = hotels.backtest(*given, monthly_totals=monthly(survey.truth).reset_index()).set_index(["target", "method"])
    errors = scores.error.unstack().loc["nights, a day of non-response"]
    assert (errors > 0.05).all()
    without = hotels.backtest(*given).set_index(["target", "method"])
    target = "nights, establishment × month", "expansion"
    assert scores.error[target] < without.error[target]
