"""A domain's source assets, `input_files` and `settings`. A change in either shows as unsynced assets."""

import json
from typing import Any

import dagster as dg

from imputation_pipeline.project import Project
from imputation_pipeline.storage.sources import listing, version
from imputation_pipeline.storage.view import checksum_of

DATA_VERSION_TAG = "dagster/data_version"


def source_assets(domain: str) -> list[dg.AssetSpec]:
    described = {
        "input_files": f"The files under `data/{domain}/`. The warehouse table lists those used, with checksums.",
        "settings": f"The table `[{domain}]` of `imputation.toml`.",
    }
    return [
        dg.AssetSpec([domain, name], description=text, group_name=f"{domain}/input") for name, text in described.items()
    ]


def changes(
    instance: dg.DagsterInstance, project: Project, domain: str, settings: dict[str, Any]
) -> list[dg.AssetMaterialization]:
    """An event for each source that differs from what Dagster last saw. It would overlook a mere observation."""
    files = listing(project, domain)
    now: dict[str, tuple[str, dict[str, Any]]] = {
        "input_files": (version(project, domain), {"files": len(files), "bytes": sum(f.size for f in files)}),
        "settings": (checksum_of(settings), {"settings": json.loads(json.dumps(settings, default=str))}),
    }
    events = []
    for name, (current, metadata) in now.items():
        key = dg.AssetKey([domain, name])
        seen = [record.asset_materialization for record in instance.fetch_materializations(key, limit=1).records]
        if [(event.tags or {}).get(DATA_VERSION_TAG) for event in seen if event] != [current]:
            events.append(dg.AssetMaterialization(key, metadata=metadata, tags={DATA_VERSION_TAG: current}))
    return events
