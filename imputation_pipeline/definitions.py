"""The one Dagster `Definitions` object, for the project in `$IMPUTE_PROJECT` or else in the working directory."""

import os
from pathlib import Path

from imputation_pipeline.orchestration.build import whole_project
from imputation_pipeline.orchestration.server import CLUSTER_VARIABLE, PROJECT_VARIABLE
from imputation_pipeline.project import Project

_project = Project(Path(os.environ.get(PROJECT_VARIABLE, ".")).resolve())
defs = whole_project(_project, cluster=bool(os.environ.get(CLUSTER_VARIABLE)))
