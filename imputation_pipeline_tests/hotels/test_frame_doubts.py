"""Stale beds do not cap the imputed days, and silence that recurs every year is a closure."""

import pandas as pd
import pytest

from imputation_pipeline_tests.hotels.faulty import (
    FRAME,
    FULL,
    NIGHTS,
    PLAIN,
    WEEKLY,
    clean,
    corrections,
    edited,
    imputed,
    nights_of,
    of,
    spoilt,
    suspects,
)
from imputation_pipeline_tests.hotels.surveys import assert_coherent

IS_OURS = FRAME.establishment_id == WEEKLY
WINTER = of(WEEKLY) & PLAIN.date.dt.month.isin([11, 12, 1, 2])


def winter_nights(result):
    nights = nights_of(result, WEEKLY)
    return nights[nights.index.month.isin([11, 12, 1, 2])].sum()


@pytest.mark.parametrize(("method", "within"), [("model", 0.03), ("donor", 0.2)])
def test_stale_beds_do_not_cap_the_imputed_days(method, within):
    result = imputed(PLAIN, method, FRAME.assign(beds=FRAME.beds.mask(IS_OURS, 15)))
    assert result.rejected.empty
    assert result.notes.topic.tolist() == ["stale beds"]
    assert nights_of(result, WEEKLY).sum() == pytest.approx(nights_of(clean(method), WEEKLY).sum(), rel=within)
    assert (result.overall.bed_days < clean(method).overall.bed_days).all(), "rates rest on the listed beds"


def test_stale_rooms_do_not_reject_the_full_days():
    result = imputed(FULL, establishments=FRAME.assign(rooms=FRAME.rooms.mask(IS_OURS, 10)))
    assert result.rejected.empty
    assert suspects(result).kind.tolist() == ["stale_rooms"]


def test_an_extension_leaves_the_time_before_it_alone():
    later = of(WEEKLY, "2024-01", "2024-12")
    found = edited(spoilt(later, 3 * PLAIN[NIGHTS][later]))
    (stale,) = found.review.query("kind == 'stale_beds'").itertuples()
    assert found.rejected.empty
    assert stale.first_day.year == 2024


def test_two_tenfold_months_are_errors_and_not_stale_beds():
    wrong = of(WEEKLY, "2024-03", "2024-04")
    found = edited(spoilt(wrong, 10 * PLAIN[NIGHTS][wrong]))
    assert set(suspects(found).kind) == {"impossible"}
    assert len(found.rejected) == wrong.sum()


def test_silence_in_every_winter_is_a_closure_and_is_said_to_be():
    result = imputed(FULL[~WINTER])
    assert result.rejected.empty
    assert result.notes[["topic", "subject"]].values.tolist() == [["seasonal closure assumed", WEEKLY]]
    assert winter_nights(result) <= 2 * 58, "only the night before a first report may have guests"
    assert_coherent(result, FULL[~WINTER], FRAME)


def test_the_user_can_overrule_a_closure_for_one_hotel_or_for_all():
    one_winter = imputed(PLAIN[~WINTER], corrections=corrections((WEEKLY, "2024-11-01", "2024-12-31", "distrust")))
    assert nights_of(one_winter, WEEKLY)["2024-11":].sum() == winter_nights(one_winter) > 500
    assert one_winter.notes.topic.tolist() == ["seasonal closure assumed"]
    assert winter_nights(imputed(PLAIN[~WINTER], seasonal_closures="impute")) > 3000


def test_a_whole_resort_can_close():
    resort = FRAME.establishment_id[FRAME.stratum != "S01"]
    shut = PLAIN.establishment_id.isin(resort) & PLAIN.date.dt.month.isin([11, 12, 1, 2])
    all_along = set(PLAIN.establishment_id[shut & (PLAIN.date < "2023-03")]) & set(
        PLAIN.establishment_id[shut & (PLAIN.date > "2024-11")]
    )
    closed = set(edited(PLAIN[~shut]).review.query("kind == 'seasonal_closure'").establishment_id)
    assert len(closed & all_along) >= 0.9 * len(all_along) > 10


@pytest.mark.parametrize(
    "silent",
    [
        of(WEEKLY, "2023-11", "2024-02"),
        of(WEEKLY, "2023-03") | of(WEEKLY, "2024-03"),
        ~of(WEEKLY, "2023-09", "2024-04"),
    ],
    ids=["one winter", "one month twice", "a spell in the sample"],
)
def test_silence_that_chance_explains_is_no_closure(silent):
    assert "seasonal_closure" not in set(edited(PLAIN[~(silent & of(WEEKLY))]).review.kind)


def test_a_hotel_that_stopped_answering_is_imputed_and_named_with_its_last_return():
    result = imputed(PLAIN[~of(WEEKLY, "2023-07", "2024-12")])
    (note,), item = result.notes.itertuples(), result.review.iloc[0]
    assert (note.subject, item.kind, item.first_day) == (WEEKLY, "stopped_answering", pd.Timestamp("2023-07-01"))
    assert "last return was for 2023-06" in note.message
    assert "Has it closed?" in note.message
    assert nights_of(result, WEEKLY)["2023-07":].min() > 0
