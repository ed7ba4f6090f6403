"""The hotel survey, as the commands that span all domains see it."""

from pathlib import Path

import pandas as pd

from imputation_pipeline.files import write_table
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import read_folder
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.simulation import simulate
from imputation_pipeline.jobs import Job

SAMPLE_NOTE = """# Simulated hotel survey

Made by `imputation_pipeline.hotels.simulate()`. No establishment, place or guest in it is real.
Two rows of the last return are wrong on purpose, to show how rows are rejected.
"""


def write_sample(folder: Path) -> None:
    """Two years of a small survey, with a file of returns for each month."""
    survey = simulate()
    returns = survey.returns.astype({"establishment_id": "str"})
    returns.loc[returns.index[-40], "overnight_stays"] *= -1
    stranger = returns.iloc[[-1]].assign(establishment_id="H999")
    (folder / "returns").mkdir(parents=True, exist_ok=True)
    (folder / "README.md").write_text(SAMPLE_NOTE, encoding="utf-8")
    for name in ("establishments", "closures", "neighbours"):
        write_table(getattr(survey, name), folder / f"{name}.csv")
    returns = pd.concat([returns, stranger], ignore_index=True)
    for month, rows in returns.groupby(returns.date.dt.to_period("M")):
        write_table(rows.sort_values(["establishment_id", "date"], kind="stable"), folder / "returns" / f"{month}.csv")


def inspect(folder: Path, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    edited = edit(read_folder(folder, settings, lenient=True), settings, lenient=True)
    return edited.rejected, edited.notes


def backtest(folder: Path, settings: Settings) -> pd.DataFrame:
    from imputation_pipeline.hotels.results.backtesting import backtest_survey

    return backtest_survey(edit(read_folder(folder, settings), settings).survey, settings)


JOB = Job(Settings, write_sample, {}, inspect, backtest)
