"""The project's Dagster instance, which keeps the history of runs that the UI shows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import dagster as dg
from filelock import FileLock, Timeout

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration.cluster import profile
from imputation_pipeline.orchestration.event_log import EventLog
from imputation_pipeline.orchestration.internals import InstanceRef
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store

SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
run_retries:
  enabled: true
  retry_on_asset_or_op_failure: false
retention:
  sensor:
    purge_after_days:
      skipped: 7
"""
MONITORING = """\
run_monitoring:
  enabled: true
  start_timeout_seconds: 180
  cancel_timeout_seconds: 180
  poll_interval_seconds: 20
"""
"""With this, Dagster's daemon ends the runs that hang while they start or are cancelled."""
EMBEDDED = """\
event_log_storage:
  module: imputation_pipeline.orchestration.event_log
  class: EventLog
  config:
    base_dir:
      env: DAGSTER_HOME
"""


def open_instance(project: Project) -> dg.DagsterInstance:
    """The embedded instance, in `.dagster`. What the user has set in its `dagster.yaml` stays."""
    with Store(project).locked():  # two first runs at once would both lay out Dagster's database
        path = project.dagster_home / "dagster.yaml"
        text = path.read_text("utf-8") if path.exists() else SETTINGS + EMBEDDED
        if "run_monitoring" not in text:
            atomic.write(path, f"{text.rstrip()}\n{MONITORING}".encode())
        home = os.fspath(project.dagster_home)
        log = {"module": EventLog.__module__, "class": EventLog.__name__, "config": {"base_dir": home}}
        return dg.DagsterInstance.from_ref(InstanceRef.from_dir(home, overrides={"event_log_storage": log}))


def open_cluster_instance(project: Project) -> dg.DagsterInstance:
    """The distributed profile's instance, once it is clear that its queue and its database answer."""
    services = profile.Profile.of(project)
    import psycopg2
    import redis

    try:
        with redis.Redis.from_url(services.redis, socket_connect_timeout=10) as queue:
            queue.ping()
    except (redis.RedisError, ValueError) as error:
        raise _unreachable("Redis", services.redis, error) from None
    try:
        psycopg2.connect(services.postgres, connect_timeout=10).close()
    except psycopg2.Error as error:
        raise _unreachable("PostgreSQL", services.postgres, error) from None
    return dg.DagsterInstance.from_config(os.fspath(profile.home(project)))


@contextmanager
def only_server(project: Project) -> Iterator[Path]:
    """A second daemon would start every scheduled run twice."""
    project.dagster_home.mkdir(exist_ok=True)
    try:
        held = FileLock(project.dagster_home / "server.lock").acquire(blocking=False)
    except Timeout:
        cause = "is already in use by another `impute ui` or `impute cluster`"
        raise InputError(cause, file=project.root, remedy="Use that one, or stop it first.") from None
    with held:
        yield project.dagster_home


def _unreachable(service: str, url: str, error: Exception) -> InputError:
    address = urlsplit(url)
    reason = str(error).strip().splitlines()[0].replace(address.password or "\0", "***")
    cause = f"{service} at {address.netloc.rpartition('@')[2]} does not answer: {reason}"
    return InputError(cause, remedy="Check its address, and that `impute cluster` is running.")
