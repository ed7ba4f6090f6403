"""Sequences, as the commands that span all domains see them."""

from pathlib import Path

import pandas as pd

from imputation_pipeline import jobs
from imputation_pipeline.files import write_table
from imputation_pipeline.results import notes_table
from imputation_pipeline.sequences.backtesting import backtest
from imputation_pipeline.sequences.encoding import encode
from imputation_pipeline.sequences.input_checks import check_input
from imputation_pipeline.sequences.reading import read
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.simulation import simulate

_ABOUT = """\
# Simulated data

`careers.csv` holds invented monthly careers of 400 school leavers, made by
`imputation_pipeline.sequences.simulate(routes=True)`. Each follows one of four routes: straight into work, through
university, through training, or into long joblessness. Women go to university more often, and a jobless parent makes
long joblessness more likely. An empty cell is a missing state.

Replace the file with your own, and change `[sequences]` in `imputation.toml`, which names this file's columns.
"""


def _write_sample(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_table(simulate(routes=True).reported, folder / "careers.csv")
    (folder / "README.md").write_text(_ABOUT, encoding="utf-8")


def _inspect(folder: Path, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    sequences = encode(read(folder, settings), settings)
    return sequences.rejected, notes_table(check_input(sequences, settings))


JOB = jobs.Job(
    settings=Settings,
    write_sample=_write_sample,
    sample_settings={"covariates": ["sex", "jobless_parent"], "clusters": 4, "sensitivity": "jobless"},
    inspect=_inspect,
    backtest=lambda folder, settings: backtest(read(folder, settings), settings),
)
