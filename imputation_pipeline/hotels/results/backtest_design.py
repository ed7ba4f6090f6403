"""Which part of a survey a backtest takes, and which reports it hides there."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import positions
from imputation_pipeline.hotels.monthly_totals import month_ordinals
from imputation_pipeline.hotels.survey import Survey

MOST_MONTHS, MOST_ESTABLISHMENTS, ROUNDS = 24, 200, 2
"""These bound the cost, whatever the size of the survey."""
LEAST_NONRESPONSE, MOST_NONRESPONSE = 0.1, 0.25
"""Bounds on the share of the monthly returns that a round hides."""
SHOWN, SKIPPED, UNANSWERED = 0, 1, 2


def sample(survey: Survey, rng: np.random.Generator) -> Survey:
    """The last months of whole strata, taken at random until there are enough establishments."""
    returns, frame = survey.returns, survey.frame
    first_month = survey.months[-MOST_MONTHS:][0]
    recent = (returns.date >= first_month.start_time).to_numpy()
    chosen = np.ones(len(survey.ids), bool)
    if len(survey.ids) > MOST_ESTABLISHMENTS:
        stratum, strata = pd.factorize(frame.latest.stratum, sort=True)
        silent = np.bincount(survey.unit[recent], minlength=len(survey.ids)) == 0
        order = np.lexsort((rng.random(len(stratum)), rng.permutation(len(strata))[stratum], silent))
        chosen[order[MOST_ESTABLISHMENTS:]] = False
    if not recent.any() or (first_month == survey.months[0] and chosen.all()):
        return survey
    establishments, closures, totals = (
        table[table.establishment_id.isin(survey.ids[chosen])].reset_index(drop=True)
        for table in (frame.establishments, frame.closures, frame.monthly_totals)
    )
    kept = returns[recent & chosen[survey.unit]].reset_index(drop=True)
    totals = totals[totals.month >= str(first_month)]
    return Survey(replace(frame, establishments=establishments, closures=closures, monthly_totals=totals), kept)


def shown(survey: Survey, hidden: np.ndarray) -> Survey:
    """The survey without the hidden reports. A return that never came has no monthly total either."""
    totals, lost = survey.frame.monthly_totals, survey.by_month(hidden == UNANSWERED) > 0
    cells = month_ordinals(totals) - survey.months[0].ordinal, positions(totals.establishment_id, survey.ids)
    returns = survey.returns[hidden[survey.day, survey.unit] == SHOWN].reset_index(drop=True)
    return Survey(replace(survey.frame, monthly_totals=totals[~lost[cells]]), returns)


def hidden_reports(survey: Survey, rng: np.random.Generator) -> list[np.ndarray]:
    """For each round, days × establishments: `SKIPPED` or `UNANSWERED` where a report is hidden, else `SHOWN`.

    The daily reporters take turns. In its round, one keeps in each month only the days that another establishment
    reported, so its whole series looks like that of a weekly reporter. Of the others, whole monthly returns are hidden,
    as often as returns fail to come. No report is hidden twice, and no month loses all its returns.
    """
    whole, daily = survey.trusted.whole, survey.reports_daily  # a doubted report is no truth to score against
    given = whole.reported & whole.is_open
    turn = np.full(len(daily), -1)
    turn[rng.permutation(np.flatnonzero(daily))] = np.arange(daily.sum()) % ROUNDS
    months = [survey.rows_of(month) for month in survey.months if survey.has_returns(month)]
    answered, asked = (np.stack([cells[days].any(axis=0) for days in months]) for cells in (given, whole.is_open))
    share = np.clip(1 - answered.sum() / max(asked.sum(), 1), LEAST_NONRESPONSE, MOST_NONRESPONSE)
    rounds = np.zeros((ROUNDS, *given.shape), np.int8)
    for days, has_return in zip(months, answered, strict=True):
        patterns = _patterns(given[days], whole.is_open[days], daily)
        is_cut = (turn >= 0) & (patterns.shape[1] > 0)
        lost_in = np.where(has_return & ~is_cut, rng.random(len(daily)) // share, -1)
        for number, hidden in enumerate(rounds[:, days]):
            cut = np.flatnonzero(is_cut & (turn == number))
            if len(cut):
                hidden[:, cut] = SKIPPED * ~patterns[:, rng.integers(patterns.shape[1], size=len(cut))]
            hidden[:, lost_in == number] = UNANSWERED
            hidden *= given[days]
            hidden *= (given[days] & (hidden == SHOWN)).any()
    return [hidden for hidden in rounds if hidden.any()]


def _patterns(given: np.ndarray, is_open: np.ndarray, daily: np.ndarray) -> np.ndarray:
    """Days × lenders: what the weekly reporters gave in a month. Without any, the gaps of the daily reporters serve."""
    partial = is_open.all(axis=0) & given.any(axis=0) & ~given.all(axis=0)
    return given[:, partial & ~daily if (partial & ~daily).any() else partial]
