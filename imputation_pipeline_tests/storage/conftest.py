import uuid

import pytest

from imputation_pipeline.project import Project
from imputation_pipeline.storage import WHOLE, Change, Draft, Part, Provenance, Store, Table, parquet

MADE = Provenance(version="1", code="1", settings={"seed": 1}, inputs=None)


def drafted(store, tables):
    """An unpublished run that wrote these tables, each a frame or frames by month."""
    draft = Draft(store, uuid.uuid4().hex)
    draft.begin([], {}, exclusive=False)

    def part(frame):
        return Part(file=draft.put(parquet.encoded(frame), ".parquet"), rows=len(frame), provenance=MADE.key)

    parts = {name: given if isinstance(given, dict) else {WHOLE: given} for name, given in tables.items()}
    written = {name: Table(parts={key: part(frame) for key, frame in own.items()}) for name, own in parts.items()}
    draft.record("step", Change(tables=written, provenance={MADE.key: MADE}))
    return draft


def publish(store, tables):
    return store.publish(drafted(store, tables), "test")


@pytest.fixture
def store(tmp_path):
    return Store(Project(tmp_path))
