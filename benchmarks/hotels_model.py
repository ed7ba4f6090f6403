"""The hotel model beyond nights by stratum: intervals, other variables, monthly totals and special days."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, shared
from benchmarks.hotels_editing import stressed
from imputation_pipeline import hotels
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_count, draw_values
from imputation_pipeline.hotels.balancing.draws_by_origin import origin_draws
from imputation_pipeline.hotels.results.intervals import interval

KEY = ["establishment_id", "date"]
FRAME = ["establishment_id", "stratum", "territory", "municipality", "category", "rooms", "beds"]
WORDS = {"overnight_stays": "nights", "arrivals": "arrivals", "occupied_rooms": "occupied rooms"}


def accuracy() -> Iterator[Figure]:
    yield from _simulated_coverage()
    for panel in ("portugal_room_types", "portugal_segments"):
        yield from _beside_donors(panel)
    yield from _stress_cases()
    yield _noisy_coverage()


def _stress_cases() -> Iterator[Figure]:
    cases = ["base", "monthly_totals", "festival", "listed_festival", "same_week", "holidays"]
    chicago, toronto = stressed("chicago_stations", cases), stressed("toronto_shelters", cases[:2])
    ratios = [score["monthly_totals"] / score["base"] for score in (toronto, chicago)]
    yield Figure(
        "Those who answer also give the month's total: error of stratum-month totals, as a ratio to that without",
        "Toronto {:.2f}, Chicago {:.2f}".format(*ratios),
        "at most 0.4",
        max(ratios) <= 0.4,
    )
    for case, listed, limit in (("festival", "no file lists", 20), ("listed_festival", "`events.csv` lists", 6)):
        what = f"Chicago with a yearly festival in each town, which {listed}: bias of its imputed days"
        yield Figure(what, f"{chicago[case]:+.1f}%", f"within {limit}%", abs(chicago[case]) <= limit)
    what = "Chicago, if all report days 8 to 14: true stratum-month totals inside their 90% interval"
    yield Figure(what, f"{chicago['same_week']:.1f}%", "at least 82%", chicago["same_week"] >= 82)
    what = "Chicago: error of hidden days at Christmas and New Year, as a ratio to that of all hidden days"
    yield Figure(what, f"{chicago['holidays']:.2f}")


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
    what = f"{count} small, noisy simulated units: true stratum-month totals inside their 90% interval"
    return Figure(what, f"{share:.1%}", "85% to 95%", 0.85 <= share <= 0.95)


def _simulated_coverage() -> Iterator[Figure]:
    survey = hotels.simulate(200, 6, 36)
    result = hotels.impute(survey.establishments, survey.returns, survey.closures, survey.neighbours)
    places = survey.establishments.drop_duplicates("establishment_id").set_index("establishment_id")
    truth = _plain(survey.truth)
    days = _plain(result.draws).merge(_plain(result.days)).merge(_totals(truth), on=KEY, suffixes=("", "_true"))
    days = days.join(places[["municipality", "stratum"]], on="establishment_id")
    what = "200 simulated hotels, 3 years: true totals inside their 90% interval, "

    shares = {name: _coverage(days, name, "municipality", "W") for name in DRAWN}
    text = ", ".join(f"{WORDS[name]} {share:.1%}" for name, share in shares.items())
    met = all(0.85 <= share <= 0.95 for share in shares.values())
    yield Figure(what + "by municipality and week", text, "85% to 95%", met)
    text = ", ".join(f"{WORDS[name]} {_coverage(days, name, 'stratum', 'M'):.1%}" for name in DRAWN)
    yield Figure(what + "by stratum and month", text)
    yield Figure(what + "by origin and week", f"nights {_origin_coverage(result, truth):.1%}")


def _beside_donors(panel: str) -> Iterator[Figure]:
    folder = shared("data", "hotels", panel)
    frame = pd.read_csv(folder / "establishments.csv", dtype={"municipality": str})[FRAME]
    truth = _plain(pd.read_parquet(folder / "truth.parquet").astype({"date": "datetime64[s]"}))
    returns = one_week_a_month(truth, frame)
    model, donor = (hotels.impute(frame, returns, settings=hotels.Settings(method=name)) for name in ("model", "donor"))
    ratios = {
        WORDS[name]: _error(model.days, _totals(truth), name) / _error(donor.days, _totals(truth), name)
        for name in DRAWN[1:]
    }
    ratios["nights by origin"] = _error(model.origins, truth, DRAWN[0]) / _error(donor.origins, truth, DRAWN[0])
    yield Figure(
        f"`{panel}`: the model's daily error as a ratio to the donor method's",
        ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items()),
        "at most 1",
        max(ratios.values()) <= 1,
    )
    share = _origin_coverage(model, truth)
    what = f"`{panel}`: true nights by origin and week inside their 90% interval"
    yield Figure(what, f"{share:.1%}", "at least 85%", share >= 0.85)


def one_week_a_month(truth: pd.DataFrame, frame: pd.DataFrame, seed: int = 1) -> pd.DataFrame:
    """The largest tenth report daily, the others seven days in a row; one monthly return in twenty never comes."""
    rng = np.random.default_rng(seed)
    month = truth.groupby([truth.establishment_id, truth.date.dt.to_period("M")]).ngroup().to_numpy()
    first = 1 + (rng.random(month.max() + 1)[month] * (truth.date.dt.days_in_month - 6)).astype(int)
    daily = truth.establishment_id.isin(frame.establishment_id[frame.beds >= frame.beds.quantile(0.9)])
    return truth[(daily | (truth.date.dt.day - first).between(0, 6)) & (rng.random(month.max() + 1) >= 0.05)[month]]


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
