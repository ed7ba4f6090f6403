"""The hotel model beyond nights by stratum: intervals for unplanned totals, and the other variables beside donors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, shared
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
    yield Figure(
        f"`{panel}`: true nights by origin and week inside their 90% interval", f"{_origin_coverage(model, truth):.1%}"
    )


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
