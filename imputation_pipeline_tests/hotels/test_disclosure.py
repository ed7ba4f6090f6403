"""Publication mode, audited as a reader would attack it: by linear programming on the rows shown."""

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


def bounds(published, by, values, row):
    """The least and the most that a row can hold, given the `values` of the rows shown and that none is negative."""
    members = holds(published, published[~published.is_total], by).astype(float)
    shown = ~published.suppressed.to_numpy()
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
    pd.testing.assert_frame_equal(published.loc[~hidden, figures], truth.loc[~hidden, figures])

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
