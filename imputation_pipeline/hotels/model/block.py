"""One fitted block of years, and each month's proposal from it."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import ratio
from imputation_pipeline.hotels.balancing.bounded import before_cut
from imputation_pipeline.hotels.balancing.proposal import Proposal, Uncertainty
from imputation_pipeline.hotels.donor.trajectories import Effects
from imputation_pipeline.hotels.model.calibration import widening
from imputation_pipeline.hotels.model.conditioning import Conditioning, season_of_totals
from imputation_pipeline.hotels.model.errors import draw_errors
from imputation_pipeline.hotels.model.fit import fit_window
from imputation_pipeline.hotels.model.ratios import arrivals_per_night, rooms_per_night
from imputation_pipeline.hotels.model.regressors import build_regressors
from imputation_pipeline.hotels.model.special_days import SpecialEffects, special_effects
from imputation_pipeline.hotels.model.thin_days import common_errors
from imputation_pipeline.hotels.model.window import Window, days_of
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import Source
from imputation_pipeline.spill import release_heap

PARTS = {
    "usual_level": "the establishment's usual level in these years",
    "trajectory": "the trajectories (usual patterns) of this establishment and of similar ones",
    "calendar": "how its weekdays, seasons and Easter differ from those trajectories",
    "special_days": "a public holiday, a listed event, or a peak that its town has every year",
    "other_establishments": "what other establishments reported on and around the day",
    "own_reports": "its own reports before and after the day",
    "monthly_totals": "its own monthly totals, and the season in those of the others",
    "limits": "the adjustment that keeps the sum between no guests and a full house",
    "std_error": "the standard error of the model's estimate",
}
"""The model's columns in the table `proposals`, in overnight stays. All but the last add up to the proposal."""

ERROR_MARGIN = pd.DateOffset(months=3)
SPREAD_DRAWS = 16
"""A day's standard error is measured on this many draws, however many are kept."""


def part_names(survey: Survey, settings: Settings) -> list[str]:
    """The `PARTS` that this survey's proposals have."""
    applies = {"std_error": settings.imputations, "monthly_totals": len(survey.frame.monthly_totals)}
    return [name for name in PARTS if applies.get(name, True)]


class Block:
    def __init__(self, survey: Survey, first_year: int, window: Window, effects: Effects, settings: Settings) -> None:
        self.survey, self.window, self.count = survey, window, settings.imputations
        self.arrivals = arrivals_per_night(window, survey.rates.arrivals_per_night) if survey.has_flows else None
        self.rooms = rooms_per_night(window, survey.rates.rooms_per_night) if survey.has_rooms else None
        release_heap()
        has_totals = ~np.isnan(window.total_occupancy).all(axis=0)
        self.part_names = part_names(survey, settings)
        special = special_effects(window, settings)
        self.offsets = {"special_days": special.effect}
        """Parts that are settled before the fit, as grids in standard units."""
        if has_totals.any():
            self.offsets["monthly_totals"] = season_of_totals(window)
        for offset in self.offsets.values():
            window.take_out(offset)
        self.regressors = build_regressors(window, effects, settings)
        release_heap()
        self.fit = fit_window(window, self.regressors, settings.cores)
        release_heap()
        self.has_reports = window.known.any(axis=0) | has_totals
        self.drawn_days = days_of(survey, first_year, ERROR_MARGIN)
        days = _within(self.drawn_days, window.days)
        if self.count:
            self.fullest = np.fmax.reduce(window.panel.nights / window.panel.beds, axis=0, initial=1)
            self.errors = self._draw_errors(days, special, settings)
        if has_totals.any():
            self._condition_on_totals(days, settings.cores)

    def _draw_errors(self, days: slice, special: SpecialEffects, settings: Settings) -> np.ndarray:
        """The fit's own errors, widened, and those that all share on thin and on special days."""
        window, enough = self.window, settings.replace(imputations=max(self.count, SPREAD_DRAWS))
        factor = np.float32(widening(window, self.regressors, settings))
        errors = draw_errors(window, self.regressors, self.fit, days, window.panel.missing[days], enough)
        errors *= factor
        common = common_errors(window, days, settings.seed, enough.imputations)
        unknown = window.panel.missing[days] & ~window.known[days]
        for day in np.flatnonzero(common.any(axis=1)):
            errors[day, unknown[day]] += common[day]
        special.add_errors(errors, window, days, settings.seed)
        return errors

    def _condition_on_totals(self, days: slice, cores: int | None) -> None:
        beds = self.window.panel.beds[days]
        expected = np.sum(list(self._parts(days, beds).values()), axis=0)
        conditioning = Conditioning(self.window, self.regressors, self.fit, days)
        change = conditioning.apply(expected, self.errors if self.count else None, cores)
        self.offsets["monthly_totals"][days] += ratio(change, self.window.scale * beds, 0)

    def _parts(self, days: slice, beds: np.ndarray) -> dict[str, np.ndarray]:
        """What adds up to the expected nights on these days of the window."""
        standard = self.fit.parts(self.regressors, days) | {name: grid[days] for name, grid in self.offsets.items()}
        unit = self.window.scale * beds
        parts = {name: standard.get(name, 0) * unit for name in self.part_names if name not in ("limits", "std_error")}
        parts["usual_level"] += self.window.level * beds
        return parts

    def proposal(self, month: pd.Period) -> Proposal:
        rows = self.survey.rows_of(month)
        panel, days = self.survey.panel(rows), _within(rows, self.window.days)
        proposal = Proposal.blank(panel)
        parts = self._parts(days, panel.beds)
        unlimited = np.sum(list(parts.values()), axis=0)
        estimate = unlimited.clip(0, panel.beds)
        proposal.parts = parts | {"limits": estimate - unlimited}
        proposal.nights = np.where(panel.missing, estimate, panel.nights)
        proposal.source[:] = np.where(self.has_reports, Source.model, Source.model_from_others)
        if self.arrivals:
            proposal.arrivals = proposal.nights * self.arrivals[0][days]
        if self.rooms:
            proposal.occupied_rooms = proposal.nights * self.rooms[0][days]
        if self.count:
            proposal.uncertainty, proposal.parts["std_error"] = self._uncertainty(rows, unlimited, panel.beds)
        return proposal

    def _uncertainty(self, rows: slice, unlimited: np.ndarray, beds: np.ndarray) -> tuple[Uncertainty, np.ndarray]:
        """Also the standard errors. The truth may exceed the beds where reports have, so there the draws may too."""
        scale, most, mean = (
            np.nan_to_num(grid).astype(np.float32)
            for grid in (beds * self.window.scale, beds * self.fullest, unlimited)
        )
        errors = self.errors[_within(rows, self.drawn_days)]
        measured = errors[..., :SPREAD_DRAWS]
        deviation = scale * np.sqrt(np.einsum("dum,dum->du", measured, measured) / SPREAD_DRAWS)
        centre, stretch = before_cut(mean.clip(0, most), deviation, most)
        nights = errors[..., : self.count] * (scale * stretch)[..., None]
        nights += centre[..., None]
        return Uncertainty(nights, most, *(fitted and fitted[1] for fitted in (self.arrivals, self.rooms))), deviation


def _within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)
