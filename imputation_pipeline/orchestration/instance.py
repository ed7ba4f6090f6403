"""The project's Dagster instance, which keeps the history of runs that the UI shows."""

import os
from pathlib import Path

import dagster as dg

from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, atomic

EMBEDDED = """\
# Dagster's settings for this project. This file is written once, and is yours to edit.
telemetry:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
retention:
  sensor:
    purge_after_days:
      skipped: 7
"""


def home(project: Project) -> Path:
    """The project's own Dagster folder, made if need be."""
    settings = project.dagster_home / "dagster.yaml"
    if not settings.exists():
        atomic.write(settings, EMBEDDED.encode())
    return project.dagster_home


def open_instance(project: Project, folder: Path | None = None) -> dg.DagsterInstance:
    """Two first runs at once would both lay out Dagster's database, so opening it takes the store's lock."""
    with Store(project).locked():
        return dg.DagsterInstance.from_config(os.fspath(folder or home(project)))
