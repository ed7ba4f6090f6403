"""The one Dagster `Definitions` object, for the project in `$IMPUTE_PROJECT` or else in the working directory."""

import os
from pathlib import Path

from imputation_pipeline.orchestration import build
from imputation_pipeline.project import Project

defs = build.definitions(Project(Path(os.environ.get("IMPUTE_PROJECT", ".")).resolve()), build.declared())
