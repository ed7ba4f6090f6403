"""The hotel model beyond nights by stratum: intervals, other variables, monthly totals and special days."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, coverage
from benchmarks.hotels_editing import stressed
from benchmarks.hotels_panels import KEY, PANELS, load_panel, one_week_a_month
from imputation_pipeline import hotels
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_count, draw_values
from imputation_pipeline.hotels.balancing.draws_by_origin import origin_draws
from imputation_pipeline.hotels.results.intervals import interval

WORDS = {"overnight_stays": "nights", "arrivals": "arrivals", "occupied_rooms": "occupied rooms"}


def accuracy() -> Iterator[Figure]:
    """These rows score the default method on smaller totals, on the variables besides nights, and on special days. The
    simulated hotels are 200, over three years. The real panels are turned into surveys as described above.
    """
    yield from _simulated_coverage()
    yield _noisy_coverage()
    for panel in ("portugal_room_types", "portugal_segments"):
        yield from _beside_donors(panel)
    yield from _stress_cases()


def _stress_cases() -> Iterator[Figure]:
    cases = ["base", "monthly_totals", "festival", "listed_festival", "same_week", "holidays"]
    chicago, toronto = stressed("chicago_stations", cases), stressed("toronto_shelters", cases[:2])
    ratios = [score["monthly_totals"] / score["base"] for score in (toronto, chicago)]
    yield Figure(
        "Each unit that answers also gives its month's total: error of the strata's monthly totals",
        "{:.2f} in Toronto, {:.2f} in Chicago".format(*ratios),
        "Ours without those totals: 1",
        floor="at most 0.4",
        met=max(ratios) <= 0.4,
    )
    for case, listed, limit in (("festival", "no file lists", 20), ("listed_festival", "`events.csv` lists", 6)):
        what = f"Chicago, with a yearly festival in each town that {listed}: bias of the festival's imputed days"
        yield Figure(what, f"{chicago[case]:+.1f}%", floor=f"within {limit}%", met=abs(chicago[case]) <= limit)
    what = "Chicago, if every weekly return covers days 8 to 14: coverage of the strata's monthly totals"
    yield coverage(what, chicago["same_week"] / 100, 90, 0.82)
    what = "Chicago: error of the hidden days at Christmas and New Year"
    yield Figure(what, f"{chicago['holidays']:.2f}", "Ours on all hidden days: 1")


def _noisy_coverage() -> Figure:
    """Small units whose days are mostly noise, with a daily shock for each stratum and each town."""
    rng, dates, count = np.random.default_rng(1), pd.date_range("2022-01-01", "2023-06-30"), 829
    town = rng.integers(60, size=count)
    shocks = rng.normal(0, 0.15, (2, len(dates), 60))
    week = np.array([-0.2, -0.15, -0.05, -0.1, 0.2, 0.3, 0.1])[dates.day_of_week, None] * rng.uniform(0, 2, count)
    drift = rng.normal(0, 0.008, (len(dates), count)).cumsum(axis=0)
    noise = shocks[0][:, town] + shocks[1][:, town // 6] + rng.normal(0, 0.3, drift.shape)
    nights = rng.poisson(np.exp(rng.normal(2.5, 0.6, count) + week + drift + noise))
    names = pd.Index([f"U{number}" for number in range(count)], name=KEY[0])
    frame = pd.DataFrame({KEY[0]: names, "stratum": town // 6, "municipality": town, "beds": nights.max(axis=0)})
    truth = pd.DataFrame(nights, dates.rename("date"), names).stack().rename(DRAWN[0]).reset_index()
    totals = hotels.impute(frame, one_week_a_month(truth, frame)).aggregates
    true = truth.merge(frame).groupby(["stratum", truth.date.dt.to_period("M")]).overnight_stays.sum().to_numpy()
    share = float(((totals.overnight_stays_low <= true) & (true <= totals.overnight_stays_high)).mean())
    what = f"{count} small and noisy simulated units: coverage of the strata's monthly totals"
    return coverage(what, share, 90, 0.85, 0.95)


def _simulated_coverage() -> Iterator[Figure]:
    survey = hotels.simulate(200, 6, 36)
    result = hotels.impute(survey.establishments, survey.returns, survey.closures, survey.neighbours)
    places = survey.establishments.drop_duplicates("establishment_id").set_index("establishment_id")
    truth = _plain(survey.truth)
    days = _plain(result.draws).merge(_plain(result.days)).merge(_totals(truth), on=KEY, suffixes=("", "_true"))
    days = days.join(places[["municipality", "stratum"]], on="establishment_id")

    what = "Simulated hotels: coverage of the"
    for area, period, words in (("municipality", "W", "municipalities' weekly"), ("stratum", "M", "strata's monthly")):
        shares = {WORDS[name]: _coverage(days, name, area, period) for name in DRAWN}
        text = ", ".join(f"{share:.1%} for {name}" for name, share in shares.items())
        met = all(0.85 <= share <= 0.95 for share in shares.values())
        yield Figure(f"{what} {words} totals", text, "Stated level: 90%", floor="85% to 95%", met=met)
    yield coverage(f"{what} weekly nights by origin", _origin_coverage(result, truth), 90, 0.85)


def _beside_donors(panel: str) -> Iterator[Figure]:
    frame, truth = load_panel(panel)
    truth, words = _plain(truth), PANELS[panel]
    returns = one_week_a_month(truth, frame)
    model, donor = (hotels.impute(frame, returns, settings=hotels.Settings(method=name)) for name in ("model", "donor"))
    ratios = {
        WORDS[name]: _error(model.days, _totals(truth), name) / _error(donor.days, _totals(truth), name)
        for name in DRAWN[1:]
    }
    ratios["nights by origin"] = _error(model.origins, truth, DRAWN[0]) / _error(donor.origins, truth, DRAWN[0])
    yield Figure(
        f"{words}: error of a hidden day",
        ", ".join(f"{ratio:.2f} for {name}" for name, ratio in ratios.items()),
        "The `donor` method: 1",
        floor="at most 1",
        met=max(ratios.values()) <= 1,
    )
    yield coverage(f"{words}: coverage of the weekly nights by origin", _origin_coverage(model, truth), 90, 0.85)


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({name: "str" for name in ("establishment_id", "origin") if name in table})


def _totals(truth: pd.DataFrame) -> pd.DataFrame:
    return truth.groupby(KEY, as_index=False)[list(DRAWN)].sum()


def _error(filled: pd.DataFrame, truth: pd.DataFrame, name: str) -> float:
    key = [*KEY, "origin"] if "origin" in filled else KEY
    return float(_plain(filled).set_index(key)[name].sub(truth.set_index(key)[name], fill_value=0).abs().sum())


def _coverage(rows: pd.DataFrame, name: str, area: str, period: str) -> float:
    totals = rows.groupby([area, rows.date.dt.to_period(period)]).sum(numeric_only=True)
    low, high = interval(totals[name].to_numpy(), draw_values(totals, name, draw_count(totals)))
    return float(totals[f"{name}_true"].between(low - 1e-6, high + 1e-6).mean())


def _origin_coverage(result: hotels.Result, truth: pd.DataFrame) -> float:
    drawn = _plain(origin_draws(result.origins, result.draws, result.settings.seed))
    imputed = truth.merge(_plain(result.draws[KEY]))
    rows = drawn.merge(imputed, how="outer", on=[*KEY, "origin"], suffixes=("", "_true"))
    return _coverage(rows, "overnight_stays", "origin", "W")
