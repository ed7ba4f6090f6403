"""The table `review` lists what is suspect, largest effect first."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.editing.review import first_calls, of_month
from imputation_pipeline.hotels.reading.read import from_frames
from imputation_pipeline_tests.hotels.faulty import (
    FRAME,
    NIGHTS,
    PLAIN,
    SURVEY,
    WEEK,
    WEEKLY,
    corrections,
    edited,
    of,
    spoilt,
    suspects,
)
from imputation_pipeline_tests.hotels.surveys import frame, reports, run, steady

MONTH = "2024-12"


def test_six_large_hotels_that_go_wrong_in_six_ways_lead_the_list():
    both = set(PLAIN.establishment_id[PLAIN.date >= MONTH]) & set(
        PLAIN.establishment_id[PLAIN.date.between("2024-11", "2024-11-30")]
    )
    large = (
        PLAIN[PLAIN.establishment_id.isin(both) & (PLAIN.date >= "2024-11")]
        .groupby("establishment_id")[NIGHTS]
        .mean()
        .nlargest(6)
        .index
    )
    rows, returns = [of(name, MONTH) for name in large], PLAIN.copy()
    returns.loc[rows[0], NIGHTS] = 31
    returns.loc[rows[1], NIGHTS] = (returns[NIGHTS][rows[1]] / 4).round()
    returns.loc[rows[2], NIGHTS] = np.resize(PLAIN[NIGHTS][of(large[2], "2024-11")], rows[2].sum())
    returns.loc[rows[3], NIGHTS] *= 10
    returns.loc[rows[4], NIGHTS] = 0
    review = edited(returns[~rows[5]]).review
    assert review.effect.is_monotonic_decreasing
    kinds = ["stuck", "level_change", "copied", "impossible", "zeros", "non_response"]
    first = review.head(10)
    assert set(zip(large, kinds, strict=True)) <= set(zip(first.establishment_id, first.kind, strict=True))


def test_a_stuck_figure_is_named_in_a_warning():
    found = edited(spoilt(of(WEEKLY), 7))
    (note,) = found.notes.itertuples()
    assert suspects(found).effect.item() > 10 * 700, "about 23 guests a night are usual for its 58 beds"
    assert (note.level, note.subject) == ("warning", WEEKLY)
    assert "the same figure, 7 nights, on 161 reported days" in note.message


def test_of_two_hotels_with_the_same_figures_the_one_that_they_do_not_fit_is_the_copy():
    days = PLAIN.groupby("establishment_id").size()
    original, copy = days.index[days > 600][:2]
    scale = 0.6 * PLAIN[NIGHTS].mask(~of(copy))
    returns = spoilt(of(copy), scale[of(copy)].round())
    returns = spoilt(of(copy, "2024-06"), PLAIN[NIGHTS][of(original, "2024-06")].to_numpy(), returns)
    (item,) = edited(returns).review.query("kind == 'copied'").itertuples()
    assert item.establishment_id == copy
    assert f"those of {original}" in item.message


def test_a_new_level_that_lasts_is_listed_once_and_believed():
    later = of(WEEKLY, "2024-06", "2024-12")
    found = edited(spoilt(later, (PLAIN[NIGHTS][later] / 6).round() + PLAIN.index[later] % 2))
    assert suspects(found)[["kind", "treatment"]].values.tolist() == [["level_change", "kept"]]


def test_a_month_of_zeros_stays_and_is_named():
    rows = [*steady("A", "2024-01-01", "2024-03-31", 30, 0), *steady("B", "2024-01-01", "2024-02-29", 30, 0)]
    returns = reports(*[row[:3] for row in rows + steady("B", "2024-03-01", "2024-03-31", 0, 0)])
    result = run(frame(A=40, B=60), returns)
    assert result.overall[NIGHTS].iloc[-1] == 930
    (note,) = result.notes.itertuples()
    assert (note.subject, "2024-03-01 to 2024-03-31" in note.message) == ("B", True)
    assert suspects(result).effect.item() == 930


def test_monthly_totals_alone_are_reviewed_and_can_be_distrusted():
    truth = SURVEY.truth.astype({"establishment_id": "str"}).assign(month=SURVEY.truth.date.dt.strftime("%Y-%m"))
    totals = truth.groupby(["establishment_id", "month"], as_index=False)[NIGHTS].sum()
    totals.loc[(totals.establishment_id == WEEKLY) & (totals.month == "2024-06"), NIGHTS] = 0

    def judged(*rows):
        given = {"monthly_totals": totals, "corrections": corrections(*rows) if rows else None}
        return edit(from_frames(FRAME, None, SURVEY.closures, None, Settings(), **given), Settings())

    item = judged().review.iloc[0]
    assert (item.establishment_id, item.kind, "total for 2024-06" in item.message) == (WEEKLY, "zeros", True)
    found = judged((WEEKLY, "2024-06-01", "2024-06-30", "distrust"))
    assert found.rejected.reason.tolist() == ["distrusted in corrections.csv"]
    assert len(found.survey.frame.monthly_totals) == len(totals) - 1
    assert WEEKLY not in {*found.review.establishment_id, *found.notes.subject}

    totals[NIGHTS] = totals[NIGHTS].mask((totals.establishment_id == WEEKLY) & (totals.month == "2024-06"), 7500)
    (item,) = judged().review.query("establishment_id == @WEEKLY").itertuples()
    assert (item.kind, item.effect > 6000) == ("rejected", True)


def test_a_day_that_broke_an_edit_rule_is_listed_with_its_reason():
    (item,) = suspects(edited(spoilt(WEEK[2], -4))).itertuples()
    assert (item.kind, item.first_day, "negative count" in item.message) == ("rejected", PLAIN.date[WEEK[2]], True)


def test_the_days_that_rest_on_two_reporters_or_fewer_are_flagged():
    rows = [row for name in "AB" for row in steady(name, "2024-01-01", "2024-01-31", 6, 2)]
    result = run(frame(A=10, B=10, C=10, D=10), reports(*rows, *steady("C", "2024-01-08", "2024-01-14", 6, 2)))
    thin = result.review.query("kind == 'few_reporters'").sort_values("first_day")
    assert [(item.stratum, item.first_day.day, item.last_day.day) for item in thin.itertuples()] == [
        ("S", 1, 7),
        ("S", 15, 31),
    ]


def test_the_calls_of_a_month_give_the_contact_and_that_month_s_share_of_a_long_item():
    contacts = FRAME.assign(contact="desk of " + FRAME.establishment_id + "\x1b")
    review = edited(PLAIN[~of(WEEKLY, "2024-09", MONTH)], contacts).review
    whole, part = (
        table.query("kind == 'stopped_answering'").effect.item() for table in (review, of_month(review, MONTH))
    )
    assert np.isclose(part, whole * 31 / 122)
    head, *lines = first_calls(review, MONTH)
    assert MONTH in head
    assert any(line.startswith(f"  {WEEKLY} (desk of {WEEKLY} )") for line in lines)
    assert first_calls(review, pd.Period("2030-01")) == []
