"""Months without a return: a seasonal closure, an establishment that has stopped answering, or plain non-response."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.editing.expectation import YEAR, Expectation
from imputation_pipeline.hotels.editing.findings import Finding, runs
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.vocabulary import TOLERANCE
from imputation_pipeline.schemas import checked, typed

ASKED_DAYS = 24
"""A return is due for a month with this many open days. With fewer, the week asked for may have been closed."""
CHANCE, CHANCE_IF_ONCE_OPEN = 3e-5, 1e-9
"""Non-response must have less than this chance of making the pattern; far less if other years have returns then."""
USUAL_SILENCE, POOLED_RETURNS = 0.05, 20
"""A rate of non-response is pulled towards this one, which counts as this many returns."""
STOPPED_MONTHS = 3
GAP_RISK, CLOSURE_RISK, LATEST_RISK, STOPPED_RISK = 0.05, 0.1, 0.25, 0.5
"""The share of the imputed nights that is at stake. It is larger where no later return shows the house to be open."""


class Silence:
    """Arrays are establishments × months. A rejected return and a monthly total count as `answered`."""

    def __init__(self, expected: Expectation, answered: np.ndarray) -> None:
        self.reports, self.survey, self.answered = expected.reports, expected.reports.survey, answered
        self._labels = [str(month) for month in self.survey.months]
        self.nights = expected.usual_night * self.reports.open_days
        is_due = self.reports.open_days >= np.where(self.survey.reports_daily, 1, ASKED_DAYS)[:, None]
        self.silent = is_due & answered.any(axis=0) & ~answered

    def seasonal(self) -> np.ndarray:
        """The silent months that recur every year, too regularly for non-response."""
        recurring = np.zeros_like(self.silent)
        twice = (self.silent[:, YEAR:] & self.silent[:, :-YEAR]).any(axis=1)
        seasons = [(unit, months) for unit in np.flatnonzero(twice).tolist() for months in self._seasons(unit)]
        for unit, months in seasons:
            recurring[unit, months] = True
        # The candidates say nothing about the rate of non-response, or a whole resort could never be found closed.
        missed = self.silent & ~recurring & self.answered.any(axis=1, keepdims=True)
        of_month, of_unit = (
            (missed.sum(axis) + POOLED_RETURNS * USUAL_SILENCE) / ((missed | self.answered).sum(axis) + POOLED_RETURNS)
            for axis in (0, 1)
        )
        closed, calendar = np.zeros_like(recurring), np.arange(recurring.shape[1]) % YEAR
        for unit, months in seasons:
            was_open = self.answered[unit, np.isin(calendar, calendar[months])].any()
            if np.maximum(of_month[months], of_unit[unit]).prod() < (CHANCE_IF_ONCE_OPEN if was_open else CHANCE):
                closed[unit, months] = True
        return closed

    def _seasons(self, unit: int) -> Iterator[np.ndarray]:
        """The months of each chain of breaks, a year apart, that are silent in every year of the chain."""
        answered, silent = self.answered[unit], self.silent[unit]
        breaks = [run for run in runs(~answered, ~answered) if run.stop - run.start < YEAR]
        chains: list[list[slice]] = []
        for run in breaks:
            follows = (c for c in chains if c[-1].start + YEAR < run.stop and run.start < c[-1].stop + YEAR)
            if (chain := next(follows, None)) is None:
                chains.append([run])
            else:
                chain.append(run)
        for chain in chains:
            reopened = any(run.start > 0 and run.stop < len(silent) for run in chain)
            if len(chain) < 2 or not reopened:
                continue
            months = np.concatenate([np.arange(run.start, run.stop) for run in chain])
            months = months[silent[months]]
            # The years of the chain reach some months beyond its first and its last break.
            years = np.arange(len(silent))[max(chain[0].stop - 9, 0) : chain[-1].start + 9]
            recurs = np.bincount(months % YEAR, minlength=YEAR) >= 2
            recurs[years[answered[years]] % YEAR] = False
            if recurs.any():
                yield months[recurs[months % YEAR]]

    def closures(self, closed: np.ndarray) -> Iterator[Finding]:
        """A finding for each run of `closed` months. Its days are those to take as closed."""
        survey = self.survey
        implied = survey.implied_nights() if survey.has_flows and closed.any() else None
        for unit, months in self._runs(closed):
            first, last = self.reports.days_of(months)
            if implied is not None and implied[last + 1, unit] > TOLERANCE:
                last -= 1  # the first report after the break has guests who came the night before
            named = self._named(months)
            what = f"The establishment sent no return {named}, as in the same months of other years."
            advice = "If it was open, add a row to corrections.csv with the action `distrust` for these days."
            effect = CLOSURE_RISK * self.nights[unit, months].sum()
            yield Finding(unit, first, last, "seasonal_closure", "closed", effect, what, advice)

    def non_response(self, closed: np.ndarray) -> Iterator[Finding]:
        """A finding for each run of silent months that are not `closed`."""
        missed, month = self.silent & ~closed, np.arange(closed.shape[1])
        last_return = np.where(self.answered, month, -1).max(axis=1)
        has_stopped = (missed & (month > last_return[:, None])).sum(axis=1) >= STOPPED_MONTHS
        for unit, months in self._runs(missed):
            nights, last = sum(self.nights[unit, months].tolist()), last_return[unit]
            named = self._named(months)
            kind, risk, advice = "non_response", GAP_RISK, ""
            what = f"The establishment sent no return {named}, when about {nights:,.0f} nights were expected."
            if last < 0:
                risk, what = LATEST_RISK, f"{what} It has never sent one."
            elif last < months.start and has_stopped[unit]:
                kind, risk = "stopped_answering", STOPPED_RISK
                what = f"{what} Its last return was for {self._labels[last]}."
                advice = "Has it closed? If so, give its last day as valid_to in establishments.csv."
            elif last < months.start:
                risk = LATEST_RISK
            yield Finding(unit, *self.reports.days_of(months), kind, "imputed", risk * nights, what, advice)

    def _runs(self, months: np.ndarray) -> Iterator[tuple[int, slice]]:
        width = months.shape[1]
        for run in runs(months.ravel(), np.arange(months.size) % width > 0):
            unit, start = divmod(run.start, width)
            yield unit, slice(start, start + run.stop - run.start)

    def _named(self, months: slice) -> str:
        first, last = self._labels[months.start], self._labels[months.stop - 1]
        return f"in {first}" if first == last else f"from {first} to {last}"


def with_closures(frame: Frame, closures: pd.DataFrame) -> Frame:
    """The frame, closed also on these days."""
    if closures.empty:
        return frame
    both = pd.concat([frame.closures, typed(closures, schemas.CLOSURES)])
    return replace(frame, closures=checked(both.sort_values(list(both.columns), ignore_index=True), schemas.CLOSURES))
