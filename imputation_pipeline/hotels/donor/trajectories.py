"""Step 1: a smooth trajectory per establishment (Goni, Tusell, Aramendi and Bárcena).

    x(t) = year(t) + weekday(t) + easter(t) + season(t) + error

The season is a periodic cubic smoothing spline. All series share one design, so they are solved together.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy.special import expit, logit

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, labelled, positions
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.schemas import checked

TERMS = pd.Index(["year", "weekday", "easter", "season"], dtype="str")
VARIABLES = pd.Index(["occupancy", "arrivals"], dtype="str")
SEASON_DAYS = 366
LEAP_DAY = 59
LOGIT_MARGIN = 0.01
"""Empty and full nights are moved this far inside (0, 1), where the logit is finite."""
RIDGE = 1e-8
"""Sets an effect to zero where no report bears on it, such as an Easter that was never surveyed."""


@dataclass(frozen=True, eq=False)
class Effects:
    """The fitted effects of n establishments, as arrays with a row for each."""

    fits: pd.DataFrame
    years: np.ndarray
    year: np.ndarray
    weekday: np.ndarray
    easter: np.ndarray
    season: np.ndarray

    def on(self, dates: pd.DatetimeIndex, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Fitted shares of capacity, days × establishments. Years outside the fit take the nearest year's effect."""
        if self.fits.empty:
            return np.empty((len(dates), 0))
        fit = self.fits.iloc[0]
        year = (dates.year.to_numpy() - self.years[0]).clip(0, len(self.years) - 1)
        values = self.season[rows].T[season_day(dates)]
        values += self.year[rows].T[year]
        values += self.weekday[rows].T[dates.day_of_week]
        values[is_easter(dates, fit.easter_before, fit.easter_after)] += self.easter[rows].T
        return expit(values) if fit.scale == "logit" else values

    def spans(self, dates: pd.DatetimeIndex, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Days × establishments: whether the day lies between the first and the last month with a report."""
        days = day_numbers(dates)[:, None]
        return (day_numbers(self.fits.first_day)[rows] <= days) & (days <= day_numbers(self.fits.last_day)[rows])


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Tables in the schemas `TRAJECTORIES` and `FITS`."""

    trajectories: pd.DataFrame
    fits: pd.DataFrame

    def effects(self, variable: str = "occupancy") -> Effects:
        fits = self.fits[self.fits.variable == variable].astype({"establishment_id": "str"})
        fits = fits.sort_values("establishment_id", ignore_index=True)
        table = self.trajectories
        unit = positions(table.establishment_id, pd.Index(fits.establishment_id))
        term = np.where(table.variable == variable, positions(table.term, TERMS), -1)
        level, effect = table.level.to_numpy(), table.effect.to_numpy()
        years = np.unique(level[term == 0])

        def spread(number: int, first: int, width: int) -> np.ndarray:
            grid, at = np.zeros((len(fits), width)), term == number
            grid[unit[at], level[at] - first] = effect[at]
            return grid

        year = spread(0, years[0] if len(years) else 0, len(years))
        return Effects(fits, years, year, spread(1, 1, 7), spread(2, 1, 1), spread(3, 1, SEASON_DAYS))


def season_day(dates: pd.DatetimeIndex) -> np.ndarray:
    """0 to 365, such that a calendar date has the same number in every year."""
    day = dates.day_of_year.to_numpy() - 1
    return day + ((day >= LEAP_DAY) & ~dates.is_leap_year)


def is_easter(dates: pd.DatetimeIndex, before: int, after: int) -> np.ndarray:
    years, which = np.unique(dates.year, return_inverse=True)
    sundays = np.array([easter(year) for year in years.tolist()], "datetime64[D]").astype(int)
    since = day_numbers(dates) - sundays[which]
    return (since >= -before) & (since <= after)


def fit_trajectories(survey: Survey, settings: Settings) -> Trajectories:
    """Fit room occupancy, or bed occupancy where an establishment's rooms are unknown."""
    occupancy, uses_rooms = _occupancy(survey.trusted, settings)
    series = {"occupancy": (occupancy, uses_rooms)}
    if settings.distance_arrivals:
        per_bed = survey.trusted.grid(lambda panel: panel.arrivals / panel.beds)[1:-1]
        series["arrivals"] = (per_bed, np.zeros_like(uses_rooms))
    parts = [
        _fit_variable(name, shares, of_rooms, survey.dates[1:-1], survey.ids, settings)
        for name, (shares, of_rooms) in series.items()
    ]
    effects, fits = (pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True))
    return Trajectories(checked(effects, schemas.TRAJECTORIES), checked(fits, schemas.FITS))


def _occupancy(survey: Survey, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Days × establishments, and for each establishment whether that is the occupancy of its rooms."""
    by_rooms = survey.grid(lambda panel: panel.occupied_rooms / panel.rooms)[1:-1]
    occupancy = survey.grid(lambda panel: panel.nights / panel.beds)[1:-1]
    uses_rooms = _count(by_rooms) >= np.maximum(settings.shortest_series, _count(occupancy) / 2)
    np.copyto(occupancy, by_rooms, where=uses_rooms)
    return occupancy, uses_rooms


def _count(shares: np.ndarray) -> np.ndarray:
    return len(shares) - np.isnan(shares).sum(axis=0)


def _fit_variable(
    variable: str, shares: np.ndarray, of_rooms: np.ndarray, dates: pd.DatetimeIndex, ids: pd.Index, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    units = np.flatnonzero(_count(shares) >= settings.shortest_series)
    values = shares if len(units) == len(ids) else shares[:, units]
    if settings.trajectory_scale == "logit":
        values = logit(values.clip(LOGIT_MARGIN, 1 - LOGIT_MARGIN))
    seen = ~np.isnan(values)
    years = np.unique(dates.year)
    effects, spline_df, residual_sd = _solve(np.where(seen, values, 0), seen, dates, settings)

    levels = [years, np.arange(1, 8), np.array([1]), np.arange(1, SEASON_DAYS + 1)]
    term = np.repeat(np.arange(len(TERMS), dtype=np.int8), [len(level) for level in levels])
    table = pd.DataFrame(
        {
            "establishment_id": labelled(np.repeat(units, len(term)), ids),
            "variable": labelled(np.full(effects.size, VARIABLES.get_loc(variable), np.int8), VARIABLES),
            "term": labelled(np.tile(term, len(units)), TERMS),
            "level": np.tile(np.concatenate(levels).astype(np.int16), len(units)),
            "effect": effects.ravel(),
        }
    )
    first, last = (dates.to_numpy()[at].astype("datetime64[M]") for at in (seen.argmax(0), -1 - seen[::-1].argmax(0)))
    fits = pd.DataFrame(
        {
            "establishment_id": ids[units],
            "variable": variable,
            "capacity": np.where(of_rooms[units], "rooms", "beds"),
            "scale": settings.trajectory_scale,
            "first_day": first.astype("datetime64[s]"),
            "last_day": ((last + 1).astype("datetime64[D]") - 1).astype("datetime64[s]"),
            "reported_days": seen.sum(axis=0),
            "easter_before": settings.easter_before,
            "easter_after": settings.easter_after,
            "spline_df": spline_df,
            "residual_sd": residual_sd,
        }
    )
    return table, fits.astype({"variable": "str", "capacity": "str", "scale": "str"})


def seasonal_basis(knots: int) -> np.ndarray:
    """Periodic cubic splines on equally spaced knots, 366 × (knots − 1), without the constant.

    They are rotated and scaled so that ∫ f″² is proportional to the sum of squared coefficients. 29 February lies
    halfway between its neighbours, and each column sums to zero over the other 365 days.
    """
    day = np.insert(np.arange(365.0), LEAP_DAY, LEAP_DAY - 0.5)
    offset = (day[:, None] * knots / 365 - np.arange(knots)) % knots
    bumps = _cubic_bump(offset)
    # The penalty is circulant, so sines and cosines of the knot number diagonalise it.
    angle = 2 * np.pi * np.arange(1, knots // 2 + 1) / knots
    penalty = (2 - 2 * np.cos(angle)) ** 2 * (2 + np.cos(angle)) / 3
    phase = np.arange(knots)[:, None] * angle
    waves = np.hstack([np.cos(phase), np.sin(phase)])[:, : knots - 1]
    basis = bumps @ (waves / np.linalg.norm(waves, axis=0) / np.sqrt(np.tile(penalty, 2)[: knots - 1]))
    return basis - np.delete(basis, LEAP_DAY, axis=0).mean(axis=0)


def _cubic_bump(x: np.ndarray) -> np.ndarray:
    """The cubic B-spline on the knots 0 to 4. It is written out, since SciPy's splines take long to import."""
    from_middle = np.abs(x - 2)
    return ((2 - from_middle).clip(0) ** 3 - 4 * (1 - from_middle).clip(0) ** 3) / 6


def _solve(
    values: np.ndarray, seen: np.ndarray, dates: pd.DatetimeIndex, settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Penalised least squares for every column of `values` (days × n, zero where not `seen`).

    Returns the effects (n × [years, 7 weekdays, Easter, 366 days]), the spline's degrees of freedom and the
    residual standard deviation.
    """
    years, year = np.unique(dates.year, return_inverse=True)
    contrasts = np.vstack([np.eye(6), -np.ones(6)])
    holiday = is_easter(dates, settings.easter_before, settings.easter_after)
    fixed = np.column_stack([np.eye(len(years))[year], contrasts[dates.day_of_week], holiday])
    basis, day = seasonal_basis(max(12, int(3 * settings.spline_df))), season_day(dates)
    count, p, k = values.shape[1], fixed.shape[1], basis.shape[1]

    # Cross-products, year by year: within one year, only that year's indicator is non-zero.
    fixed_fixed, fixed_spline = np.zeros((count, p, p)), np.zeros((count, p, k))
    visits = np.zeros((SEASON_DAYS, count))
    for number in range(len(years)):
        rows, active = np.flatnonzero(year == number), np.r_[number, len(years) : p]
        weight, part = seen[rows].astype(float), fixed[rows][:, active]
        fixed_fixed[:, active[:, None], active] += _weighted_products(weight, part, part)
        fixed_spline[:, active] += _weighted_products(weight, part, basis[day[rows]])
        visits[day[rows]] += weight
    spline_spline = _weighted_products(visits, basis, basis)
    fixed_values, spline_values = (values.T @ fixed)[..., None], (values.T @ basis[day])[..., None]

    # With the fixed effects partialled out, the smoother's eigenvalues give the penalty for the wanted df.
    inverse = np.linalg.inv(fixed_fixed + RIDGE * np.diag(np.r_[np.full(len(years), 1e-3), np.ones(7)]))
    projected = inverse @ fixed_spline
    gram = spline_spline - fixed_spline.mT @ projected
    moment = spline_values - projected.mT @ fixed_values
    spectrum = np.linalg.eigvalsh(gram).clip(0)
    calendar_month = pd.date_range("2000-01-01", periods=SEASON_DAYS).month.to_numpy()
    months_seen = ((calendar_month == np.arange(1, 13)[:, None]) @ visits > 0).sum(axis=0)
    penalty = _penalty_for(spectrum, settings.spline_df * months_seen / 12)
    spline = np.linalg.solve(gram + penalty[:, None, None] * np.eye(k), moment)
    coefficients = inverse @ fixed_values - projected @ spline

    explained = (coefficients * fixed_values).sum((1, 2)) + (spline * spline_values).sum((1, 2))
    squares = np.einsum("tn,tn->n", values, values) - explained - penalty * (spline**2).sum((1, 2))
    year_effect, weekday, holiday_effect = np.split(coefficients[..., 0], [len(years), p - 1], axis=1)
    reported_years = fixed_fixed[:, np.arange(len(years)), np.arange(len(years))] > 0
    for unit in np.flatnonzero(~reported_years.all(axis=1)):
        known = reported_years[unit]
        year_effect[unit] = np.interp(years, years[known], year_effect[unit, known])
    effects = np.hstack([year_effect, weekday @ contrasts.T, holiday_effect, spline[..., 0] @ basis.T])
    spline_df = (spectrum / (spectrum + penalty[:, None])).sum(axis=1)
    return effects, spline_df, np.sqrt(squares.clip(0) / visits.sum(axis=0))


def _weighted_products(weight: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Σₜ weight[t, n] · left[t, i] · right[t, j], as n × i × j."""
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return (weight.T @ products).reshape(weight.shape[1], left.shape[1], right.shape[1])


def _penalty_for(spectrum: np.ndarray, df: np.ndarray) -> np.ndarray:
    """λ with Σ d / (d + λ) = df for each row d of `spectrum`, by bisection on log λ."""
    low, high = np.full(len(df), -8.0), np.full(len(df), 22.0)
    for _ in range(36):
        middle = (low + high) / 2
        too_rough = (spectrum / (spectrum + np.exp(middle)[:, None])).sum(axis=1) > df
        low, high = np.where(too_rough, middle, low), np.where(too_rough, high, middle)
    return np.exp((low + high) / 2)
