"""The input of docs/tutorial.md: a small simulated survey in workbooks, whose latest month has two faults to find."""

from pathlib import Path

import pandas as pd

from imputation_pipeline.files import write_table
from imputation_pipeline.hotels.simulation import simulate

LATEST = "2024-06"
HEADERS = {"establishment_id": "Hotel", "date": "Date", "arrivals": "Arrivals", "overnight_stays": "Overnight stays"}
"""An office's own headers, which the reader understands without a setting."""


def write_tutorial(folder: Path) -> None:
    """The establishments, their closures, a workbook of earlier returns and one of the latest month's."""
    survey = simulate(establishments=24, months=18, origins=0)
    frame = survey.establishments.drop(columns="rooms")
    contacts = frame.establishment_id.str.lower() + "@example.org"
    returns = _with_faults(survey.returns[list(HEADERS)]).sort_values(["establishment_id", "date"])
    is_latest = returns.date >= LATEST

    (folder / "returns").mkdir(parents=True, exist_ok=True)
    write_table(frame.assign(contact=contacts), folder / "establishments.xlsx")
    write_table(survey.closures, folder / "closures.xlsx")
    write_table(returns[~is_latest].rename(columns=HEADERS), folder / "returns" / "earlier.xlsx")
    write_table(returns[is_latest].rename(columns=HEADERS), folder / "returns" / f"{LATEST}.xlsx")


def _with_faults(returns: pd.DataFrame) -> pd.DataFrame:
    """One hotel types a zero too many, and another writes zeros for days on which it did not count."""
    returns = returns.astype({"establishment_id": "str"})
    mistyped = (returns.establishment_id == "H010") & (returns.date == f"{LATEST}-15")
    returns.loc[mistyped, "overnight_stays"] *= 10
    uncounted = (returns.establishment_id == "H007") & (returns.date >= f"{LATEST}-25")
    returns.loc[uncounted, ["arrivals", "overnight_stays"]] = 0
    return returns
