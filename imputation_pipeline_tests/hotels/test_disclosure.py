"""Publication mode, audited as a reader would attack it: by linear programming on the rows shown."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from imputation_pipeline import hotels
from imputation_pipeline.hotels.questions import suppression
from imputation_pipeline_tests.hotels.surveys import plain, reports, run, run_simulated, steady

LABELS = ["first_day", "last_day", "days", "is_total", "suppressed", "note"]


@pytest.fixture(scope="module")
def result():
    return run_simulated(hotels.simulate(70, 3, 3, seed=2))


def holds(table, parts, by):
    """Rows × parts: whether the row's labels take the part in."""
    same = [
        (table[name].to_numpy()[:, None] == parts[name].to_numpy()) | table[name].eq("Total").to_numpy()[:, None]
        for name in by
    ]
    return np.all(same, axis=0)


def bounds(published, by, values, row, shown=None):
    """The least and the most that a row can hold, given the `values` of the rows shown and that none is negative."""
    members = holds(published, published[~published.is_total], by).astype(float)
    shown = ~published.suppressed.to_numpy() if shown is None else shown
    ends = [linprog(sign * members[row], A_eq=members[shown], b_eq=values[shown]) for sign in (1, -1)]
    assert ends[0].status == 0
    return ends[0].fun, -ends[1].fun if ends[1].status == 0 else np.inf


def sensitive(result, table, by, last):
    """By the primary rules, worked out from the completed table."""
    rows = plain(result.origins if "origin" in by else result.days)
    rows = rows.merge(result.frame.establishments.drop_duplicates("establishment_id"))
    rows = rows.assign(month=rows.date.dt.strftime("%Y-%m"), day=rows.date.dt.strftime("%Y-%m-%d"))[rows.date <= last]
    parts = rows.groupby([*by, "establishment_id"])[["overnight_stays", "arrivals"]].sum().reset_index()
    flags = []
    for inside in holds(table, parts, by):
        own = parts[inside].groupby("establishment_id")[["overnight_stays", "arrivals"]].sum()
        flags.append(0 < (own.overnight_stays > 1e-6).sum() < 3 or (own.max() > 0.85 * own.sum() + 1e-6).any())
    return np.array(flags)


@pytest.mark.parametrize(
    ("by", "last", "nearby"),
    [
        (["municipality", "category"], "2023-03-31", 200),
        (["stratum", "category", "month"], "2023-03-31", 20),
        (["territory", "municipality", "day"], "2023-01-04", 20),
        (["municipality", "origin"], "2023-01-02", 200),
    ],
)
def test_no_suppressed_cell_can_be_worked_out(result, monkeypatch, by, last, nearby):
    monkeypatch.setattr(suppression, "NEARBY_LEAVES", nearby)
    published = hotels.query(result, by=by, last=last, publish=True)
    truth = hotels.query(result, by=by, last=last, margins=True)
    hidden, primary = published.suppressed.to_numpy(), sensitive(result, truth, by, last)
    assert primary.any()
    assert hidden[primary].all()
    assert hidden.mean() < primary.mean() + 0.25
    assert not hidden[-1]

    figures = published.columns.difference([*by, *LABELS])
    assert published.loc[hidden, figures].isna().all(axis=None)
    assert set(published.note[hidden]) == {"confidential"}
    assert "departures" not in published
    assert published.loc[~hidden, ["overnight_stays", "arrivals"]].notna().all(axis=None)
    pd.testing.assert_frame_equal(published[figures], truth[figures].where(published[figures].notna()))

    reported = (truth.overnight_stays * (1 - truth.imputed_share)).to_numpy()
    for row in np.flatnonzero(hidden):
        for values in (truth.overnight_stays.to_numpy(), truth.arrivals.to_numpy(), reported)[
            : 3 if primary[row] else 1
        ]:
            least, most = bounds(published, by, values, row)
            if primary[row]:
                assert least <= 0.9 * values[row] + 1e-6
                assert most >= 1.1 * values[row] - 1e-6
            assert most - least > 1e-6 or (values is reported and values[row] < 1e-6)


def test_the_audit_catches_primary_suppression_alone(result):
    by = ["stratum", "category", "month"]
    truth = hotels.query(result, by=by, margins=True)
    careless = truth.assign(suppressed=sensitive(result, truth, by, "2023-03-31"))
    ends = [bounds(careless, by, truth.overnight_stays.to_numpy(), row) for row in np.flatnonzero(careless.suppressed)]
    assert min(most - least for least, most in ends) < 1e-6


def towns(**nights):
    """Which towns are suppressed, when each has hotels with these nights a day."""
    rows = [(f"{town}{number}", town, count) for town in nights for number, count in enumerate(nights[town])]
    establishments = pd.DataFrame([row[:2] for row in rows], columns=["establishment_id", "municipality"])
    returns = reports(
        *(day for name, _, count in rows for day in steady(name, "2024-01-01", "2024-01-31", count, count))
    )
    made = run(establishments.assign(stratum="S", beds=1000), returns)

    def suppressed(**rules):
        table = hotels.query(made, by="municipality", publish=True, **rules)
        return table.municipality[table.suppressed].tolist()

    return suppressed


def test_the_rules_are_settings_and_the_smallest_sufficient_partner_is_taken():
    suppressed = towns(a=[90, 5, 5], b=[20, 20, 20], c=[200, 200, 200], d=[1, 1, 1])
    assert suppressed() == ["a", "b"]
    assert suppressed(dominance=0.9) == []
    assert suppressed(min_establishments=4, dominance=1) == ["a", "b", "c", "d"]


def test_two_lone_hotels_do_not_protect_each_other():
    assert towns(a=[30], b=[30], c=[20, 20, 20], d=[90, 90, 90])() == ["a", "b", "c"]
    assert towns(a=[30, 30], b=[30, 30], c=[20, 20, 20])() == ["a", "b"]


def test_an_empty_hotel_is_confidential_and_an_empty_town_protects_nothing():
    assert towns(a=[0], b=[0, 0, 0], c=[20, 20, 20], d=[90, 90, 90])() == ["a", "c"]
    assert towns(a=[5, 5])() == ["a"]


def reported_nights(result, table, by, last):
    """Rows × establishments: the nights in each one's own returns."""
    rows = plain(result.returns).merge(result.frame.establishments.drop_duplicates("establishment_id"))
    rows = rows.assign(month=rows.date.dt.strftime("%Y-%m"), day=rows.date.dt.strftime("%Y-%m-%d"))[rows.date <= last]
    parts = rows.pivot_table("overnight_stays", by, "establishment_id", "sum", fill_value=0)
    return holds(table, parts.index.to_frame(), by) @ parts.to_numpy()


@pytest.fixture(scope="module")
def modelled():
    return run_simulated(hotels.simulate(70, 3, 3, seed=2), method="model", imputations=5)


@pytest.mark.parametrize(
    ("by", "last"),
    [(["stratum", "day"], "2023-01-12"), (["municipality", "month"], "2023-03-31"), (["origin", "day"], "2023-01-03")],
)
def test_a_rival_cannot_work_out_the_return_of_a_lone_reporter(modelled, by, last):
    where = {"stratum": "S02"} if "origin" in by else {}
    published = hotels.query(modelled, by=by, last=last, where=where, publish=True)
    truth = hotels.query(modelled, by=by, last=last, where=where, margins=True)
    chosen = modelled.frame.establishments.query("stratum == 'S02'") if where else modelled.frame.establishments
    returns = modelled.returns[modelled.returns.establishment_id.isin(chosen.establishment_id)]
    own = reported_nights(replace(modelled, returns=returns), truth, by, last)
    reported, reporters = own.sum(axis=1), (own > 0).sum(axis=1)
    np.testing.assert_allclose(truth.overnight_stays * (1 - truth.imputed_share), reported, atol=1e-6)

    few = (reporters > 0) & ((reporters < 3) | (own.max(axis=1) > 0.85 * reported))
    assert (few & ~published.suppressed).any()
    assert truth.sensitive[few].all()
    telling = [name for name in published if name.endswith("_low") and name != "mean_stay_low"]
    assert published.loc[few, ["imputed_share", *telling]].isna().all(axis=None)
    assert published.note[few].notna().all()
    shown = published.imputed_share.notna().to_numpy()
    assert published.loc[~shown, telling].isna().all(axis=None)
    for row in np.flatnonzero(few):
        least, most = bounds(published, by, reported, row, shown)
        assert least <= 0.9 * reported[row] + 1e-6
        assert most >= 1.1 * reported[row] - 1e-6


def three_towns(returns, method="donor", **columns):
    """Three hotels in each of the towns a, b and c; `returns` replaces the steady returns of some."""
    names = [f"{town}{number}" for town in "abc" for number in range(3)]
    establishments = pd.DataFrame({"establishment_id": names, "municipality": [name[0] for name in names]})
    establishments = establishments.assign(stratum=establishments.municipality, beds=100, **columns)
    given = {name: steady(name, "2024-01-01", "2024-01-31", 20 + at, 9) for at, name in enumerate(names)} | returns
    rows = reports(*(day for days in given.values() for day in days)).assign(occupied_rooms=10)
    return run(establishments, rows, method=method)


def empty_in(result, column, **question):
    table = hotels.query(result, by="municipality", publish=True, **question)
    assert table.overnight_stays.notna().all()
    return table.municipality[table[column].isna()].tolist()


@pytest.mark.parametrize("method", ["donor", "expansion"])
def test_a_cell_of_copies_does_not_show_the_occupancy_of_its_one_reporter(method):
    result = three_towns({"a1": [], "a2": []}, method)
    assert hotels.query(result, by="municipality").bed_occupancy[0] == pytest.approx(20)
    assert empty_in(result, "bed_occupancy") == ["a", "b"]
    assert "a" in empty_in(result, "imputed_share")


def test_a_night_that_follows_from_one_return_is_not_told_by_the_imputed_share():
    result = three_towns({"a0": steady("a0", "2024-01-02", "2024-01-31", 20, 9)})
    (town, *_) = hotels.query(result, by="municipality").itertuples()
    assert town.overnight_stays * town.imputed_share == pytest.approx(20)
    assert empty_in(result, "imputed_share") == ["a", "Total"]


def test_the_rooms_of_one_hotel_follow_neither_from_the_rate_nor_from_the_rest():
    only_one_known = three_towns({}, rooms=[50, None, None, *[50] * 6])
    assert empty_in(only_one_known, "room_occupancy") == ["a", "b"]
    only_one_unknown = three_towns({}, rooms=[None, *[50] * 8])
    assert {"a", "Total"} <= set(empty_in(only_one_unknown, "occupied_rooms"))
    assert "Total" not in empty_in(only_one_unknown, "room_occupancy")


def test_a_safe_table_is_whole_and_unmarked():
    result = three_towns({}, rooms=50)
    plainly, published = (hotels.query(result, by="municipality", margins=True, publish=one) for one in (False, True))
    assert not plainly.sensitive.any()
    pd.testing.assert_frame_equal(
        published.drop(columns="suppressed"), plainly.drop(columns=["departures", "sensitive"])
    )


def test_a_change_does_not_tell_a_figure_that_was_confidential_last_year():
    names = [f"{town}{number}" for town in "abc" for number in range(3)]
    establishments = pd.DataFrame({"establishment_id": names, "municipality": [name[0] for name in names]})
    establishments = establishments.assign(stratum="S", beds=99, valid_from=["2024-01-01"] * 2 + [None] * 7)
    days = [steady(name, "2024-01-01", "2024-01-31", 20 + at, 9) for at, name in enumerate(names)]
    days += [steady(name, "2023-01-01", "2023-01-31", 20 + at, 9) for at, name in enumerate(names[2:])]
    result = run(establishments, reports(*(day for some in days for day in some)))
    table = hotels.query(result, first="2024", by="municipality", publish=True, change=True)
    assert table.overnight_stays.notna().all()
    assert table.filter(like="_change").notna().any(axis=1).tolist() == [False, False, True, True]
