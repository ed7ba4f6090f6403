"""A Celery worker for a project's steps: `celery -A imputation_pipeline.orchestration.cluster.worker worker`."""

import os
import time
from pathlib import Path
from typing import Any

from celery import bootsteps
from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_task

from imputation_pipeline.orchestration import build
from imputation_pipeline.orchestration.cluster.profile import Profile
from imputation_pipeline.orchestration.server import PROJECT_VARIABLE
from imputation_pipeline.project import Project

project = Project(Path(os.environ[PROJECT_VARIABLE]))
profile = Profile.of(project)


class Heartbeat(bootsteps.StartStopStep):
    """Renews this worker's claim on its steps, and requeues the steps whose claim has lapsed.

    Redis alone hands a step out again a fixed time after it began, which either repeats long steps or leaves a dead
    worker's step waiting for hours.
    """

    requires = ("celery.worker.consumer.tasks:Tasks",)
    timer: Any = None

    def start(self, consumer: Any) -> None:
        self.timer = consumer.timer.call_repeatedly(profile.lost_after / 6, self.beat, (consumer,))

    def stop(self, consumer: Any) -> None:
        if self.timer:
            self.timer.cancel()

    @staticmethod
    def beat(consumer: Any) -> None:
        channel = consumer.task_consumer.channel
        if claimed := list(channel.qos._delivered):
            with channel.conn_or_acquire() as redis:
                redis.zadd(channel.qos.unacked_index_key, dict.fromkeys(claimed, time.time()), xx=True)
        channel.qos.restore_visible(interval=1)


app = make_app({"broker": profile.redis, "backend": profile.redis})
# The lock around requeueing lapses soon, in case the worker that holds it is the one that dies.
options = profile.celery()["broker_transport_options"] | {"unacked_mutex_expire": 5}
app.conf.update(profile.celery() | {"broker_transport_options": options})
app.steps["consumer"].add(Heartbeat)
execute_plan = create_task(app)
build.definitions(
    Project(Path(os.environ[PROJECT_VARIABLE]))
)  # imported before the worker says that it is ready, not during its first step
