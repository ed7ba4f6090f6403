"""The standing tables: each month and year to date, with intervals, the change on last year, and a status.

A year to date is shown only if every month in it is shown. It is then a sum of published figures, so subtracting one
month's year to date from the next tells nothing new. A change is shown only if both of its years are.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.balancing.draws import draw_count
from imputation_pipeline.hotels.questions import figures
from imputation_pipeline.hotels.questions.database import CONFIDENTIAL, FINAL, PROVISIONAL
from imputation_pipeline.hotels.questions.figures import RATES, Estimate
from imputation_pipeline.hotels.release.moving_days import calendar_note
from imputation_pipeline.hotels.release.rounding import rounded_to_add_up
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.schemas import empty, number, rule, table, text, typed

MONTH, YEAR_TO_DATE = PERIODS = ("month", "year_to_date")
BREAKDOWNS = ("total", "territory", "category", "stratum", "municipality", "residence", "origin")
COUNTED, OFFERED = ("arrivals", "overnight_stays"), ("establishments", "beds", "rooms")
INDICATORS = (*COUNTED, *RATES, "mean_stay", *OFFERED)
LEVELS, CHANGES = ["value", "low", "high"], ["change", "change_low", "change_high"]
KEY = ["month", "period", "breakdown", "group", "indicator"]
DECIMALS = 2
_SERIES = ["breakdown", "group"]

RELEASE = table(
    "release",
    "The standing tables of each month and year to date, rounded and protected for publication.",
    {
        "month": text("YYYY-MM."),
        "period": text("The month alone, or from January to its end.", values=PERIODS),
        "breakdown": text("What the groups are.", values=BREAKDOWNS),
        "group": text("The territory, category, residence or origin; `Total` for the whole survey."),
        "indicator": text("As in `aggregates`. `beds` and `rooms` are on offer on an average day.", values=INDICATORS),
        "value": number("Empty if confidential.", nullable=True, minimum=0),
        "low": number("Lower end of the 90% interval; empty for a method without intervals.", nullable=True, minimum=0),
        "high": number("Upper end of the 90% interval.", nullable=True, minimum=0),
        "change": number("On the year before, in per cent; for an occupancy rate, in points.", nullable=True),
        "change_low": number("Lower end of the change's 90% interval.", nullable=True),
        "change_high": number("Upper end of the change's 90% interval.", nullable=True),
        "status": text("Final once all its months are frozen.", values=[PROVISIONAL, FINAL, CONFIDENTIAL]),
        "note": text("What the calendar does to the change, such as a moved Easter.", nullable=True),
    },
    key=KEY,
    rules=[
        rule(
            "a confidential row has no figure",
            lambda rows: (rows.status != CONFIDENTIAL) | rows[LEVELS + CHANGES].isna().all(axis=1),
        ),
        rule("the interval holds the value", lambda rows: ~(rows.low > rows.value) & ~(rows.value > rows.high)),
    ],
)


def standing_tables(sums: pd.DataFrame, final: Collection[str], settings: Settings) -> pd.DataFrame:
    """The table `RELEASE`, from `RELEASE_SUMS` and the frozen months."""
    if sums.empty:
        return empty(RELEASE)
    keys, monthly = _on_grid(sums)
    year = [keys.breakdown, keys.group, keys.month.str[:4]]
    for name in COUNTED:
        monthly[f"rounded_{name}"] = rounded_to_add_up(monthly[name], keys)
    to_date = monthly.groupby(year).cumsum(skipna=False)
    listed = monthly.listed.groupby(year).cumsum() > 0

    periods = [_period(keys, rows).assign(period=name) for name, rows in zip(PERIODS, (monthly, to_date), strict=True)]
    rows = pd.concat([part[listed[part.index].to_numpy()] for part in periods], ignore_index=True)
    rows["note"] = _calendar_notes(rows, settings)
    return in_order(typed(with_status(rows, final), RELEASE))


def _calendar_notes(rows: pd.DataFrame, settings: Settings) -> pd.Series:
    """What the calendar does to each row's change. It does nothing to a change in capacity."""
    periods = list(zip(rows.month, rows.period, strict=True))
    notes = {(month, period): calendar_note(month, period != MONTH, settings) for month, period in set(periods)}
    note = pd.Series([notes[period] for period in periods], dtype="str")
    return note.where((note != "") & rows.change.notna() & ~rows.indicator.isin(OFFERED))


def with_status(rows: pd.DataFrame, final: Collection[str]) -> pd.DataFrame:
    """`rows` with the status that follows from the frozen months. A confidential row stays so."""
    whole_years = [month for month in final if set(_earlier_in_year(month)) <= set(final)]
    is_final = np.where(rows.period == MONTH, rows.month.isin(list(final)), rows.month.isin(whole_years))
    status = np.where(rows.status == CONFIDENTIAL, CONFIDENTIAL, np.where(is_final, FINAL, PROVISIONAL))
    return rows.assign(status=pd.array(status, dtype="str"))


def _earlier_in_year(month: str) -> list[str]:
    year, number = month.split("-")
    return [f"{year}-{earlier:02}" for earlier in range(1, int(number))]


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """By month and period, with the breakdowns and indicators in their usual order."""
    orders = {"breakdown": BREAKDOWNS, "indicator": INDICATORS}

    def rank(column: pd.Series) -> pd.Series:
        if column.name == "group":
            return column.replace("non_residents", "residents, non")
        return column.map(orders[column.name].index) if column.name in orders else column

    return rows.sort_values(KEY, key=rank, ignore_index=True)


def _on_grid(sums: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The keys and the sums of every group in every month of whole years.

    A group without a row had no open establishment or no guest. A month without its breakdown has no figures.
    """
    years = range(int(sums.month.min()[:4]), int(sums.month.max()[:4]) + 1)
    months = pd.DataFrame({"month": [f"{year}-{month:02}" for year in years for month in range(1, 13)]})
    series = sums.drop_duplicates(_SERIES, keep="last")[[*_SERIES, "residence"]].sort_values(_SERIES)
    keys = series.merge(months, how="cross")
    numbers = sums.select_dtypes(["number", "bool"]).astype(float).assign(listed=1.0)
    grid = numbers.set_axis(pd.MultiIndex.from_frame(sums[[*_SERIES, "month"]]))
    grid = grid.reindex(pd.MultiIndex.from_frame(keys[[*_SERIES, "month"]])).reset_index(drop=True)
    siblings_have = grid.notna().groupby([keys.breakdown, keys.month]).transform("any")
    grid = grid.mask(grid.listed.isna().to_numpy()[:, None] & siblings_have, 0)
    days = pd.PeriodIndex(keys.month, freq="M").days_in_month.to_numpy(float)
    return keys, grid.assign(days=days, months=1.0, listed=grid.listed.fillna(0))


def _period(keys: pd.DataFrame, sums: pd.DataFrame) -> pd.DataFrame:
    """A row for each row of the grid and each indicator that it has. The index is the grid's."""
    before = sums.groupby([keys.breakdown, keys.group]).shift(12)
    earlier, parts = _indicators(before), []
    for name, estimate in _indicators(sums).items():
        hidden, was_hidden = (_is_hidden(rows, name) for rows in (sums, before))
        value = _rounded(name, estimate, keys, sums)
        ends = _ends_around(value, estimate, 0 if name in (*COUNTED, *OFFERED) else DECIMALS)
        change = estimate.change_on(earlier[name], name in RATES)
        figured = np.column_stack([value, *ends, *np.round([change.value, *change.interval()], DECIMALS) + 0.0])
        figured[hidden], figured[was_hidden, len(LEVELS) :] = np.nan, np.nan
        rows = keys[["month", *_SERIES]].assign(indicator=name, status=np.where(hidden, CONFIDENTIAL, PROVISIONAL))
        parts.append(rows.join(pd.DataFrame(figured, columns=LEVELS + CHANGES))[~np.isnan(value)])
    return pd.concat(parts)


def _rounded(indicator: str, estimate: Estimate, keys: pd.DataFrame, sums: pd.DataFrame) -> np.ndarray:
    """Counts become whole numbers that add up to their totals, and rates keep `DECIMALS`."""
    if indicator in COUNTED:
        return sums[f"rounded_{indicator}"].to_numpy()
    if indicator in OFFERED:
        return rounded_to_add_up(pd.Series(estimate.value), keys).to_numpy()
    return estimate.value.round(DECIMALS)


def _indicators(sums: pd.DataFrame) -> dict[str, Estimate]:
    """The sums lack the reported parts, so no lower end stops at one and gives it away."""
    offered = {"establishments": (sums.establishments / sums.months).to_numpy()}
    offered |= figures.on_offer(sums, sums.days.to_numpy())
    certain = {
        name: Estimate(value, np.tile(value[:, None], min(draw_count(sums), 1))) for name, value in offered.items()
    }
    return figures.estimates(sums) | certain


def _is_hidden(sums: pd.DataFrame, indicator: str) -> np.ndarray:
    return ((sums.suppressed > 0) | ((sums.rooms_withheld > 0) & (indicator == "room_occupancy"))).to_numpy()


def _ends_around(rounded: np.ndarray, estimate: Estimate, decimals: int) -> list[np.ndarray]:
    """The interval's ends, at the same distances from the rounded value as from the exact one."""
    return [(rounded + (end - estimate.value)).round(decimals).clip(0) for end in estimate.interval()]
