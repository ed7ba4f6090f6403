"""What the commands that span all domains need from crops."""

from pathlib import Path

import pandas as pd

from imputation_pipeline import files, jobs
from imputation_pipeline.crops.backtesting import backtest
from imputation_pipeline.crops.cleaning import read_cells
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.simulation import simulate

ABOUT = """# Simulated crop statistics

`production.csv` is made by `imputation_pipeline.crops.simulate()`. The countries are real; every figure is invented.
"""


def write_sample(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sample = simulate().reported.astype({"area_harvested": "Int64", "production": "Int64"})
    files.write_table(sample, folder / "production.csv")
    (folder / "README.md").write_text(ABOUT, encoding="utf-8")


def inspect(folder: Path, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    cleaned, _ = read_cells(folder, settings)
    return cleaned.rejected, cleaned.notes


JOB = jobs.Job(settings=Settings, write_sample=write_sample, sample_settings={}, inspect=inspect, backtest=backtest)
