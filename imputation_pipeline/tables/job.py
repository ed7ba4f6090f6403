"""What `impute init`, `impute check` and `impute backtest` need for tables."""

from pathlib import Path

import pandas as pd

from imputation_pipeline import files, jobs, schemas
from imputation_pipeline.results import REJECTED
from imputation_pipeline.tables import folder
from imputation_pipeline.tables.settings import Settings
from imputation_pipeline.tables.simulation import simulate

_ABOUT = """# Simulated firms

`firms.csv` is made up, by `imputation_pipeline.tables.simulate()`. It describes no real firm. Money is in thousands.
"""


def _write_sample(place: Path) -> None:
    place.mkdir(parents=True, exist_ok=True)
    files.write_table(simulate().reported, place / "firms.csv")
    (place / "README.md").write_text(_ABOUT, encoding="utf-8")


def _inspect(place: Path, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    return schemas.empty(REJECTED), folder.read(place, settings)["notes"]


def _backtest(place: Path, settings: Settings) -> pd.DataFrame:
    stored = folder.read(place, settings)
    return folder.backtest(
        stored["reported"],
        stored["columns"],
        settings,
        rule_files=stored.get("rule_files"),
        previous=stored.get("previous"),
    )


JOB = jobs.Job(Settings, _write_sample, {}, _inspect, _backtest)
