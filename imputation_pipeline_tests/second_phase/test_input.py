"""Input that is faulty, or right in an unexpected way."""

import numpy as np
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.second_phase import Settings, information, reading, report, select
from imputation_pipeline.second_phase.waves import edit
from imputation_pipeline_tests.second_phase.conftest import PLAN


def edited(previous, first_phase, settings=PLAN):
    return edit(reading.from_frames(previous, first_phase, settings), settings)


def with_cell(frame, row, column, value):
    frame = frame.astype({column: object if isinstance(value, str) else float})
    frame.loc[row - 1, column] = value
    return frame.astype({column: "str"}) if isinstance(value, str) else frame


def topics(waves):
    return {note.topic: note for note in waves.notes}


def test_unusable_rows_are_set_aside_with_their_reasons(flats):
    first_phase = with_cell(with_cell(flats.first_phase, 3, "area", 0), 5, "year", "old")
    waves = edited(with_cell(flats.previous, 2, "lift", np.nan), first_phase)
    assert waves.rejected[["file", "row", "column"]].to_numpy().tolist() == [
        ["previous", 2, "lift"],
        ["first_phase", 3, "area"],
        ["first_phase", 5, "year"],
    ]
    assert waves.rejected.reason[1] == "I(1/area) cannot be computed"
    assert (len(waves.previous), len(waves.first_phase)) == (899, 698)
    assert "units left out" in topics(waves)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size": 701}, "700 usable units, so 701"),
        ({"size": 5}, "cannot estimate the formula's 9 coefficients"),
        ({"formula": "area + balkony"}, "previous: no column 'balkony'. Did you mean 'balcony'"),
        ({"formula": "lift + balcony"}, "none of the formula's columns"),
        ({"formula": "year ~ year + lift"}, "response 'year' is also"),
        ({"formula": "log(year) ~ area + lift", "auxiliary": "year"}, "response 'year' is also"),
        ({"formula": "1", "auxiliary": "year"}, "no term but the intercept"),
        ({"formula": "id + lift"}, "identifier"),
        ({"formula": "area + open('x')"}, "unknown function 'open'"),
        ({"formula": "area + I(2*area) + lift"}, r"first phase, the term I\(2\*area\) is constant or follows"),
        ({"formula": "area + lift + I(1 - lift)"}, r"previous wave, the term I\(1 - lift\) is constant or follows"),
        ({"formula": "area + I(0*lift)"}, "is constant"),
        ({"formula": "area", "auxiliary": "lift"}, "first_phase: no column 'lift'"),
        ({"id": "ids"}, "no column 'ids'. Did you mean 'id'"),
        ({"norm": "frobenious"}, "Did you mean 'frobenius'"),
    ],
)
def test_an_impossible_plan_is_explained(flats, changes, message):
    with pytest.raises(InputError, match=message):
        select(flats.previous, flats.first_phase, PLAN.replace(**changes))


def test_faulty_waves_are_explained(flats):
    previous, first_phase = flats[:2]
    for waves, message in [
        ((first_phase, previous), "previous wave first"),
        ((previous.head(10), first_phase), "10 complete rows"),
        ((previous.assign(lift=np.nan), first_phase), "row 1, column lift, a needed value is missing"),
        ((previous, first_phase.head(0)), "no rows"),
        ((previous, with_cell(first_phase, 4, "id", 902)), "row 4, column id: unit 902 is also in row 2"),
        ((with_cell(previous, 7, "lift", "yes?"), first_phase), "row 7, column lift"),
        ((previous.assign(location="good"), first_phase), "'location' is always good"),
        ((previous, first_phase.assign(location=first_phase.year % 3)), "shares no label"),
    ]:
        with pytest.raises(InputError, match=message):
            edited(*waves)


def test_a_plan_too_large_for_memory_is_refused(flats, monkeypatch):
    monkeypatch.setattr(information, "MOST_NUMBERS", 1000)
    with pytest.raises(InputError, match="too many"):
        select(*flats[:2], PLAN)


def test_an_empty_column_awaiting_measurement_is_expensive(flats):
    result = select(flats.previous, flats.first_phase.assign(lift=np.nan), PLAN)
    assert result.selected.id.equals(select(*flats[:2], PLAN).selected.id)
    assert result.notes[result.notes.topic == "empty column"].subject.tolist() == ["lift"]


def test_likely_mistakes_are_warned_of(flats):
    in_square_feet = flats.first_phase.assign(area=flats.first_phase.area * 10.76)
    assert topics(edited(flats.previous, in_square_feet))["waves differ"].subject == "area"
    mistyped = with_cell(flats.first_phase, 9, "year", 19850)
    assert "19850 in row 9" in topics(edited(flats.previous, mistyped))["extreme value"].message
    unread = with_cell(flats.truth[["id", "area", "year", "rent"]], 4, "rent", "refused")
    assert "'refused' in row 4" in topics(edited(flats.previous, unread))["unreadable cell"].message
    shouted = with_cell(flats.truth[["id", "area", "year", "location"]], 6, "location", "GOOD")
    assert "'GOOD' in row 6" in topics(edited(flats.previous, shouted))["waves differ"].message
    misspelt = flats.first_phase.rename(columns={"year": "yaer"})
    assert "'yaer'" in topics(edited(flats.previous, misspelt))["similar column"].message
    assert "unused setting" in set(select(*flats[:2], PLAN.replace(norm="trace")).notes.topic)


def test_without_settings_the_plan_is_stated(flats):
    waves = edited(flats.previous.assign(street=[f"No. {n}" for n in range(900)]), flats.first_phase, Settings())
    assert (waves.formula.text, waves.size) == ("area + year + location + lift + balcony + stove_heating", 70)
    assert {"default formula", "default size"} <= set(topics(waves))


def test_the_first_phases_own_probabilities_are_kept(flats):
    first_phase = flats.first_phase.assign(inclusion_probability=0.001)
    selected = select(flats.previous, first_phase, PLAN.replace(method="probability")).selected
    assert (selected.first_phase_inclusion_probability == 0.001).all()
    assert selected.inclusion_probability.min() > 0.01


def test_names_stay_text_in_the_report(flats):
    previous, first_phase = (wave.rename(columns={"area": "<b>$m^2$"}) for wave in flats[:2])
    html = report(select(previous, first_phase, Settings(size=50, formula="`<b>$m^2$` + lift")))
    assert "&lt;b&gt;$m^2$" in html
    assert "<b>$m" not in html


def test_files_are_found_by_a_word_in_their_names_or_by_setting(inputs):
    folder = inputs[0].parent
    inputs[1].rename(folder / "Rents First-Phase 2025.csv")
    assert reading.from_folder(folder, PLAN).first_phase.name.endswith("2025.csv")
    (folder / "previous_old.csv").write_bytes(inputs[0].read_bytes())
    with pytest.raises(InputError, match="several files"):
        reading.from_folder(folder, PLAN)
    assert reading.from_folder(folder, PLAN.replace(previous="previous_old.csv")).previous.name.endswith("old.csv")
