"""Which estimates are replaced, and which years are filled at all."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops.cleaning import read_cells
from imputation_pipeline.crops.settings import METHODS
from imputation_pipeline_tests.crops.conftest import cell

NAN = np.nan
SIGNS = {
    "A": (10, 30, "A"),
    "E": (12, 36, "E"),
    "X": (50, 150, "E"),
    "0": (0, 0, "E"),
    "?": (NAN, NAN, None),
    "M": (0, 0, "M"),
}
"""Reported, estimated, estimated far too high, an estimated zero, an empty row, FAO's old mark for a missing one."""
FATES = {"official": "A", "kept estimate": "k", "discarded estimate": "r", "missing": "f", "no row": "f"}


def panel(**series):
    """A tidy table with a sign of SIGNS for each year from 2000. A dot is a year without a row."""
    rows = [
        (name, "North", "rice", 2000 + year, area, flag, production, flag)
        for name, signs in series.items()
        for year, sign in enumerate(signs)
        if sign != "."
        for area, production, flag in [SIGNS[sign]]
    ]
    columns = ["area_code", "region", "item", "year", "area_harvested", "area_flag", "production", "production_flag"]
    return pd.DataFrame(rows, columns=columns)


def fates(signs, other=None, **settings):
    """For each year: reported (A), kept (k), replaced (r), filled (f) or left empty (a dot)."""
    data = panel(it=signs, other=other or "A" * len(signs))
    if "M" in signs:
        data, settings = data.replace({"A": None}), {"flags": "sws"} | settings
    cells = read_cells(data, crops.Settings(**settings))[0].cells
    return "".join(FATES.get(status, ".") for status in cells.production_status[cells.area_code == "it"])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("EEEEEE", "kkkkkk"),
        ("EEAE", "kkAk"),
        ("AEEEEEA", "ArrrrrA"),
        ("AEEEEEEA", "AkkkkkkA"),
        ("EEEAAEEE", "rrrAArrr"),
        ("EEEEAAEEEE", "kkkkAAkkkk"),
        ("AA0AA", "AAkAA"),
        ("AAE0EAA", "AAkkkAA"),
        ("EE.EE", "kkfkk"),
        ("....AA.A....", "....AAfA...."),
        ("..EEEEAAEE....", "..kkkkAArr...."),
        ("?????AA?????", "fffffAAfffff"),
        ("AAAA...", "AAAAfff"),
        ("MMMMMMEAAMM", "......rAAff"),
        ("MMMMMMAAMM", "ffffffAAff"),
    ],
)
def test_the_default(given, expected):
    assert fates(given) == expected


def test_a_series_is_not_late_where_the_compiler_has_estimated_the_last_year():
    assert fates("AAAA..", other="AAAAAE") == "AAAA.."


def test_the_released_settings_keep_their_meaning():
    assert fates("AEEEEEEA0", reimpute=["E"]) == "ArrrrrrAr"
    assert fates("AEA", reimpute=[]) == "AkA"
    assert fates(".....AA.....", reach=2) == "...ffAAff..."
    assert fates("AAEE", reach=1) == "AAkk"


@pytest.mark.parametrize("method", METHODS)
def test_a_total_has_the_estimated_country_and_not_the_one_that_ended(method):
    data = panel(steady="AAAAAAA", estimated="EEEEEEE", ended="AA.....", paused="AAAA000")
    result = crops.impute(data, crops.Settings(method=method))
    world = result.totals.query("region == 'World' and year == 2006").iloc[0]
    assert (world.production, world.partial, world.estimated_share) == (66, False, 36 / 66)
    assert cell(result.completed, "estimated", 2006).production_source == "kept as given"
    assert cell(result.completed, "ended", 2006).production_source == "empty: after the series ends"
    assert (result.notes.level == "info").all()


def test_mixed_keeps_an_estimate_that_it_could_not_replace():
    data = panel(it="AEA", other="AAA")
    data.loc[data.area_code == "it", "area_harvested"] = NAN
    assert cell(crops.impute(data, crops.Settings(method="mixed")).completed, "it", 2001).production == 36


def test_an_estimate_stays_beside_an_area_that_cannot_exist():
    data = panel(it="AEA")
    data.loc[1, ["area_harvested", "area_flag"]] = [0, "M"]
    assert cell(crops.impute(data, crops.Settings(method="mixed")).completed, "it", 2001).production == 36


@pytest.mark.parametrize(
    ("signs", "topic"),
    [
        ("AAAA..", "late returns"),
        (".AAAAA", "rows may be lacking"),
        ("AA......", "rows may be lacking"),
        ("AA" + "?" * 11, "far from any figure"),
    ],
)
def test_a_doubtful_span_is_named(signs, topic):
    notes = read_cells(panel(doubtful=signs, other="A" * len(signs)), crops.Settings())[0].notes
    (warning,) = notes[notes.level == "warning"].itertuples()
    assert warning.topic == topic and "doubtful" in warning.message


def test_departures_from_the_input_are_warned_of_and_listed():
    settings = crops.Settings(method="interpolate", simulations=0)
    result = crops.impute(panel(far="AAXAA", near="AEAAA"), settings)
    (warning,) = result.notes[result.notes.level == "warning"].message
    assert "In far" in warning and "2002 was estimated at 150 and is now 30" in warning
    listed = result.review.query("region == 'World'")[["year", "given", "production", "difference", "country"]]
    assert listed.to_numpy().tolist() == [[2002, 180, 60, -120, "far"], [2001, 66, 60, -6, "near"]]
    assert "-66.7%" in crops.report(result)
