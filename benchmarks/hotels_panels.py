"""Hotel surveys: the error of each method on real daily panels, beside that of expansion factors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, shared
from imputation_pipeline import hotels

PANELS = {
    "portugal_room_types": "Two hotels cut by room type",
    "portugal_segments": "Two hotels cut by market segment",
    "toronto_shelters": "Toronto's shelters",
    "chicago_stations": "Chicago's stations",
}
UNIT, NIGHTS = "establishment_id", "overnight_stays"
KEY = [UNIT, "date"]
FRAME = [UNIT, "stratum", "territory", "municipality", "category", "rooms", "beds"]
FIRST_DAY, SEEDS = "2013-01-01", (1, 2)
METHODS = {"model": "`model` (the default)", "donor": "`donor` (the published method)"}
LEVELS = {"day": "a hidden day", "total": "a stratum's monthly total"}
MOST_ERROR = {("model", "day"): 0.29, ("model", "total"): 0.2, ("donor", "day"): 0.75, ("donor", "total"): 0.65}
"""As a share of the error of expansion factors."""


def accuracy() -> Iterator[Figure]:
    """No public daily panel of many hotels exists. The four panels here are two real hotels cut into parts in two ways,
    Toronto's shelters and Chicago's stations. Each panel is turned into a survey twice, with different random weeks.
    The largest tenth of its units report every day, the others report one week a month, and one monthly return in
    twenty never comes.

    The error is the sum of the absolute errors in nights, as a share of the true nights. It is averaged geometrically
    over the eight surveys. The peer, expansion factors, gives each hidden day the bed occupancy that was reported in
    its stratum and month.
    """
    scores = pd.DataFrame([score for panel in PANELS for seed in SEEDS for score in _scores(panel, seed)])
    for method, name in METHODS.items():
        for level, words in LEVELS.items():
            errors, most = _mean_errors(scores, method, level), MOST_ERROR[method, level]
            yield _error_row(f"{name}: error of {words}", errors, most, f"{method}_{level}")
    for panel, words in PANELS.items():
        what = f"{words}: error of a hidden day with `model`"
        yield _error_row(what, _mean_errors(scores[scores.panel == panel], "model", "day"), 1, panel)

    coverage = scores[scores.method == "model"].groupby("panel").coverage.mean()
    yield Figure(
        "`model`: coverage of the strata's monthly totals",
        f"{coverage.mean():.1%}, and {coverage.min():.1%} on the worst panel",
        "Stated level: 90%",
        floor="86% to 94%, and 80% on the worst panel",
        met=bool(0.86 <= coverage.mean() <= 0.94 and coverage.min() >= 0.8),
    )
    broken = int(scores.broken.sum())
    what = "Both methods: days on which the nights before, plus arrivals, minus departures, differ from the nights"
    yield Figure(what, str(broken), floor="none", met=not broken)


def _error_row(what: str, errors: tuple[float, float], most: float, quote: str) -> Figure:
    ours, peer = errors
    gain = f"{1 - ours / peer:.0%}"
    return Figure(
        what,
        f"{ours:.1%} ({gain} smaller)",
        f"Expansion factors: {peer:.1%}",
        floor=f"at most {most} of the peer's",
        met=ours <= most * peer,
        quoted={f"hotels_{quote}_gain": gain},
    )


def _mean_errors(scores: pd.DataFrame, method: str, level: str) -> tuple[float, float]:
    """Of a method, and of expansion factors."""
    means = np.exp(np.log(scores[level]).groupby(scores.method).mean())
    return float(means[method]), float(means["expansion"])


def _scores(panel: str, seed: int) -> Iterator[dict[str, object]]:
    frame, truth = load_panel(panel)
    returns = one_week_a_month(truth, frame, seed)
    days = truth.groupby(KEY, as_index=False)[NIGHTS].sum().merge(frame[[UNIT, "stratum", "beds"]])
    days["month"] = days.date.dt.strftime("%Y-%m")
    days["is_hidden"] = ~pd.MultiIndex.from_frame(days[KEY]).isin(pd.MultiIndex.from_frame(returns[KEY]))

    yield {"panel": panel, "method": "expansion", **_errors(days, _expanded(days))}
    for method in METHODS:
        result = hotels.impute(frame, returns, _closed_days(days), settings=hotels.Settings(method=method))
        filled = days[KEY].merge(result.days.astype({UNIT: "str"}), how="left", on=KEY)[NIGHTS]
        score = {"panel": panel, "method": method, "broken": _broken(result.days), **_errors(days, filled)}
        yield score | ({"coverage": _coverage(days, result.aggregates)} if method == "model" else {})


def load_panel(panel: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The frame, and the true figures of every open day from 2013 on."""
    folder = shared("data", "hotels", panel)
    frame = pd.read_csv(folder / "establishments.csv", dtype={"municipality": str})[FRAME]
    truth = pd.read_parquet(folder / "truth.parquet").astype({"date": "datetime64[s]", UNIT: "str"})
    truth = truth[truth.date >= FIRST_DAY].drop(columns="beds_available", errors="ignore").dropna(axis=1, how="all")
    return frame[frame[UNIT].isin(truth[UNIT])], truth


def one_week_a_month(truth: pd.DataFrame, frame: pd.DataFrame, seed: int = 1) -> pd.DataFrame:
    """The largest tenth report daily, the others seven days in a row; one monthly return in twenty never comes."""
    rng = np.random.default_rng(seed)
    month = truth.groupby([truth.establishment_id, truth.date.dt.to_period("M")]).ngroup().to_numpy()
    first = 1 + (rng.random(month.max() + 1)[month] * (truth.date.dt.days_in_month - 6)).astype(int)
    daily = truth.establishment_id.isin(frame.establishment_id[frame.beds >= frame.beds.quantile(0.9)])
    return truth[(daily | (truth.date.dt.day - first).between(0, 6)) & (rng.random(month.max() + 1) >= 0.05)[month]]


def _closed_days(days: pd.DataFrame) -> pd.DataFrame:
    """A closure of one day for each day on which the panel has no figure."""
    nights = days.pivot(index="date", columns=UNIT, values=NIGHTS).asfreq("D").stack()
    closed = nights[nights.isna()].reset_index()
    return pd.DataFrame({UNIT: closed[UNIT], "first_day": closed.date, "last_day": closed.date})


def _expanded(days: pd.DataFrame) -> pd.Series:
    """Nights by expansion factors. A stratum in which nobody reported takes the month's occupancy in all strata."""
    reported = days[~days.is_hidden]
    by_stratum, overall = (reported.groupby(by)[[NIGHTS, "beds"]].sum() for by in (["stratum", "month"], "month"))
    occupancy = days.join((by_stratum[NIGHTS] / by_stratum.beds).rename("rate"), on=["stratum", "month"]).rate
    occupancy = occupancy.fillna(days.month.map(overall[NIGHTS] / overall.beds))
    return (occupancy * days.beds).where(days.is_hidden, days[NIGHTS])


def _errors(days: pd.DataFrame, filled: pd.Series) -> dict[str, float]:
    error = filled.astype(float) - days[NIGHTS].astype(float)
    if error.isna().any():
        raise ValueError("an open day was left empty")
    return {
        "day": error.abs().sum() / days[NIGHTS][days.is_hidden].sum(),
        "total": error.groupby([days.stratum, days.month]).sum().abs().sum() / days[NIGHTS].sum(),
    }


def _coverage(days: pd.DataFrame, aggregates: pd.DataFrame) -> float:
    """Totals without a hidden day do not count."""
    true = days.groupby(["stratum", "month"]).agg(true=(NIGHTS, "sum"), is_hidden=("is_hidden", "any"))
    totals = aggregates.astype({"stratum": "str", "month": "str"}).merge(true[true.is_hidden].reset_index())
    return float(totals.true.between(totals.overnight_stays_low, totals.overnight_stays_high).mean())


def _broken(days: pd.DataFrame) -> int:
    """Only two open days in a row are compared, and only in panels that have arrivals and departures."""
    before = days.groupby(UNIT)[["date", NIGHTS]].shift()
    imbalance = before[NIGHTS] + days.arrivals - days.departures - days[NIGHTS]
    return int((imbalance[days.date - before.date == pd.Timedelta(days=1)].abs() > 1e-4).sum())
