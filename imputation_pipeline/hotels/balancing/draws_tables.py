"""One draw as whole tables, with departures and origins."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import day_numbers, or_else, positions, ratio
from imputation_pipeline.hotels.balancing.balance import Constraints, balance, share_out
from imputation_pipeline.hotels.balancing.completion import (
    CompletedBuilder,
    reclassified,
    rounding_offsets,
    without_figures,
)
from imputation_pipeline.hotels.balancing.draws import DRAWN
from imputation_pipeline.hotels.balancing.draws_by_origin import mix_errors, series_keys
from imputation_pipeline.hotels.balancing.proposal import Proposal
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import Source
from imputation_pipeline.spill import release_pages


def imputation(
    survey: Survey,
    days: pd.DataFrame,
    origins: pd.DataFrame | None,
    draws: pd.DataFrame,
    settings: Settings,
    number: int,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The tables `DAYS` and `ORIGINS` of draw `number`, counted from 1, for all months of the survey.

    The totals are the stored draw's. Only where the reports on either side of a short gap show more change of origin
    than the draw has arrivals, these are raised.
    """
    nights, arrivals, rooms = (_grid(survey, days, draws, name, number) for name in DRAWN)
    source = np.zeros(nights.shape, np.int8)
    source[_cells(survey, days)] = positions(days.source, pd.Index([item.name for item in Source]))
    by_origin = nights[..., None]
    if origins is not None and len(survey.origins) > 1:
        by_origin = _nights_by_origin(survey, origins, draws, nights, arrivals, source, settings, number)

    tables = CompletedBuilder(survey, len(survey.months))
    opening = unknown = np.full(by_origin.shape[1:], np.nan)
    for month in survey.months:
        rows = survey.rows_of(month)
        panel = survey.panel(rows)
        proposal = Proposal(nights[rows], arrivals[rows], rooms[rows], source[rows], Proposal.blank(panel).donor)
        if (source[rows] == Source.no_returns).any():
            balanced = without_figures(panel, unknown)
        else:
            offsets = rounding_offsets(survey, month, settings) if survey.is_whole else None
            reported = survey.flows(slice(rows.start, rows.stop + 1))
            given = Constraints(
                panel,
                reported,
                opening,
                unknown,
                survey.rates,
                survey.has_flows,
                survey.has_rooms,
                offsets,
                nights[rows],
                survey.totals_of(month),
            )
            balanced = balance(proposal, ratio(by_origin[rows], nights[rows, :, None], 0), given)
        tables.add(panel, Proposal.blank(panel), balanced, reclassified(survey, rows, opening, balanced.flows))
        opening = balanced.flows.nights[-1]
    completed = tables.completed()
    return completed.days, completed.origins


def _cells(survey: Survey, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return day_numbers(table.date) - survey.first_day, positions(table.establishment_id, survey.ids)


def _grid(survey: Survey, days: pd.DataFrame, draws: pd.DataFrame, name: str, number: int) -> np.ndarray:
    """Days × establishments: the draw where there is one, and elsewhere the figure in `days`."""
    grid = np.zeros(survey.whole.nights.shape)
    grid[_cells(survey, days)] = days[name].to_numpy()
    if f"{name}_{number}" in draws:
        grid[_cells(survey, draws)] = draws[f"{name}_{number}"].to_numpy()
    release_pages()
    return grid


def _nights_by_origin(
    survey: Survey,
    origins: pd.DataFrame,
    draws: pd.DataFrame,
    nights: np.ndarray,
    arrivals: np.ndarray,
    source: np.ndarray,
    settings: Settings,
    number: int,
) -> np.ndarray:
    """Days × establishments × origins: the estimated mix with an error drawn, as far as the turnover allows."""
    guests = np.zeros((*nights.shape, len(survey.origins)))
    guests[*_cells(survey, origins), positions(origins.origin, survey.origins)] = origins.overnight_stays.fillna(0)
    dispersion = np.zeros(nights.shape)
    dispersion[_cells(survey, draws)] = draws.origin_dispersion.to_numpy()
    free, nights = (dispersion > 0) & (source != Source.no_returns), or_else(nights, 0)
    keys, day = series_keys(survey.ids, survey.origins, settings.seed), day_numbers(survey.dates)
    usual = ratio(guests.sum(axis=0) + 1e-9, guests.sum(axis=(0, 2))[:, None] + 1e-9 * guests.shape[2])
    offsets = {month: rounding_offsets(survey, month, settings) if survey.is_whole else None for month in survey.months}
    for month, offset in offsets.items():
        rows = survey.rows_of(month)
        errors = mix_errors(keys, day[rows, None, None], guests[rows], dispersion[rows, :, None], number)[..., -1]
        drawn = share_out(nights[rows], guests[rows] * errors + 1e-6 * usual, offset)
        guests[rows] = np.where(free[rows, :, None], drawn, guests[rows])

    if survey.has_flows:
        # Guests who stay on keep their origin. Going back in time and then forward meets the reports at both ends.
        stayers, offset = or_else(nights - arrivals, 0), offsets[survey.months[0]]
        for today in range(len(guests) - 3, 0, -1):
            _keep_stayers(guests[today], guests[today + 1], stayers[today + 1] * free[today], offset)
        for today in range(2, len(guests) - 1):
            _keep_stayers(guests[today], guests[today - 1], stayers[today] * free[today], offset)
    return guests


def _keep_stayers(guests: np.ndarray, beside: np.ndarray, stayers: np.ndarray, offset: np.ndarray | None) -> None:
    """Change the origin of as few `guests` as needed, until `stayers` of them are also in the night `beside`."""
    common = np.minimum(guests, beside)
    surplus, lacking = guests - common, beside - common
    moved = np.minimum(stayers - common.sum(axis=1), np.minimum(surplus.sum(axis=1), lacking.sum(axis=1))).clip(0)
    guests += share_out(moved, lacking, offset) - share_out(moved, surplus, offset)
    guests.clip(0, out=guests)
