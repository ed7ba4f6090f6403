"""One fitted block of years, and each month's proposal from it."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.balancing.bounded import before_cut
from imputation_pipeline.hotels.balancing.proposal import Proposal, Uncertainty
from imputation_pipeline.hotels.donor.trajectories import Effects
from imputation_pipeline.hotels.model.calibration import widening
from imputation_pipeline.hotels.model.errors import draw_errors
from imputation_pipeline.hotels.model.fit import fit_window
from imputation_pipeline.hotels.model.ratios import arrivals_per_night, rooms_per_night
from imputation_pipeline.hotels.model.regressors import build_regressors
from imputation_pipeline.hotels.model.window import Window, days_of
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import Source

PARTS = {
    "usual_level": "its usual level in the years around",
    "trajectory": "its stored trajectory, and those of similar establishments",
    "calendar": "its own pattern of weekdays, seasons and Easter, beyond the others'",
    "other_establishments": "what other establishments reported on and around the day",
    "own_reports": "its own reports before and after the day",
    "limits": "kept between no guests and a full house",
    "std_error": "the standard error of the model's estimate",
}
"""The model's columns in the table `proposals`, in overnight stays. All but the last add up to the proposal."""

ERROR_MARGIN = pd.DateOffset(months=3)
SPREAD_DRAWS = 16
"""A day's standard error is measured on this many draws, however many are kept."""


class Block:
    def __init__(self, survey: Survey, first_year: int, window: Window, effects: Effects, settings: Settings) -> None:
        self.survey, self.window, self.count = survey, window, settings.imputations
        self.arrivals = arrivals_per_night(window, survey.rates.arrivals_per_night) if survey.has_flows else None
        self.rooms = rooms_per_night(window, survey.rates.rooms_per_night) if survey.has_rooms else None
        self.regressors = build_regressors(window, effects, settings)
        self.fit = fit_window(window, self.regressors, settings.cores)
        self.has_reports = window.known.any(axis=0)
        if self.count:
            self.scale = window.scale * widening(window, self.regressors, settings)
            self.fullest = np.fmax.reduce(window.panel.nights / window.panel.beds, axis=0, initial=1)
            self.drawn_days = days_of(survey, first_year, ERROR_MARGIN)
            days = _within(self.drawn_days, window.days)
            enough = settings.replace(imputations=max(self.count, SPREAD_DRAWS))
            self.errors = draw_errors(window, self.regressors, self.fit, days, window.panel.missing[days], enough)

    def proposal(self, month: pd.Period) -> Proposal:
        rows = self.survey.rows_of(month)
        panel, days = self.survey.panel(rows), _within(rows, self.window.days)
        proposal = Proposal.blank(panel)
        unit = self.window.scale * panel.beds
        parts = {name: part * unit for name, part in self.fit.parts(self.regressors, days).items()}
        parts["usual_level"] += self.window.level * panel.beds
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
            np.nan_to_num(grid).astype(np.float32) for grid in (beds * self.scale, beds * self.fullest, unlimited)
        )
        errors = self.errors[_within(rows, self.drawn_days)]
        measured = errors[..., :SPREAD_DRAWS]
        deviation = scale * np.sqrt(np.einsum("dum,dum->du", measured, measured) / SPREAD_DRAWS)
        centre, stretch = before_cut(mean.clip(0, most), deviation, most)
        nights = errors[..., : self.count] * (scale * stretch)[..., None]
        nights += centre[..., None]
        return Uncertainty(nights, most, *(ratio and ratio[1] for ratio in (self.arrivals, self.rooms))), deviation


def _within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)
