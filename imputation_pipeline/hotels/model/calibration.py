"""Check the model's errors on reports that it has not seen, and widen the draws as far as they fall short.

Real occupancy has bursts and breaks that a Gaussian model underrates. So every fourth month of each establishment is
hidden, the model is fitted again, and the errors in those months' totals are compared with their draws.
"""

from dataclasses import replace

import numpy as np

from imputation_pipeline.hotels.model.errors import draw_errors
from imputation_pipeline.hotels.model.fit import fit_window
from imputation_pipeline.hotels.model.regressors import Regressors
from imputation_pipeline.hotels.model.window import Window
from imputation_pipeline.hotels.settings import Settings

EVERY, MOST_ESTABLISHMENTS, DRAWS = 4, 120, 16
PRIOR_FACTOR, PRIOR_MONTHS = 1.25, 20
"""What is assumed of a survey too small to check, and the number of hidden months that this counts for."""
ALLOWANCE = 1.2
"""The check is a little kind, because the hidden months still shaped the trajectories, distances and factors."""
LARGEST_SURPRISE = 6
"""In standard errors. A larger one counts as this much, so that one mistyped report does not widen every interval."""


def widening(window: Window, regressors: Regressors, settings: Settings) -> float:
    """A factor of at least one, from the mean square of the hidden totals' standardised errors."""
    month = window.month
    in_month = (np.arange(month.max() + 1)[:, None] == month).astype(np.float32)
    candidates = np.flatnonzero(np.count_nonzero(in_month @ window.known, axis=0) >= 3)
    if not len(candidates):
        return ALLOWANCE * PRIOR_FACTOR
    # In a small survey an establishment is taken several times, each with other months hidden.
    count = min(EVERY * len(candidates), MOST_ESTABLISHMENTS)
    units = candidates[np.arange(count) * len(candidates) // count]
    hidden = window.known[:, units] & ((month[:, None] + np.arange(len(units))) % EVERY == 0)
    thinned = window.only(units, window.known[:, units] & ~hidden)
    regressors = replace(
        regressors, signals=regressors.signals[units], own_trajectory=regressors.own_trajectory[:, units]
    )
    fit = fit_window(thinned, regressors, settings.cores)

    everywhere = slice(0, len(month))
    errors = in_month @ ((window.values[:, units] - sum(fit.parts(regressors, everywhere).values())) * hidden)
    draws = draw_errors(thinned, regressors, fit, everywhere, hidden, settings.replace(imputations=DRAWS, seed=0))
    variances = np.square(np.tensordot(in_month, draws, 1)).mean(axis=2)
    # A variance from so few draws makes a ratio too large by DRAWS / (DRAWS − 2).
    squares = np.square(errors[variances > 0]) / variances[variances > 0] * (1 - 2 / DRAWS)
    total = squares.clip(max=LARGEST_SURPRISE**2).sum() + PRIOR_MONTHS * PRIOR_FACTOR**2
    return max(1.0, ALLOWANCE * float(np.sqrt(total / (len(squares) + PRIOR_MONTHS))))
