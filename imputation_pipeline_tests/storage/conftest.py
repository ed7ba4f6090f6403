import uuid

import pandas as pd
import pytest

from imputation_pipeline.project import Project
from imputation_pipeline.storage import WHOLE, Change, Draft, Part, Provenance, Store, Table, open_warehouse, parquet


def numbers(*values):
    return pd.DataFrame({"x": values})


def drafted(store, tables, **settings):
    """An unpublished run that wrote these tables, each a frame or frames by month."""
    made = Provenance(version="1", code="1", settings={"seed": 1} | settings, inputs=None)
    draft = Draft(store, uuid.uuid4().hex)
    draft.begin([], {})

    def part(frame):
        return Part(file=draft.put(parquet.encoded(frame), ".parquet"), rows=len(frame), provenance=made.key)

    parts = {name: given if isinstance(given, dict) else {WHOLE: given} for name, given in tables.items()}
    written = {name: Table(parts={key: part(frame) for key, frame in own.items()}) for name, own in parts.items()}
    draft.record("step", Change(tables=written, provenance={made.key: made}))
    return draft


def publish(store, tables, readers=None, **settings):
    return store.publish(drafted(store, tables, **settings), "test", readers)


def rows(project, query):
    with open_warehouse(project) as connection:
        return connection.execute(query).fetchall()


@pytest.fixture
def store(tmp_path):
    return Store(Project(tmp_path))
