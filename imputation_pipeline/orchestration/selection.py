"""From the options of `impute run` to the domains, steps, months and run configuration that they mean."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import dagster as dg

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.months import described
from imputation_pipeline.orchestration import build
from imputation_pipeline.orchestration.types import COSTLY
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Store, sources

Steps = Mapping[str, dg.AssetsDefinition]
"""Steps by their names, as `hotels__days`."""


def domains(project: Project, select: Sequence[str]) -> list[str]:
    """The domains that a run needs: those with input, or fewer if every word names its domain."""
    present = project.domains()
    if not present:
        folders = ", ".join(f"data/{domain}" for domain in DOMAINS)
        raise InputError("has no input files", file=project.root, remedy=f"Put yours in one of {folders}.")
    named = [_normal(word).partition("/")[0] for word in select]
    for domain in named:
        if domain in DOMAINS and domain not in present:
            raise InputError("has no input files", file=project.data(domain), remedy="Put yours there.")
    return [domain for domain in present if domain in named] if named and set(named) <= set(DOMAINS) else present


def every_step(among: Sequence[str]) -> Steps:
    return {step.node_def.name: step for domain in among for step in build.steps(domain) if step.keys}


def steps(every: Steps, select: Sequence[str], *, routine: bool = False) -> Steps:
    """The steps that make the assets which some words name. A `routine` run leaves out the costly ones."""
    step_of = {key.to_user_string(): step for step in every.values() for key in sorted(step.keys)}
    chosen: dict[str, dg.AssetsDefinition] = {}
    for word in map(_normal, select or ["*"]):
        found = [step for name, step in step_of.items() if word in ("*", name, *name.split("/"))]
        if not found:
            names = {*step_of, *(part for name in step_of for part in name.split("/"))}
            listed = f"The assets are {', '.join(step_of)}."
            raise InputError(f"there is no asset '{word}'", remedy=suggestion(word, sorted(names)) or listed)
        chosen |= {step.node_def.name: step for step in found}
    return {name: step for name, step in chosen.items() if not (routine and any(COSTLY in s.tags for s in step.specs))}


def named_steps(every: Steps, select: Sequence[str]) -> Steps:
    """The steps of the assets that are selected by their own names, and not with their whole domain."""
    words = [word for word in select if _normal(word) not in ("*", *DOMAINS)]
    return steps(every, words) if words else {}


def months(
    project: Project, chosen: Steps, unchanged: Collection[str], first: str | None, last: str | None
) -> tuple[list[str], list[str]]:
    """The months with input, and those of them that a run of these steps fills."""
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}", remedy="Exchange them.")
    reads = "hotels__returns" in chosen.keys() - unchanged
    if not any(step.partitions_def for step in chosen.values()):
        if first or last:
            cause = "--from and --to choose months, and no asset of this run is monthly"
            raise InputError(cause, remedy="Leave them out.")
        return [], []
    try:
        known = _months_in_files(project) if reads else _months_last_read(project)
    except InputError as error:
        raise InputError(f"hotels failed, so nothing was published: {error}") from None
    wanted = [month for month in known if (first or month) <= month <= (last or month)]
    if not wanted:
        asked = " ".join(f"{word} {month}" for word, month in (("from", first), ("to", last)) if month)
        raise InputError(f"there are no returns {asked}", remedy=f"The returns cover {described(known)}.")
    return known, wanted


def run_config(chosen: Steps, by_asset: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Run configuration by step, from that by asset."""
    by_step = {}
    for asset, values in by_asset.items():
        step = next((step for step in chosen.values() if dg.AssetKey(_normal(asset).split("/")) in step.keys), None)
        if step is None or not getattr(step.op.config_schema.config_type, "fields", None):
            raise InputError(f"'{asset}' is not an asset of this run that takes run configuration")
        by_step[step.node_def.name] = {"config": dict(values)}
    return by_step


def _months_in_files(project: Project) -> list[str]:
    from imputation_pipeline.hotels import Settings
    from imputation_pipeline.hotels.monthly.months import read

    settings, version = project.settings("hotels", Settings), sources.version(project, "hotels")
    _, edited = read(project.data("hotels"), settings, version, ahead=True)
    return [str(month) for month in edited.survey.months]


def _months_last_read(project: Project) -> list[str]:
    store = Store(project)
    if not (table := store.vintage().tables.get("hotels.months")):
        raise InputError("the returns have not been read yet", remedy="Run `impute run --select hotels` first.")
    return list(store.read(table.files).month)


def _normal(word: str) -> str:
    word = word.strip().lower().replace("-", "_").replace(".", "/")
    return "tables" if word == "table" else word
