import struct

import duckdb
import pytest

from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, open_warehouse
from imputation_pipeline_tests.storage.conftest import numbers, publish, rows

FILE_VERSION_OF_DUCKDB_1_0 = 64


def file_version(path):
    """From the header, as DuckDB's page on its storage gives it: a checksum, the letters DUCK and the version."""
    magic, version = struct.unpack("<8x4sQ", path.read_bytes()[:20])
    assert magic == b"DUCK"
    return version


@pytest.mark.parametrize("read_only", [True, False])
def test_the_latest_vintage_is_read_whatever_else_this_process_has_open(store, read_only):
    publish(store, {"a.t": numbers(1)})
    with duckdb.connect(store.project.warehouse, read_only=read_only), open_warehouse(store.project) as ours:
        publish(store, {"a.t": numbers(2)})
        assert rows(store.project, "FROM a.t") == [(2,)]
        assert ours.execute("FROM a.t").fetchall() == [(1,)]


def test_a_warehouse_that_a_kill_left_behind_is_brought_up_to_date_before_it_answers(store):
    publish(store, {"a.t": numbers(1)})
    left = {path: path.read_bytes() for path in (store.project.warehouse, store.outputs.seal_file)}
    publish(store, {"a.t": numbers(2)})
    for path, content in left.items():
        path.write_bytes(content)
    assert rows(store.project, "FROM a.t") == [(2,)]


def test_the_warehouse_and_exports_are_written_for_old_drivers(tmp_path):
    store, export = Store(Project(tmp_path / "l'office [a=1]")), tmp_path / "export.duckdb"
    publish(store, {"a.t": numbers(1)})
    store.export(publish(store, {"b.t": numbers(2)}), export)
    assert file_version(store.project.warehouse) == file_version(export) == FILE_VERSION_OF_DUCKDB_1_0
    assert rows(store.project, "FROM a.t") == [(1,)]
