"""Fill and balance a run of months, and lay the result out as tables."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import product

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import Columns, labelled
from imputation_pipeline.hotels.balancing.balance import Balanced, Constraints, balance
from imputation_pipeline.hotels.balancing.draws_balance import DrawsBuilder
from imputation_pipeline.hotels.balancing.origin_mix import OriginMix
from imputation_pipeline.hotels.balancing.proposal import Method, Proposal
from imputation_pipeline.hotels.balancing.seams import Neighbour
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Flows, Panel, Survey
from imputation_pipeline.hotels.vocabulary import FLOWS, VARIABLES, Source, adjustment_labels, source_labels
from imputation_pipeline.schemas import Schema, checked
from imputation_pipeline.spill import release_heap, release_pages

METHOD_MODULES = {
    "model": "imputation_pipeline.hotels.model",
    "donor": "imputation_pipeline.hotels.donor.donors",
    "expansion": "imputation_pipeline.hotels.donor.expansion",
}
"""Imported on demand, so that a run loads only its own method's libraries."""


@dataclass(frozen=True, eq=False)
class Completed:
    """Tables ordered by date. `origins` needs a survey with origins, and `draws` a method that has them."""

    days: pd.DataFrame
    origins: pd.DataFrame | None
    proposals: pd.DataFrame
    draws: pd.DataFrame | None = None


def complete(
    survey: Survey,
    trajectories: Trajectories,
    distances: pd.DataFrame,
    settings: Settings,
    months: Sequence[pd.Period] | None = None,
    before: Neighbour | None = None,
    after: Neighbour | None = None,
    *,
    draw_nights_only: bool = False,
) -> Completed:
    """Complete consecutive `months` of the survey, by default all. A month comes out the same alone as among all.

    Stored months `before` and `after` are left as they are and the new ones are joined to them, which needs
    `seams.conflicts` to be empty. With `draw_nights_only`, the draws hold just what the monthly intervals need.
    """
    months = list(survey.months if months is None else months)
    if settings.round:
        _require_whole_numbers(survey)
    # Without a stored month before, that month is filled too, for its last night.
    lead = [months[0] - 1] if before is None and months[0] > survey.months[0] else []

    def is_filled(month: pd.Period) -> bool:
        return settings.empty_months == "fill" or survey.has_returns(month)

    propose: Method = import_module(METHOD_MODULES[settings.method]).propose
    proposals = propose(survey.trusted, trajectories, distances, settings, list(filter(is_filled, lead + months)))
    mix, tables = OriginMix(survey, settings.own_mix, settings.method == "model"), CompletedBuilder(survey, len(months))
    draws = DrawsBuilder(survey, settings, mix, list(filter(is_filled, months)), before, after, draw_nights_only)
    unknown = np.full((len(survey.ids), max(1, len(survey.origins))), np.nan)
    opening = unknown if before is None else before.last_night(survey, months[0])

    for month in progress.track(lead + months, "Filling months"):
        days = survey.rows_of(month)
        panel = survey.panel(days)
        if is_filled(month):
            proposal = next(proposals)
            proposal.withdraw(panel.reported & survey.trusted.panel(days).missing)
            given = Constraints(
                panel,
                survey.flows(slice(days.start, days.stop + 1)),
                opening,
                after.expected_night(survey, month) if after and month == months[-1] else unknown,
                survey.rates,
                survey.has_flows,
                survey.has_rooms,
                rounding_offsets(survey, month, settings) if settings.round else None,
                totals=survey.totals_of(month),
            )
            balanced = balance(proposal, mix.shares(days, proposal.donor), given)
            draws.add(month, proposal, balanced, given)
        else:
            proposal, balanced = Proposal.blank(panel), without_figures(panel, unknown)
        if month >= months[0]:
            tables.add(panel, proposal, balanced, reclassified(survey, days, opening, balanced.flows))
        opening = balanced.flows.nights[-1]
    del proposals  # the method may still hold a large fit
    release_heap()
    return replace(tables.completed(), draws=draws.table())


def _require_whole_numbers(survey: Survey) -> None:
    for rows, name in product((survey.returns, survey.frame.monthly_totals), VARIABLES):
        fractional = rows[rows[name] % 1 > 0] if name in rows else rows[:0]
        if len(fractional):
            first = fractional.iloc[0]
            cause = f"{first[name]:g} is not a whole number, so the table cannot be rounded and keep it"
            raise InputError(cause, file=first.file, row=first.row, column=name, remedy="Correct it, or do not round.")


def rounding_offsets(survey: Survey, month: pd.Period, settings: Settings) -> np.ndarray:
    """Uniform on (0, 1), and decided by the seed, the month and the establishment alone."""
    hashes = np.array([zlib.crc32(f"{settings.seed} {month} {name}".encode()) for name in survey.ids], np.uint64)
    return ((hashes * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(48)) + 0.5) / 2**16


def reclassified(survey: Survey, days: slice, opening: np.ndarray, flows: Flows) -> np.ndarray | None:
    """R in N(t−1) + A − D + R = N, which is zero but on the days of `Survey.recoded`. None if there are none."""
    if not survey.has_origins or not survey.recoded.any():
        return None
    gained = flows.nights - flows.arrivals + flows.departures - np.concatenate([opening[None], flows.nights[:-1]])
    return np.where(survey.recoded[days][..., None] & ~np.isnan(gained), gained, 0)


def without_figures(panel: Panel, unknown: np.ndarray) -> Balanced:
    shape = panel.reported.shape
    nothing = np.broadcast_to(unknown, (len(panel.dates), *unknown.shape))
    source = np.full(shape, Source.no_returns, np.int8)
    return Balanced(Flows(nothing, nothing, nothing), nothing[..., 0], source, np.zeros(shape, np.int16))


class CompletedBuilder:
    """The output tables, as they grow month by month."""

    def __init__(self, survey: Survey, months: int) -> None:
        self.survey, cells = survey, 31 * months * len(survey.ids)
        self.days, self.origins, self.proposals = (
            Columns(cells, spills=True),
            Columns(cells),
            Columns(cells, spills=True),
        )
        self.unit_type = np.int16 if len(survey.ids) < 2**15 - 1 else np.int32

    def add(self, panel: Panel, proposal: Proposal, balanced: Balanced, reclassified: np.ndarray | None) -> None:
        totals = {name: cube.sum(axis=2) for name, cube in zip(FLOWS, balanced.flows, strict=True)}
        columns = {
            "occupied_rooms": balanced.occupied_rooms,
            "source": balanced.source,
            "donor_id": proposal.donor.astype(self.unit_type),
            "adjustments": balanced.adjustments,
        }
        self.days.extend(self._rows(panel, panel.is_open | (totals["departures"] > 0), totals | columns))
        if self.survey.has_origins:
            flows = dict(zip(FLOWS, balanced.flows, strict=True))
            has_guests = (flows["overnight_stays"] > 0) | (flows["departures"] > 0)
            if reclassified is not None:
                flows["reclassified"], has_guests = reclassified, has_guests | (reclassified != 0)
            self.origins.extend(self._rows(panel, has_guests, flows))

        values = {"arrivals": proposal.arrivals, "overnight_stays": proposal.nights}
        values |= {"occupied_rooms": proposal.occupied_rooms, **proposal.parts}
        narrow = {name: array.astype(np.float32) for name, array in values.items()}
        proposed = panel.missing & ~np.isnan(proposal.nights)
        self.proposals.extend(self._rows(panel, proposed, {"source": proposal.source} | narrow))
        release_pages()

    def _rows(self, panel: Panel, wanted: np.ndarray, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        at = np.flatnonzero(wanted)
        dates = np.repeat(panel.dates.to_numpy(), np.count_nonzero(wanted.reshape(len(wanted), -1), axis=1))

        def numbered(axis: int, dtype: type) -> np.ndarray:
            numbers: np.ndarray = np.arange(wanted.shape[axis], dtype=dtype).reshape(
                -1, *[1] * (wanted.ndim - 1 - axis)
            )
            return np.broadcast_to(numbers, wanted.shape).take(at)

        keys = {"establishment_id": numbered(1, self.unit_type), "date": dates}
        if wanted.ndim == 3:
            keys["origin"] = numbered(2, np.int8 if wanted.shape[2] < 127 else np.int32)
        return keys | {name: array.take(at) for name, array in arrays.items()}

    def completed(self) -> Completed:
        return Completed(
            self._checked(self.days, schemas.DAYS),
            self._checked(self.origins, schemas.ORIGINS) if self.survey.has_origins else None,
            self._checked(self.proposals, schemas.PROPOSALS),
        )

    def _checked(self, table: Columns, schema: Schema) -> pd.DataFrame:
        ids = self.survey.ids
        labels = {
            "establishment_id": lambda codes: labelled(codes, ids),
            "donor_id": lambda codes: labelled(codes, ids),
            "origin": lambda codes: labelled(codes, self.survey.origins),
            "source": source_labels,
            "adjustments": adjustment_labels,
        }
        columns = {name: labels[name](array) if name in labels else array for name, array in table.arrays.items()}
        frame = checked(pd.DataFrame(columns, copy=False), schema)
        release_pages()
        return frame
