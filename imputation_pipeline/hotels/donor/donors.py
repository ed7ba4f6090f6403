"""Step 4, the published method: each missing day comes from the nearest establishment that reported it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from imputation_pipeline.hotels.arrays import or_else, positions, ratio
from imputation_pipeline.hotels.balancing.proposal import Proposal
from imputation_pipeline.hotels.donor.trajectories import LOGIT_MARGIN, Effects, Trajectories
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Panel, Survey
from imputation_pipeline.hotels.vocabulary import Source


def propose(
    survey: Survey, trajectories: Trajectories, distances: pd.DataFrame, settings: Settings, months: Sequence[pd.Period]
) -> Iterator[Proposal]:
    candidates, distance = _ranked(distances, survey.ids)
    effects = trajectories.effects() if settings.trajectory_correction else None
    for month in months:
        panel = survey.panel(survey.rows_of(month))
        proposal = _donate(panel, candidates, distance)
        if effects is not None:
            _correct(proposal, panel, effects)
        _fall_back(proposal, panel, survey)
        yield proposal


def _ranked(distances: pd.DataFrame, ids: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Ranks × establishments: the candidate (−1 past the last) and its distance.

    An establishment that changed stratum has a list for each, and they are interleaved.
    """
    unit, donor = positions(distances.establishment_id, ids), positions(distances.donor_id, ids)
    order = np.lexsort((donor, distances["rank"].to_numpy(), unit))
    order = order[(unit[order] >= 0) & (donor[order] >= 0)]
    unit = unit[order]
    rank = np.arange(len(unit)) - np.searchsorted(unit, unit)
    candidates = np.full((rank.max(initial=-1) + 1, len(ids)), -1, np.intp)
    distance = np.full(candidates.shape, np.nan, np.float32)
    candidates[rank, unit], distance[rank, unit] = donor[order], distances.distance.to_numpy()[order]
    return candidates, distance


def _nearest(stratum: np.ndarray, offered: np.ndarray, missing: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """For up to 32 days × establishments: the rank of the first candidate that offers the day, or −1.

    An establishment's days are the bits of one number, so that all of them go down the ranks together.
    """
    bits = np.uint32(1) << np.arange(len(offered), dtype=np.uint32)
    # A last entry stands for "no candidate", and offers nothing.
    offers = np.append(bits @ offered, np.uint32(0)).take(candidates, mode="wrap")
    offers *= stratum.take(candidates, mode="wrap") == stratum
    offers[1:] &= ~np.bitwise_or.accumulate(offers)[:-1]
    offers &= bits @ missing
    # Each wanted day is now set at one rank at most, so that rank can be gathered one binary digit at a time.
    numbers, rank = np.arange(1, len(offers) + 1), np.full(offered.shape, -1, np.int32)
    for digit in range(len(offers).bit_length()):
        days = np.bitwise_or.reduce(offers[(numbers >> digit) % 2 == 1])
        rank += ((days & bits[:, None]) > 0) * np.int32(1 << digit)
    return rank


def _donate(panel: Panel, candidates: np.ndarray, distance: np.ndarray) -> Proposal:
    """Each day's nearest donor in its stratum. Nights and arrivals scale by beds, occupied rooms by rooms."""
    proposal, stratum = Proposal.blank(panel), panel.groups("stratum")
    count, offered = stratum.shape[1], panel.reported & panel.is_open
    # The days are taken in runs within which nobody changes stratum.
    stratum = np.where(stratum < 0, stratum.max(axis=0), stratum)
    starts = np.flatnonzero(np.diff(stratum, axis=0).any(axis=1)) + 1
    runs = zip(*(np.split(grid, starts) for grid in (stratum, offered, panel.missing)), strict=True)
    rank = np.concatenate([_nearest(strata[0], gives, needs, candidates) for strata, gives, needs in runs])
    parts = {name: np.full(stratum.shape, np.nan, np.float32) for name in ("distance", "scale")}

    to = np.flatnonzero(rank >= 0)
    unit = to % count
    ranked = rank.take(to) * count + unit
    donor = candidates.take(ranked)
    proposal.donor.put(to, donor)
    parts["distance"].put(to, distance.take(ranked))
    of = to - unit + donor
    scale = panel.beds.take(to) / panel.beds.take(of)
    room_scale = or_else(panel.rooms.take(to) / panel.rooms.take(of), scale)
    proposal.nights.put(to, panel.nights.take(of) * scale)
    proposal.arrivals.put(to, panel.arrivals.take(of) * scale)
    proposal.occupied_rooms.put(to, panel.occupied_rooms.take(of) * room_scale)
    proposal.source.put(to, Source.donor)
    parts["scale"].put(to, scale)
    proposal.parts = parts
    return proposal


def _correct(proposal: Proposal, panel: Panel, effects: Effects) -> None:
    """The paper's alternative, x(i, t) = x(j, t) + x̂(i, t) − x̂(j, t), where both have a trajectory.

    All variables move by one factor, so they keep the donor's persons per room and arrivals per night.
    """
    units = panel.frame.ids.get_indexer(effects.fits.establishment_id)
    fitted, of_rooms = np.full(panel.nights.shape, np.nan), np.zeros(panel.nights.shape[1], bool)
    fitted[:, units[units >= 0]] = effects.on(panel.dates, units >= 0)
    of_rooms[units[units >= 0]] = (effects.fits.capacity == "rooms")[units >= 0]
    theirs = np.where(proposal.donor >= 0, np.take_along_axis(fitted, proposal.donor, axis=1), np.nan)
    by_beds = proposal.nights / panel.beds
    given = np.where(of_rooms, or_else(proposal.occupied_rooms / panel.rooms, by_beds), by_beds)
    if (effects.fits.scale == "logit").any():
        corrected = expit(logit(given.clip(LOGIT_MARGIN, 1 - LOGIT_MARGIN)) + logit(fitted) - logit(theirs))
    else:
        corrected = (given + fitted - theirs).clip(0, 1)
    at, factor = ~np.isnan(corrected), ratio(corrected, given)
    proposal.nights[at] = or_else(proposal.nights * factor, corrected * panel.beds)[at]
    proposal.arrivals[at] *= factor[at]
    proposal.occupied_rooms[at] *= factor[at]
    proposal.parts["correction"] = corrected - given


def _fall_back(proposal: Proposal, panel: Panel, survey: Survey) -> None:
    """Without a donor: the day's mean rates in ever wider areas, then the month's, then those of all months."""
    if not proposal.unfilled(panel).any():
        return
    days, count = panel.reported.shape
    day, stratum = np.arange(days)[:, None], panel.groups("stratum")

    def daily(groups: np.ndarray) -> np.ndarray:
        return np.where(groups >= 0, groups * days + day, -1)

    for source, groups in (
        (Source.stratum_mean, daily(stratum)),
        (Source.territory_mean, daily(panel.groups("territory"))),
        (Source.survey_mean, day),
        (Source.own_month_mean, np.arange(count)),
        (Source.stratum_month_mean, stratum),
        (Source.survey_month_mean, np.array(0)),
    ):
        proposal.fill_with_group_rates(panel, groups, source)
        if not proposal.unfilled(panel).any():
            return
    proposal.fill_without_days(panel, survey)
