"""One fitted block of years, and each month's proposal from it."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.model.errors import draw_errors
from imputation_pipeline.hotels.model.fit import fit_window
from imputation_pipeline.hotels.model.ratios import arrivals_per_night, rooms_per_night
from imputation_pipeline.hotels.model.regressors import build_regressors
from imputation_pipeline.hotels.model.window import Window, days_of
from imputation_pipeline.hotels.noise import centre_for
from imputation_pipeline.hotels.proposal import Proposal, Uncertainty
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.trajectories import Effects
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
        self.fit = fit_window(window, self.regressors)
        self.has_reports = window.known.any(axis=0)
        if self.count:
            self.drawn_days = days_of(survey, first_year, ERROR_MARGIN)
            days, count = _within(self.drawn_days, window.days), max(self.count, SPREAD_DRAWS)
            self.errors = draw_errors(window, self.regressors, self.fit, days, count, settings.seed)

    def proposal(self, month: pd.Period) -> Proposal:
        rows = self.survey.rows_of(month)
        panel, days = self.survey.panel(rows), _within(rows, self.window.days)
        proposal = Proposal.blank(panel)
        parts = {name: share * panel.beds for name, share in self._occupancy(days).items()}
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
            beds = np.nan_to_num(panel.beds).astype(np.float32)
            errors = (
                self.errors[_within(rows, self.drawn_days)] * (beds * self.window.scale.astype(np.float32))[..., None]
            )
            measured = errors[..., :SPREAD_DRAWS]
            proposal.parts["std_error"] = deviation = np.sqrt(
                np.einsum("dum,dum->du", measured, measured) / SPREAD_DRAWS
            )
            nights = (
                errors[..., : self.count]
                + centre_for(np.nan_to_num(estimate).astype(np.float32), deviation, beds)[..., None]
            )
            proposal.uncertainty = Uncertainty(nights, *(ratio and ratio[1] for ratio in (self.arrivals, self.rooms)))
        return proposal

    def _occupancy(self, days: slice) -> dict[str, np.ndarray]:
        """The parts of the bed occupancy, each days × establishments."""
        regressors, width = self.regressors, self.regressors.calendar.shape[1]
        calendar, signals = self.fit.coefficients[:, :width], self.fit.coefficients[:, width:]
        standard = {
            "usual_level": calendar[:, 0] + self.window.level / self.window.scale,
            "trajectory": regressors.own_trajectory[days] + regressors.signals[0, days] * signals[:, 0],
            "calendar": regressors.calendar[days, 1:] @ calendar[:, 1:].T,
            "other_establishments": np.einsum("cdu,uc->du", regressors.signals[1:, days], signals[:, 1:]),
            "own_reports": self.fit.own[days],
        }
        return {name: part * self.window.scale for name, part in standard.items()}


def _within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)
