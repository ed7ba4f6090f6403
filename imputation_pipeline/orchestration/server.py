"""Dagster's web server and daemon for one project, on loopback."""

import json
import os
import sys
import time
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.processes import LOOPBACK, Service, listening
from imputation_pipeline.project import Project

PROJECT_VARIABLE, CLUSTER_VARIABLE = "IMPUTE_PROJECT", "IMPUTE_CLUSTER"
WORKSPACE = """\
load_from:
  - python_module:
      module_name: imputation_pipeline.definitions
      location_name: imputation_pipeline
"""


def environment(project: Project, home: Path, *, cluster: bool = False) -> dict[str, str]:
    """What every Dagster process of a project is started with."""
    patient = {f"DAGSTER_{kind}_GRPC_TIMEOUT_SECONDS": "900" for kind in ("SENSOR", "SCHEDULE")}  # both read input
    own = {
        "DAGSTER_HOME": str(home),
        "DAGSTER_DISABLE_TELEMETRY": "1",
        PROJECT_VARIABLE: str(project.root),
        CLUSTER_VARIABLE: "1" if cluster else "",
    }
    return patient | os.environ | own


def start(home: Path, port: int, variables: Mapping[str, str]) -> Service:
    atomic.write(home / "workspace.yaml", WORKSPACE.encode())
    command = [sys.executable, "-m", "dagster", "dev", "-w", "workspace.yaml", "--host", LOOPBACK, "--port", port]
    return Service(command, home / "logs" / "dagster.log", env=variables, cwd=home)


def keep_serving(
    project: Project, ui: Service, port: int, say: Callable[[str], None], others: Sequence[Service] = ()
) -> None:
    """Run until interrupted. An edit of `[schedule]` takes effect by itself, as the definitions are then reloaded."""
    schedule = project.sections().get("schedule")
    ui.wait_until(lambda: listening(port))
    say(f"The UI is at http://{LOOPBACK}:{port}, and its log is {ui.log}. Stop it with Ctrl-C.")
    while True:
        time.sleep(1)
        for service in (ui, *others):
            service.require_running()
        with suppress(InputError, OSError):  # a half-written file or a busy server: the next round tries again
            if (edited := project.sections().get("schedule")) != schedule:
                graphql(port, "mutation { reloadWorkspace { __typename } }")
                schedule = edited
                say("Reloaded the schedule.")


def graphql(port: int, query: str) -> Any:
    """Ask the web server on this machine, whatever proxy the environment names."""
    body, headers = json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
    request = urllib.request.Request(f"http://{LOOPBACK}:{port}/graphql", body, headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as response:
        return json.load(response)["data"]
