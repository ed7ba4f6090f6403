"""Which steps `impute run` may skip: those that would make the very tables that are published."""

from collections.abc import Collection, Mapping, Sequence

import dagster as dg

from imputation_pipeline.orchestration import turns
from imputation_pipeline.orchestration.types import grounds
from imputation_pipeline.storage import Store, finished

Steps = Mapping[str, dg.AssetsDefinition]


def unchanged(
    store: Store, instance: dg.DagsterInstance, every: Steps, among: Collection[str]
) -> dict[str, finished.Finished]:
    """Those of the steps `among` for which nothing has changed. None counts so while another run is at work."""
    if turns.is_anyone_working(store):
        return {}
    same = finished.unchanged(store, {name: grounds(name, every) for name in among})
    return {name: last for name, last in same.items() if _shows_as_done(instance, every[name], last.run)}


def skipped(
    every: Steps, chosen: Collection[str], same: Mapping[str, finished.Finished], months: Sequence[str]
) -> list[str]:
    """The unchanged steps that have done these months, and that follow from no step which runs."""
    done = {name for name, last in same.items() if not every[name].partitions_def or {*months} <= {*last.months}}
    remade = {".".join(key.path) for name in chosen if name not in done for key in every[name].keys}
    return [name for name in chosen if name in done and remade.isdisjoint(grounds(name, every))]


def _shows_as_done(instance: dg.DagsterInstance, step: dg.AssetsDefinition, run: str) -> bool:
    """Whether the UI shows that run as the step's last. A step whose check failed runs again, and so warns again."""
    made = instance.get_latest_materialization_events(step.keys)
    checked = [instance.get_latest_asset_check_evaluation_record(key) for key in step.check_keys]
    has_passed = all(record and record.status.value == "SUCCEEDED" for record in checked)
    return has_passed and all(event and event.run_id == run for event in map(made.get, step.keys))
