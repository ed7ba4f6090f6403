"""The definitions, against snapshots. After an intended change, run this file with UPDATE_SNAPSHOTS=1."""

import json
import os
from pathlib import Path

import pytest

from imputation_pipeline.definitions import defs
from imputation_pipeline.project import DOMAINS

SNAPSHOTS = Path(__file__).with_name("snapshots")


@pytest.fixture(scope="module")
def repository():
    return defs.get_repository_def()


def names(keys):
    return sorted(key.path[-1] for key in keys)


def assert_snapshot(name, lines):
    path, text = SNAPSHOTS / f"{name}.txt", "".join(f"{line}\n" for line in lines)
    if os.environ.get("UPDATE_SNAPSHOTS"):
        path.write_text(text)
    assert text == path.read_text()


@pytest.mark.parametrize("domain", DOMAINS)
def test_keys_edges_and_checks(repository, domain):
    graph, lines = repository.asset_graph, []
    for key in sorted(key for key in graph.get_all_asset_keys() if key.path[0] == domain):
        node = graph.get(key)
        step = f", step {node.assets_def.node_def.name}" if node.is_executable else ""
        lines.append(f"{key.to_user_string()} ({node.group_name}{step}{', monthly' * node.is_partitioned})")
        listed = {"from": names(node.parent_keys), "checks": sorted(check.name for check in node.check_keys)}
        lines += [f"    {label}: {' '.join(items)}" for label, items in listed.items() if items]
    assert_snapshot(domain, lines)


def test_jobs_schedules_and_sensors(repository):
    lines = []
    for job in sorted(repository.get_all_jobs(), key=lambda job: job.name):
        made = job.asset_layer.executable_asset_keys
        domains = {key.path[0] for key in made}
        others = {key for key in repository.asset_graph.executable_asset_keys if key.path[0] in domains} - set(made)
        lines.append(f"job {job.name}: {' '.join(sorted(domains))}" + "".join(f", not {n}" for n in names(others)))
    lines += [f"schedule {schedule.name}: {schedule.job_name}" for schedule in repository.schedule_defs]
    lines += [f"sensor {s.name}: {' '.join(sorted(t.job_name for t in s.targets))}" for s in repository.sensor_defs]
    assert_snapshot("automation", lines)


def test_every_released_name_is_still_there(repository):
    """The file lists what release 5b4455b defined. Never write it again."""
    released, graph = json.loads((SNAPSHOTS / "released_5b4455b.json").read_text()), repository.asset_graph
    assert set(released["assets"]) <= {key.to_user_string() for key in graph.get_all_asset_keys()}
    assert set(released["checks"]) <= {key.to_user_string() for key in graph.asset_check_keys}
    for job, steps in released["steps"].items():
        assert set(steps) <= set(repository.get_job(job).graph.node_dict)
    assert released["schedules"].items() <= {(found.name, found.job_name) for found in repository.schedule_defs}
    assert set(released["sensors"]) <= {sensor.name for sensor in repository.sensor_defs}
