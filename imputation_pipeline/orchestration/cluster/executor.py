"""Dagster's Celery executor, made to take turns with other runs."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
from dagster_celery.executor import CeleryExecutor

from imputation_pipeline.orchestration import turns
from imputation_pipeline.orchestration.cluster.profile import Profile
from imputation_pipeline.orchestration.internals import RetryMode
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store


def celery_executor(project: Project, profile: Profile) -> dg.ExecutorDefinition:
    class TakingTurns(CeleryExecutor):
        def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
            """The run waits before it hands out a step. Steps that waited would occupy the workers that others need."""
            instance, run = plan_context.instance, plan_context.dagster_run
            instance.add_run_tags(run.run_id, {turns.CLUSTER_TAG: "true"})
            with turns.running(Store(project), instance, run, alone=False):
                yield from super().execute(plan_context, execution_plan)

    @dg.executor(name="celery", config_schema={}, requirements=dg.multiple_process_executor_requirements())
    def executor(_: dg.InitExecutorContext) -> dg.Executor:
        return TakingTurns(RetryMode.ENABLED, profile.redis, profile.redis, config_source=profile.celery())

    return executor
