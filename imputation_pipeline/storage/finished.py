"""What each step last worked from and left behind, so that a run can tell which steps would only repeat themselves.

The record is a cache beside the history of runs. If it is lost or cannot be read, every step runs.
"""

import json
import sys
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

from imputation_pipeline import atomic
from imputation_pipeline.project import Project
from imputation_pipeline.storage import checksums, sources
from imputation_pipeline.storage.archive import Archive
from imputation_pipeline.storage.vintage import Change, Record, Vintage

Sections = Mapping[str, Mapping[str, Any]]
"""The tables of `imputation.toml`."""
Grounds = Mapping[str, Collection[str]]
"""For each step, named DOMAIN__NAME, the tables that it makes and all that those follow from."""


class Finished(Record):
    """A step's last published run."""

    run: str
    sections: list[str]
    """The tables of `imputation.toml` that it read."""
    months: list[str]
    """The months that it was asked for, if it is monthly."""
    fingerprint: str


class _Records(Record):
    format: Literal[1] = 1
    steps: dict[str, Finished]


def record(
    project: Project, run: str, changes: Mapping[str, Change], grounds: Grounds, published: Vintage, settings: Sections
) -> None:
    """Note the steps of a run that has just published. A step that is not among `grounds` will run again."""
    earlier = _read(project)
    steps = {step: last for step, last in earlier.items() if step not in changes}
    for step in changes.keys() & grounds.keys():
        sections, months = changes[step].sections, set(changes[step].months)
        fingerprint = _fingerprint(_domain(step), grounds[step], published, settings, sections)
        if step in earlier and earlier[step].fingerprint == fingerprint:
            months.update(earlier[step].months)
        steps[step] = Finished(run=run, sections=sections, months=sorted(months), fingerprint=fingerprint)
    atomic.write(_file(project), _Records(steps=steps).model_dump_json().encode())


def unchanged(store: Archive, grounds: Grounds) -> dict[str, Finished]:
    """The steps whose input files, tables, settings and code are all as they were after their last run."""
    latest, settings, recorded = store.vintage(), store.project.sections(), _read(store.project)
    same = {
        step: last
        for step, last in recorded.items()
        if step in grounds
        and last.fingerprint == _fingerprint(_domain(step), grounds[step], latest, settings, last.sections)
    }
    domains = {_domain(step) for step in same}
    sound = {name for name in domains if not sources.changed_files(store, name) and _is_intact(store, latest, name)}
    return {step: last for step, last in same.items() if _domain(step) in sound}


def _fingerprint(domain: str, tables: Collection[str], vintage: Vintage, settings: Sections, read: list[str]) -> str:
    state = {
        "code": [sources.code_version(domain), _libraries()],
        "settings": {section: settings.get(section, {}) for section in read},
        "tables": {name: vintage.tables[name].model_dump_json() for name in tables if name in vintage.tables},
        "outdated": [mark.model_dump() for mark in vintage.outdated if mark.table in tables],
        "frozen": vintage.frozen.get(domain, {}),
    }
    return atomic.digest(json.dumps(state, sort_keys=True, default=str).encode())


def _is_intact(store: Archive, vintage: Vintage, domain: str) -> bool:
    """Running a step again is what mends a damaged file."""
    files = {file for table in vintage.of_domain(domain).values() for file in table.files}
    return not checksums.faults(map(store.file, files))


@cache
def _libraries() -> list[str]:
    """Python's version, and the name and version of each installed package."""
    installed = {path.name for folder in sys.path if folder for path in Path(folder).glob("*.dist-info")}
    return [sys.version, *sorted(installed)]


def _domain(step: str) -> str:
    return step.partition("__")[0]


def _file(project: Project) -> Path:
    return project.dagster_home / "finished_steps.json"


def _read(project: Project) -> dict[str, Finished]:
    try:
        return _Records.model_validate_json(_file(project).read_bytes()).steps
    except (FileNotFoundError, ValueError):
        return {}
