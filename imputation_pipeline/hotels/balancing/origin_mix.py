"""How an unreported night's guests divide among origins."""

import numpy as np

from imputation_pipeline.hotels.arrays import or_else, ratio
from imputation_pipeline.hotels.survey import Survey

MARGIN = 31
"""Days either side of a month whose reports shape its mix."""
STAY_DAYS, SEASON_DAYS, SEASON_WEIGHT = 2.0, 20.0, 0.15
"""A report counts fully while its guests may still be in the house, and a little for as long as its season lasts."""
USUAL_WEIGHT = 0.3
"""The establishment's mix over all its reports counts as much as this many days next door."""
WAVES = ((10, False), (10, True), (1, True))
"""The days over which each wave of an origin is measured, and whether by stratum or over the whole survey."""
WAVE_GUESTS = 150
"""A wave starts from this many nights that show none."""
POOLED_GUESTS = 100
"""The survey's dispersion counts as much as this many of an establishment's own nights."""


class OriginMix:
    """The receiver's own mix, which moves smoothly between its reports, blended with its donor's.

    A mix that jumped with each change of donor would force false arrivals and departures. With
    `follows_others`, the mix also moves as the stratum's does, so that one country's school holidays reach every house.
    """

    def __init__(self, survey: Survey, own_weight: float, follows_others: bool) -> None:
        survey = survey.trusted
        self.survey, self.own_weight, self.follows_others = survey, own_weight, follows_others
        shape = len(survey.ids), max(1, len(survey.origins))
        if shape[1] == 1:
            return
        cell = survey.unit.astype(np.int64) * shape[1] + survey.origin
        nights = np.bincount(cell, survey.returns.overnight_stays.to_numpy(), np.prod(shape)).reshape(shape)
        nights = nights + _given_in_totals(survey)
        stratum = np.unique(survey.frame.latest.stratum.to_numpy(str), return_inverse=True)[1]
        self.stratum = stratum
        in_stratum = np.zeros((stratum.max() + 1, shape[1]))
        np.add.at(in_stratum, stratum, nights)
        pooled = or_else(_shares(in_stratum)[stratum], or_else(_shares(nights.sum(axis=0)), 1 / shape[1]))
        self.usual = or_else(_shares(nights), pooled)
        reported = np.nansum(survey.whole.nights, axis=0)
        self.usual_night = ratio(reported, survey.whole.reported.sum(axis=0), 0).clip(1e-3)

    def shares(self, days: slice, donor: np.ndarray) -> np.ndarray:
        """Days × establishments × origins, adding to one over origins."""
        survey = self.survey
        if len(survey.origins) <= 1:
            return np.ones((*donor.shape, 1))
        near = slice(max(0, days.start - MARGIN), min(len(survey.dates), days.stop + MARGIN))
        flows = survey.flows(near)
        reported = or_else(flows.nights, 0)
        least, most = flows.night_before()
        known = reported.copy()
        known[:-1] = np.where(least[1:] == most[1:], least[1:], reported[:-1])

        apart = np.abs(np.arange(days.start, days.stop)[:, None] - np.arange(near.start, near.stop))
        weight = np.exp(-apart / STAY_DAYS) + SEASON_WEIGHT * np.exp(-apart / SEASON_DAYS)
        usual, within = (
            USUAL_WEIGHT * self.usual_night[:, None] * self.usual,
            slice(days.start - near.start, days.stop - near.start),
        )
        if self.follows_others:
            waves = self._waves(known)
            return _shares((np.tensordot(weight, known / waves, 1) + usual) * waves[within])

        own, today = _shares(np.tensordot(weight, known, 1) + usual), _shares(reported[within])
        given = np.where(donor[..., None] >= 0, np.take_along_axis(today, donor[..., None], axis=1), np.nan)
        return self.own_weight * own + (1 - self.own_weight) * or_else(given, own)

    def _waves(self, known: np.ndarray) -> np.ndarray:
        """Days × establishments × origins: each origin's nights around the day over its usual ones, in the stratum."""
        apart = np.abs(np.arange(len(known))[:, None] - np.arange(len(known)))
        members = (self.stratum == np.arange(self.stratum.max() + 1)[:, None]).astype(float)
        found, expected = members @ known, members @ (known.sum(axis=2, keepdims=True) * self.usual)
        waves = np.ones(found.shape)
        for span, by_stratum in WAVES:
            sums = (part if by_stratum else part.sum(axis=1, keepdims=True) for part in (found, expected * waves))
            above, below = (np.tensordot(np.exp(-apart / span), part, 1) + WAVE_GUESTS for part in sums)
            waves *= above / below
        return waves.take(self.stratum, axis=1)

    def dispersion(self, days: slice) -> np.ndarray:
        """Per establishment: the variance of these days' mix around its usual one, over a multinomial's.

        It is one for guests who come singly and by chance, and grows with the size of their parties.
        """
        if len(self.survey.origins) <= 1:
            return np.zeros(len(self.survey.ids))
        nights = self.survey.by_origin("overnight_stays", days)
        day, unit = np.nonzero(self.survey.whole.nights[days] > 0)
        expected = self.survey.whole.nights[days][day, unit, None] * self.usual[unit]
        squares = np.bincount(unit, np.square(nights[day, unit] - expected).sum(axis=1), len(self.usual))
        by_chance = np.bincount(unit, (expected * (1 - self.usual[unit])).sum(axis=1), len(self.usual))
        pooled = (squares.sum() + 2 * POOLED_GUESTS) / (by_chance.sum() + POOLED_GUESTS)
        return (squares + POOLED_GUESTS * pooled) / (by_chance + POOLED_GUESTS)


def _given_in_totals(survey: Survey) -> np.ndarray | int:
    """Establishments × origins: the nights in all monthly totals that name origins."""
    totals = filter(None, map(survey.totals_of, survey.months))
    return sum(np.nan_to_num(month.nights_by_origin) for month in totals)


def _shares(nights: np.ndarray) -> np.ndarray:
    return ratio(nights, nights.sum(axis=-1, keepdims=True))
