"""A clerk sets one value, distrusts a return, or confirms one, and the result says who did and why."""

import pandas as pd
import pytest

from imputation_pipeline import InputError, hotels
from imputation_pipeline_tests.hotels.faulty import (
    FULL,
    NIGHTS,
    PLAIN,
    WEEK,
    WEEKLY,
    corrections,
    edited,
    of,
    spoilt,
    suspects,
)
from imputation_pipeline_tests.hotels.surveys import day, frame, reports

DATE = PLAIN.date[WEEK[3]]
ROWS = [("A", "2016-01-05", 30, "FRA", 2), ("A", "2016-01-05", 4, "DEU", 3), ("A", "2016-01-09", "six", "FRA", 4)]
ROWS += [("A", "2016-01-12", 5, "FRA", 3), ("A", "2016-01-13", 5, "GBR", 3)]


def corrected(*rows):
    returns = reports(*ROWS, columns=(NIGHTS, "origin", "occupied_rooms"))
    settings = hotels.Settings(method="expansion", max_rejected=1)
    return hotels.impute(frame(A=40), returns, settings=settings, corrections=corrections(*rows))


def by_origin(result, date):
    rows = result.origins[result.origins.date == date]
    return dict(zip(rows.origin, rows[NIGHTS], strict=True))


def test_setting_one_origin_leaves_the_others_and_explain_tells_the_story():
    cells = {"origin": "fra", "variable": "Overnight stays", "value": 3, "by": "clerk 7", "reason": "a zero too many"}
    result = corrected(("A", "2016-01-05", None, "set", cells))
    assert by_origin(result, "2016-01-05") == {"FRA": 3, "DEU": 4}
    assert result.corrections_applied[["old_value", "value"]].values.tolist() == [[30, 3]]
    story = dict(hotels.explain(result, "A", "2016-01-05"))
    assert "by clerk 7: origin fra, overnight stays 30 -> 3. Reason: a zero too many" in story["Corrected"]
    assert "Warning" not in story


@pytest.mark.parametrize(
    ("date", "origin", "expected"),
    [
        ("2016-01-05", "GBR", {"FRA": 30, "DEU": 4, "GBR": 6}),
        ("2016-01-09", None, {"FRA": 6}),
        ("2016-01-20", "DEU", {"DEU": 6}),
    ],
    ids=["an origin without a row", "an unreadable cell", "an unreported day"],
)
def test_a_value_can_be_set_where_there_was_none(date, origin, expected):
    result = corrected(("A", date, None, "set", {"origin": origin, "value": 6}))
    assert by_origin(result, date) == expected
    assert day(result, "A", date).source == "observed"
    assert not (result.rejected.date == date).any()


def test_rooms_are_set_for_the_whole_day_and_the_later_row_wins():
    rows = [("A", "2016-01-05", None, "set", {"variable": "occupied_rooms", "value": value}) for value in (9, 17)]
    result = corrected(*rows)
    assert day(result, "A", "2016-01-05").occupied_rooms == 17
    assert result.corrections_applied.old_value.tolist() == [5, 9]


def test_a_distrusted_return_is_rejected_and_does_not_count_towards_the_limit():
    found = edited(PLAIN, corrections=corrections((WEEKLY, "2024-03-01", "2024-03-31", "distrust")), max_rejected=0)
    assert found.rejected.date.tolist() == PLAIN.date[WEEK].tolist()
    assert set(found.rejected.reason) == {"distrusted in corrections.csv"}
    assert found.notes.empty
    assert suspects(found).empty


@pytest.mark.parametrize("returns", [spoilt(WEEK[3], 400), spoilt(WEEK, 0)], ids=["rejected", "doubted"])
def test_a_confirmed_return_is_used_and_leaves_the_review(returns):
    assert len(suspects(edited(returns))) == 1
    found = edited(returns, corrections=corrections((WEEKLY, "2024-03-01", "2024-03-31", "confirm")))
    assert found.rejected.empty
    assert len(found.survey.trusted.returns) == len(returns)
    assert suspects(found).empty


def test_confirming_a_silence_settles_its_item():
    returns = PLAIN[~of(WEEKLY, "2024-09", "2024-12")]
    found = edited(returns, corrections=corrections((WEEKLY, "2024-09-01", "2024-12-31", "confirm")))
    assert suspects(found).empty
    assert found.notes.empty


def test_the_right_value_mends_a_broken_identity():
    right = corrections((WEEKLY, DATE, None, "set", {"value": FULL[NIGHTS][WEEK[3]]}))
    found = edited(spoilt(WEEK[3], 180, FULL), corrections=right)
    assert found.rejected.empty
    assert found.notes.empty


@pytest.mark.parametrize(
    ("correction", "warning"),
    [
        ((WEEKLY, "2019-01-01", None, "confirm"), "has no effect"),
        ((WEEKLY, DATE, None, "set", {"value": 9999}), "is still rejected (impossible"),
        ((WEEKLY, DATE, None, "set", {"value": 40}), "which was rejected instead"),
    ],
)
def test_a_correction_that_does_not_do_what_it_says_gives_a_warning(correction, warning):
    (message,) = edited(FULL, corrections=corrections(correction)).notes.message
    assert message.startswith("corrections, row 1")
    assert warning in message


@pytest.mark.parametrize(
    ("correction", "message"),
    [
        (("A1", "2016-01-05", None, "confirm"), "column establishment_id: unknown establishment.*Did you mean 'A'"),
        (("A", "2016-01-05", None, "delete"), "column action: unknown action"),
        (("A", "2016-01-05", "2016-01-04", "confirm"), "ends before it starts"),
        (("A", "2016-01-12", None, "set"), "column value: the cell is empty"),
        (("A", "2016-01-12", None, "set", {"value": -1}), "cannot be negative"),
        (("A", "2016-01-12", None, "confirm", {"value": 3}), "only the action set"),
        (("A", "2016-01-12", None, "set", {"value": 1, "variable": "guests"}), "unknown variable"),
        (("A", "2016-01-05", None, "set", {"value": 1}), r"several origins \(DEU, FRA\)"),
        (("A", "2016-01-05", None, "set", {"value": 1, "origin": "FRAN"}), "Did you mean 'FRA'"),
        (("A", "2017-01-05", None, "set", {"value": 1}), "outside the months"),
    ],
)
def test_a_faulty_correction_stops_the_run_and_names_its_row(correction, message):
    with pytest.raises(InputError, match=message) as raised:
        corrected(correction)
    assert (raised.value.file, raised.value.row) == ("corrections", 1)


def test_the_file_is_read_beside_the_returns_and_may_be_empty(tmp_path):
    frame(A=40).to_csv(tmp_path / "establishments.csv", index=False)
    pd.DataFrame({"establishment_id": "A", "date": ["2016-01-05"], NIGHTS: 30}).to_csv(
        tmp_path / "returns.csv", index=False
    )
    head, settings = "establishment_id;first_day;action;value\n", hotels.Settings(method="expansion")
    for rows, nights in (("", 30), ("A;2016-01-05;Set;3\n", 3)):
        (tmp_path / "corrections.csv").write_text(head + rows)
        result = hotels.impute_folder(tmp_path, settings)
        assert result.overall[NIGHTS].item() == pytest.approx(31 * nights)
        assert result.notes.empty
