"""The second phase as the commands that span all domains see it."""

from pathlib import Path

import pandas as pd

from imputation_pipeline import files, jobs
from imputation_pipeline.results import notes_table
from imputation_pipeline.second_phase import reading
from imputation_pipeline.second_phase.backtesting import backtest_on
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.simulation import FORMULA, simulate
from imputation_pipeline.second_phase.waves import edit

SAMPLE_NOTE = """\
# Simulated data

These flats are invented, by `imputation_pipeline.second_phase.simulate(with_rent=True)`. `previous.csv` is an earlier
wave with all columns, and the rent per m². `first_phase.csv` has only the cheap columns: floor area in m² and year of
construction.
"""


def _write_sample(folder: Path) -> None:
    flats = simulate(with_rent=True)
    tables = {"previous": flats.previous, "first_phase": flats.first_phase}
    files.write_outputs(folder, tables, pages={"README.md": SAMPLE_NOTE})


def _inspect(folder: Path, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    waves = edit(reading.from_folder(folder, settings), settings)
    return waves.rejected, notes_table(waves.notes)


def _backtest(folder: Path, settings: Settings) -> pd.DataFrame:
    return backtest_on(edit(reading.from_folder(folder, settings), settings), settings)


JOB = jobs.Job(
    settings=Settings,
    write_sample=_write_sample,
    sample_settings={"size": 200, "formula": FORMULA},
    inspect=_inspect,
    backtest=_backtest,
)
