"""One contract for every method of every job. A new method is found through its `Settings`."""

import functools
import typing
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops, hotels, second_phase, sequences, tables


@dataclass(frozen=True)
class Case:
    """How to run a job on a small input, and to compare its main table with that input."""

    job: object
    simulate: Callable
    """Gives the frames with gaps, and the same without. The last frame is the one that is completed."""
    run: Callable
    key: list[str]
    values: list[str]
    settings: dict
    random: set[str]
    """The methods whose main table depends on the seed."""


def _hotels():
    survey = hotels.simulate(8, 2, 3, origins=0)
    frame = survey.establishments, survey.closures
    return (*frame, survey.returns), (*frame, survey.truth)


def _hotel_days(establishments, closures, returns, settings):
    result = hotels.impute(establishments, returns, closures, settings=settings)
    return result.days if result.draws is None else result.days.merge(result.draws, how="left")


def _single(simulated):
    return (simulated.reported,), (simulated.truth,)


def _second_phase():
    flats = second_phase.simulate(300, 200)
    return (flats.previous, flats.first_phase), (flats.previous, flats.first_phase.head(80))


def _table(table, settings):
    result = tables.impute(table, settings)
    return result.completed if result.imputations is None else result.imputations


def _numeric_table():
    firms = tables.simulate(80)
    return tuple(
        (frame[[frame.columns[0], *frame.select_dtypes("number")]],) for frame in (firms.reported, firms.truth)
    )


CASES = {
    "hotels": Case(
        hotels,
        _hotels,
        _hotel_days,
        ["establishment_id", "date"],
        ["arrivals", "departures", "overnight_stays", "occupied_rooms"],
        {"imputations": 3},
        {"model"},
    ),
    "crops": Case(
        crops,
        lambda: _single(crops.simulate(8, 1, 12)),
        lambda data, settings: crops.impute(data, settings).completed,
        ["area_code", "item", "year"],
        ["area_harvested", "production"],
        {},
        set(),
    ),
    "sequences": Case(
        sequences,
        lambda: _single(sequences.simulate(60, 14)),
        lambda data, settings: sequences.impute(data, settings).imputations,
        ["id"],
        [],
        {"imputations": 2},
        {"semi-markov", "mict", "mict-timing"},
    ),
    "tables": Case(tables, _numeric_table, _table, [], [], {}, {"auto", "chained"}),
    "second_phase": Case(
        second_phase,
        _second_phase,
        lambda previous, first_phase, settings: second_phase.select(previous, first_phase, settings).selected,
        ["id"],
        ["area", "year"],
        {"size": 80, "formula": "area + year + lift + balcony"},
        {"best-of", "probability"},
    ),
}

every_method = pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method)
        for name, case in CASES.items()
        for method in typing.get_args(case.job.Settings.model_fields["method"].annotation)
    ],
)


@functools.cache
def inputs(name):
    return CASES[name].simulate()


def key(name):
    return CASES[name].key or [inputs(name)[0][-1].columns[0]]


def run(name, method, frames, seed=1):
    """The main table, in the order of its keys."""
    case, untouched = CASES[name], [frame.copy() for frame in frames]
    table = case.run(*frames, case.job.Settings(method=method, seed=seed, **case.settings))
    for frame, copy in zip(frames, untouched, strict=True):
        pd.testing.assert_frame_equal(frame, copy)
    return comparable(table, name).sort_values([*table.filter(["imputation"]), *key(name)], ignore_index=True)


def comparable(table, name):
    return table.astype(dict.fromkeys([*key(name), *table.select_dtypes("category")], "str"))


@functools.cache
def usual(name, method):
    return run(name, method, inputs(name)[0])


def assert_keeps(table, given, name):
    """Each value of `given` stands in the table's rows for its key. Returns how many of the table's cells were new."""
    values = CASES[name].values or [column for column in given if column not in key(name)]
    both = table.merge(comparable(given, name), on=key(name), how="left", suffixes=("", " given"))
    for column in values:
        reported = both[f"{column} given"].notna()
        assert reported.any()
        assert both[column][reported].tolist() == both[f"{column} given"][reported].tolist(), column
    if name != "second_phase":
        assert len(table.merge(comparable(given, name)[key(name)]).drop_duplicates(key(name))) == len(given)
    return sum((both[f"{column} given"].isna() & both[column].notna()).sum() for column in values)


@every_method
def test_reported_values_stay(name, method):
    filled = assert_keeps(usual(name, method), inputs(name)[0][-1], name)
    assert (filled > 0) == (name != "second_phase")


@every_method
def test_the_seed_decides_the_result(name, method):
    pd.testing.assert_frame_equal(run(name, method, inputs(name)[0]), usual(name, method), check_exact=True)
    if method in CASES[name].random:
        assert not run(name, method, inputs(name)[0], seed=2).equals(usual(name, method))


@every_method
def test_row_order_does_not_matter(name, method):
    shuffled = [frame.sample(frac=1, random_state=np.random.default_rng(7)) for frame in inputs(name)[0]]
    found, expected = (
        table.drop(columns=["row"], errors="ignore") for table in (run(name, method, shuffled), usual(name, method))
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@every_method
def test_complete_input_comes_back_unchanged(name, method):
    whole = inputs(name)[1]
    table = run(name, method, whole)
    if name == "hotels":
        table = table[table.source != "closing"]
    assert assert_keeps(table, whole[-1], name) == 0
    assert len(table.drop_duplicates(key(name))) == len(whole[-1])
