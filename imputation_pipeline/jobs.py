"""What the commands that span all domains (`init`, `check`, `backtest`) need from each of them."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.project import DOMAINS
from imputation_pipeline.settings import JobSettings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Job:
    """A domain's `job.py` defines one, as `JOB`. Each folder is the domain's own, such as `data/hotels`."""

    settings: type[JobSettings]
    write_sample: Callable[[Path], None]
    """Writes the simulated sample into a folder."""
    sample_settings: dict[str, Any]
    """The settings that the sample needs in `imputation.toml`."""
    inspect: Callable[[Path, Any], tuple["pd.DataFrame", "pd.DataFrame"]]
    """Reads and edits a folder's input without imputing; gives the `rejected` and `notes` tables."""
    backtest: Callable[[Path, Any], "pd.DataFrame"]
    """Scores every method on a folder's input; gives the `backtest` table."""


def domain_named(domain: str) -> str:
    """A domain's own name, also from that of its command."""
    name = {"table": "tables"}.get(domain, domain.replace("-", "_"))
    if name not in DOMAINS:
        known = f"The domains are {', '.join(DOMAINS)}."
        raise InputError(f"unknown domain '{domain}'", remedy=suggestion(domain, DOMAINS) or known)
    return name


def job(domain: str) -> Job:
    """A domain's job. It is imported here, on demand, so that a command loads only the domain that it runs."""
    found: Job = import_module(f"imputation_pipeline.{domain_named(domain)}.job").JOB
    return found
