"""A simulated survey of small firms, with gaps that are missing at random."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from imputation_pipeline.errors import InputError


class Simulated(NamedTuple):
    reported: pd.DataFrame
    truth: pd.DataFrame
    """The same firms without gaps."""


def simulate(rows: int = 200, *, missing: float = 0.12, seed: int = 1) -> Simulated:
    """Made-up firms, with money in thousands, where costs = wages + purchases.

    About `missing` of the answers are lost, more in firms with few employees.
    """
    if rows < 1 or not 0 <= missing <= 0.5:
        raise InputError("a simulated table needs at least one row, and a `missing` share from 0 to 0.5")
    rng = np.random.default_rng(seed)
    sector = rng.choice(3, rows, p=[0.45, 0.35, 0.2])
    size, efficiency = rng.normal(0.4 * sector - 0.3, 0.9), rng.standard_normal(rows)
    employees = np.ceil(np.exp(2.2 + 0.7 * size))
    wages = np.round(employees * np.exp(rng.normal(3.4 + 0.12 * efficiency + np.array([0.1, -0.2, 0])[sector], 0.1)))
    purchases = np.round(wages * np.exp(rng.normal(np.array([-0.7, 0.9, 0.4])[sector], 0.25)))
    answers = pd.DataFrame(
        {
            "sector": np.array(["services", "trade", "manufacturing"])[sector],
            "exports": np.where(rng.random(rows) < expit(1.2 * size + sector - 1.6), "yes", "no"),
            "wages": pd.array(wages, "Int64"),
            "purchases": pd.array(purchases, "Int64"),
            "costs": pd.array(wages + purchases, "Int64"),
            "turnover": np.round((wages + purchases) * np.exp(rng.normal(0.12 + 0.07 * efficiency, 0.05)), 1),
        }
    )
    lost = rng.random(answers.shape) < 2 * missing * expit(1.3 * (2.3 - np.log(employees)))[:, None]
    identifiers = [f"{number:0{max(3, len(str(rows)))}d}" for number in range(1, rows + 1)]
    register = pd.DataFrame({"firm_id": identifiers, "employees": employees.astype(int)})
    return Simulated(register.join(answers.mask(lost)), register.join(answers))
