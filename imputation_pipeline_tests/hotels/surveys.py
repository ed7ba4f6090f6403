"""Small surveys for the hotel tests, and a check of every rule that owes nothing to the product's own schemas."""

import numpy as np
import pandas as pd

from imputation_pipeline import hotels

FLOWS = ["arrivals", "departures", "overnight_stays"]
DAY = pd.Timedelta(days=1)


def frame(**beds):
    """One stratum, with these establishments and their beds."""
    return pd.DataFrame({"establishment_id": list(beds), "stratum": "S", "beds": list(beds.values())})


def reports(*rows, columns=("overnight_stays", "arrivals", "departures")):
    """Returns from (establishment, date, nights, arrivals, departures) tuples, or their first few items."""
    return pd.DataFrame(rows, columns=["establishment_id", "date", *columns][: len(rows[0])])


def steady(name, first, last, nights, arrivals):
    return [(name, day, nights, arrivals, arrivals) for day in pd.date_range(first, last).strftime("%Y-%m-%d")]


def run(establishments, returns, closures=None, neighbours=None, **settings):
    settings = hotels.Settings(**{"method": "donor", "max_rejected": 1} | settings)
    return hotels.impute(establishments, returns, closures, neighbours, settings)


def run_simulated(survey, **settings):
    return run(survey.establishments, survey.returns, survey.closures, survey.neighbours, **settings)


def day(result, name, date):
    (row,) = result.days[(result.days.establishment_id == name) & (result.days.date == date)].itertuples()
    return row


def plain(table):
    """A table with text for categories, in the order of its keys."""
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), "str"))
    keys = [name for name in ("establishment_id", "date", "origin") if name in table]
    return table.sort_values(keys, ignore_index=True)


def assert_conserved(table, by):
    """N(t−1) + A − D = N after the first day, where an absent row is zero."""
    table = plain(table)
    before = table[[*by, "date"]].assign(date=table.date + DAY, before=table.overnight_stays)
    both = table.merge(before, how="outer")
    both = both[both.date.between(table.date.min() + DAY, table.date.max())][["before", *FLOWS]].fillna(0)
    np.testing.assert_allclose(both.before + both.arrivals - both.departures, both.overnight_stays, atol=1e-6)
    assert (both >= 0).all(axis=None)
    assert (both.arrivals <= both.overnight_stays + 1e-6).all()
    assert (both.departures <= both.before + 1e-6).all()


def assert_coherent(result, returns, establishments):
    days, key = plain(result.days), ["establishment_id", "date"]
    if days.arrivals.notna().any():
        assert_conserved(days, ["establishment_id"])
    measures = [name for name in (*FLOWS, "occupied_rooms") if name in returns]
    given = plain(returns).groupby(key)[measures].sum(min_count=1)
    kept = days.set_index(key).loc[given.index]
    assert (kept.source == "observed").all()
    np.testing.assert_array_equal(kept[measures].where(given.notna()), given)

    if result.origins is not None:
        origins = plain(result.origins)
        if days.arrivals.notna().any():
            assert_conserved(origins, ["establishment_id", "origin"])
        sums = origins.groupby(key)[FLOWS].sum().reindex(pd.MultiIndex.from_frame(days[key]), fill_value=0)
        np.testing.assert_allclose(sums, days[FLOWS].fillna(0), atol=1e-6)
        rows = plain(returns).set_index([*key, "origin"]).overnight_stays
        np.testing.assert_array_equal(
            origins.set_index([*key, "origin"]).overnight_stays.reindex(rows.index).fillna(0), rows
        )

    sized = days.merge(establishments)
    sized = sized[~(sized.date < sized.valid_from) & ~(sized.date > sized.valid_to)]
    borrowed = ~sized.source.isin(["observed", "deduced"]) & ~sized.adjustments.str.contains("next_report")
    assert (sized.overnight_stays <= sized.beds + 1e-6)[borrowed].all()
    if "occupied_rooms" in returns:
        assert (sized.occupied_rooms <= np.fmin(sized.rooms, sized.overnight_stays) + 1e-6).all()
        assert ((sized.occupied_rooms > 0) == (sized.overnight_stays > 0)).all()
