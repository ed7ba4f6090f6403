"""Monthly indicators (Regulation (EU) 692/2011) and imputation rates, by stratum, by territory and overall."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, or_else, positions, ratio
from imputation_pipeline.hotels.balancing.draws import draw_count, draw_values
from imputation_pipeline.hotels.editing.edit_notes import is_resident
from imputation_pipeline.hotels.results.intervals import interval
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import UNKNOWN_ORIGIN, Adjustment, Source, adjustment_flags
from imputation_pipeline.schemas import Schema, checked, typed
from imputation_pipeline.spill import release_pages

UNWEIGHTED = ("open_days", "unreported_days", "nonresponse_days")
"""These describe the fieldwork, so they count the sample. Every other sum is grossed up by the frame's weights."""


@dataclass(frozen=True, eq=False)
class Aggregates:
    """Tables in the schemas `AGGREGATES`, `TERRITORIES` and `OVERALL`."""

    aggregates: pd.DataFrame
    territories: pd.DataFrame
    overall: pd.DataFrame


def aggregate(
    survey: Survey, days: pd.DataFrame, origins: pd.DataFrame | None, draws: pd.DataFrame | None, settings: Settings
) -> Aggregates:
    """Sum the whole months that `days` holds. Each month is summed on its own, so any run of months will do."""
    frame = survey.frame
    resident = is_resident(survey.origins, settings)
    sums: dict[str, list[np.ndarray]] = {}
    months = []
    errors = []
    for month, rows, by_origin, drawn in _by_month(days, origins if resident.any() else None, draws):
        months.append(str(month))
        for name, values in _period_sums(survey, month, rows, by_origin, resident, settings).items():
            sums.setdefault(name, []).append(values if name in UNWEIGHTED else values * frame.weights)
        errors.append(_period_errors(survey, month, rows, drawn) * frame.weights[:, None].astype(np.float32))
        release_pages()

    periods = len(frame.establishments)
    table = pd.DataFrame({name: np.concatenate(parts) for name, parts in sums.items()})
    table["month"] = np.repeat(months, periods)
    for name in ("establishment_id", "stratum", "territory"):
        table[name] = frame.establishments[name].fillna("unknown").array.take(np.tile(np.arange(periods), len(months)))
    table = table[table.open_days.gt(0)] if months else table
    error = np.concatenate(errors)[table.index] if months else np.empty((0, 0))
    return Aggregates(
        _indicators(table, error, ["stratum", "month"], schemas.AGGREGATES),
        _indicators(table, error, ["territory", "month"], schemas.TERRITORIES),
        _indicators(table, error, ["month"], schemas.OVERALL),
    )


def _by_month(
    days: pd.DataFrame, origins: pd.DataFrame | None, draws: pd.DataFrame | None
) -> Iterator[tuple[pd.Period, pd.DataFrame, pd.DataFrame | None, pd.DataFrame | None]]:
    def by_date(table: pd.DataFrame) -> pd.DataFrame:
        return table if table.date.is_monotonic_increasing else table.sort_values("date", kind="stable")

    def within(table: pd.DataFrame, month: pd.Period) -> pd.DataFrame:
        dates = table.date.to_numpy()
        bounds = np.array([month.ordinal, month.ordinal + 1], "datetime64[M]").astype(dates.dtype)
        return table.iloc[slice(*np.searchsorted(dates, bounds))]

    if days.empty:
        return
    days, others = by_date(days), [None if table is None else by_date(table) for table in (origins, draws)]
    for month in pd.period_range(days.date.iloc[0], days.date.iloc[-1], freq="M"):
        if len(rows := within(days, month)):
            by_origin, drawn = (None if table is None else within(table, month) for table in others)
            yield month, rows, by_origin, drawn


def _period_sums(
    survey: Survey,
    month: pd.Period,
    rows: pd.DataFrame,
    by_origin: pd.DataFrame | None,
    resident: np.ndarray,
    settings: Settings,
) -> dict[str, np.ndarray]:
    """One month's sums for each row of the frame. A sum over a figure that is empty is empty."""
    frame, span = survey.frame, survey.rows_of(month)
    periods, open_period = len(frame.establishments), survey.panel(span).open_period.astype(np.intp) + 1

    def period_of(table: pd.DataFrame) -> np.ndarray:
        return open_period.take(_cells(survey, span, table))

    def total(period: np.ndarray, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(period, values, periods + 1)[1:]

    period, flags = period_of(rows), adjustment_flags(rows.adjustments)
    nights, arrivals, rooms = (rows[name].to_numpy() for name in ("overnight_stays", "arrivals", "occupied_rooms"))
    unreported = (rows.source != Source.observed.name).to_numpy()
    open_days, unreported_days = total(period, None), total(period, unreported)

    def imputed(values: np.ndarray, from_ratio: Adjustment, fitted: Adjustment) -> np.ndarray:
        """What a monthly total fixes counts as reported, since these sums are of whole months."""
        return total(period, values * ((unreported | (flags & from_ratio.value > 0)) & (flags & fitted.value == 0)))

    room_days = open_days * or_else(frame.establishments.rooms.to_numpy(), 0)
    occupied = total(period, rooms)
    sums = {
        "open_days": open_days,
        "unreported_days": unreported_days,
        "nonresponse_days": _nonresponse(survey, month, open_days, unreported_days, settings),
        "bed_days": open_days * frame.establishments.beds.to_numpy(),
        "room_days": room_days,
        "overnight_stays": total(period, nights),
        "arrivals": total(period, arrivals),
        "occupied_rooms": occupied,
        "occupied_known_rooms": np.where(room_days > 0, occupied, 0),
        "imputed_nights": imputed(nights, Adjustment(0), Adjustment.nights_fitted_to_total),
        "imputed_arrivals": imputed(arrivals, Adjustment.arrivals_from_ratio, Adjustment.arrivals_fitted_to_total),
        "imputed_rooms": imputed(rooms, Adjustment.rooms_from_ratio, Adjustment.rooms_fitted_to_total),
    }
    if by_origin is not None:
        period, origin = period_of(by_origin), positions(by_origin.origin, survey.origins)
        abroad = ~resident & (survey.origins != UNKNOWN_ORIGIN)
        for name in ("arrivals", "overnight_stays"):
            for group, member in (("residents", resident), ("non_residents", abroad)):
                counts = total(period, by_origin[name].to_numpy() * member[origin])
                sums[f"{name}_{group}"] = np.where(np.isnan(sums[name]), np.nan, counts)
    return sums


def _period_errors(survey: Survey, month: pd.Period, rows: pd.DataFrame, draws: pd.DataFrame | None) -> np.ndarray:
    """Rows of the frame × draws: a draw's nights less the estimate's. NaN where an imputed day has no draws."""
    count, periods, span = draw_count(draws), len(survey.frame.establishments), survey.rows_of(month)
    if draws is None:
        return np.empty((periods, 0))
    period = survey.whole.period[span].ravel()
    estimate, drawn = np.zeros(len(period)), _cells(survey, span, draws)
    estimate[_cells(survey, span, rows)] = rows.overnight_stays.to_numpy()
    members = csr_array((np.ones(len(drawn)), (period[drawn].clip(0), np.arange(len(drawn)))), (periods, len(drawn)))
    errors = members @ (draw_values(draws, "overnight_stays", count) - estimate[drawn, None].astype(np.float32))
    undrawn = survey.whole.missing[span].flatten()
    undrawn[drawn] = False
    errors[period[undrawn]] = np.nan
    return errors.astype(np.float32)


def _cells(survey: Survey, span: slice, table: pd.DataFrame) -> np.ndarray:
    """Each row's place among the span's days × establishments."""
    day = day_numbers(table.date) - (survey.first_day + span.start)
    return day * len(survey.ids) + positions(table.establishment_id, survey.ids)


def _nonresponse(
    survey: Survey, month: pd.Period, open_days: np.ndarray, unreported: np.ndarray, settings: Settings
) -> np.ndarray:
    """Days asked for and not accepted. A daily reporter is asked for every open day, the others for `days_asked`.

    An establishment that gives totals and never a day is asked for its total alone, which stands for all its days.
    """
    unit = survey.frame.units
    opened, missed = (np.bincount(unit, days, len(survey.ids)) for days in (open_days, unreported))
    asked = np.where(survey.reports_daily, opened, np.minimum(opened, settings.days_asked))
    has_total = survey.has_total[month.ordinal - survey.months[0].ordinal]
    asked = np.where(survey.reports_totals_only, opened * ~has_total, asked)
    return unreported * ratio(np.maximum(asked - (opened - missed), 0), missed, 0)[unit]


def _indicators(sums: pd.DataFrame, errors: np.ndarray, by: list[str], schema: Schema) -> pd.DataFrame:
    if sums.empty:
        return typed(pd.DataFrame(), schema)
    groups = sums.groupby(by)
    total = groups.sum(numeric_only=True, skipna=False)

    def share(above: str, below: str) -> np.ndarray:
        return ratio(total[above].to_numpy(), total[below].to_numpy())

    def imputed(above: str, below: str) -> np.ndarray:
        return np.where(total[below] == 0, 0, share(above, below))

    members = csr_array((np.ones(len(sums)), (groups.ngroup().to_numpy(), np.arange(len(sums)))))
    nights = total.overnight_stays.to_numpy()
    low, high = interval(nights, nights[:, None] + members @ errors, (nights - total.imputed_nights.to_numpy()).clip(0))
    table = total.assign(
        overnight_stays_low=low,
        overnight_stays_high=high,
        establishments=groups.establishment_id.nunique(),
        bed_occupancy=100 * share("overnight_stays", "bed_days"),
        room_occupancy=100 * share("occupied_known_rooms", "room_days"),
        mean_stay=share("overnight_stays", "arrivals"),
        imputed_share=imputed("imputed_nights", "overnight_stays"),
        arrivals_imputed_share=imputed("imputed_arrivals", "arrivals"),
        occupied_rooms_imputed_share=imputed("imputed_rooms", "occupied_rooms"),
        imputed_days_share=share("unreported_days", "open_days"),
        nonresponse_share=share("nonresponse_days", "open_days"),
        design_share=(share("unreported_days", "open_days") - share("nonresponse_days", "open_days")).clip(0),
    )
    return checked(typed(table.reset_index(), schema), schema)
