import errno
import itertools
import json
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.storage import Conflict, Store, open_warehouse, parquet, quoted, stored_settings
from imputation_pipeline.storage.revisions import Comparison
from imputation_pipeline_tests.storage.conftest import drafted, numbers, publish, rows


def test_a_frame_comes_back_with_its_types(store):
    frame = pd.DataFrame(
        {
            "label": pd.Categorical(["b", None], ["b", "a"]),
            "nobody": pd.Categorical([None, None], pd.Index([], dtype="str")),
            "day": np.array(["2024-02-29", "NaT"], "datetime64[s]"),
            "count": pd.array([None, 2], "Int64"),
            "share": np.array([0.62, np.nan], "float32"),
            "text": pd.array([None, None], "str"),
        }
    )
    stored = store.read(publish(store, {"tables.t": frame}).tables["tables.t"].files)
    pd.testing.assert_frame_equal(stored.drop(columns="nobody"), frame.drop(columns="nobody"))
    assert rows(store.project, "SELECT label, nobody, count, share, text FROM tables.t")[1] == (
        None,
        None,
        2,
        None,
        None,
    )


def test_users_headers_and_text_stay_text(store):
    headers = ['say "x"', "a; DROP TABLE t --", "age", "Age", "age_2", "", "select", "año.1", 2020]
    publish(store, {"tables.t": pd.DataFrame([["it's"] * 9, [1] * 9], columns=headers)})
    with open_warehouse(store.project) as connection:
        table = connection.execute("FROM tables.t").df()
        assert connection.execute(f"SELECT {quoted(headers[0])} FROM tables.t").fetchall() == [("it's",), ("1",)]
        assert stored_settings(connection, "tables", "t") == {"seed": 1}
    assert list(table) == [*headers[:3], "Age_3", "age_2", "column_6", "select", "año.1", "2020"]


def test_labels_may_be_categorical_in_one_month_and_text_in_another(store):
    labels = pd.DataFrame({"source": ["observed", None]}, dtype="str")
    draft = drafted(store, {})
    files = [draft.put(parquet.encoded(part), ".parquet") for part in (labels.astype("category"), labels)]
    for order in (files, files[::-1]):
        assert draft.read(order).source.fillna("").tolist() == ["observed", "", "observed", ""]
        assert parquet.read_schema(map(draft.file, order)) == parquet.read_arrow(map(draft.file, order)).schema


def test_months_may_differ_in_columns_order_and_types(store):
    months = {
        "2024-01": pd.DataFrame({"a": [1], "b": pd.Categorical(["p"])}).iloc[:0],
        "2024-02": pd.DataFrame({"a": [1], "b": pd.Categorical(["q"])}),
    }
    publish(store, {"hotels.t": months})
    publish(store, {"hotels.t": {"2024-03": pd.DataFrame({"c": ["new"], "b": pd.Categorical(["r"]), "a": [0.62]})}})
    assert rows(store.project, "SELECT a, b, c FROM hotels.t") == [(1, "q", None), (0.62, "r", "new")]


@pytest.mark.parametrize("read_only", [True, False])
def test_a_reader_that_holds_the_warehouse_neither_stops_a_run_nor_sees_it(store, read_only):
    publish(store, {"a.t": numbers(1), "b.t": numbers(1)})
    script = (
        f"import duckdb, sys; db = duckdb.connect(sys.argv[1], read_only={read_only}); print(flush=True); input();"
        "print(db.execute('SELECT x FROM a.t').fetchall())"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, store.project.warehouse], **pipes) as reader:
        reader.stdout.readline()
        publish(store, {"a.t": numbers(2)})
        assert reader.communicate("\n")[0].strip() == "[(1,)]"
    assert rows(store.project, "SELECT a.t.x, b.t.x FROM a.t, b.t") == [(2, 1)]


@pytest.mark.parametrize("damage", ["deleted", "edited", "garbled"])
def test_the_next_run_restores_a_warehouse(store, damage):
    publish(store, {"a.t": numbers(1), "b.t": numbers(1)})
    if damage == "edited":
        with duckdb.connect(store.project.warehouse) as connection:
            connection.execute("UPDATE b.t SET x = 99")
    elif damage == "garbled":
        store.project.warehouse.write_text("not a database")
    else:
        store.project.warehouse.unlink()
    assert publish(store, {"a.t": numbers(1)}).number == 1
    assert rows(store.project, "FROM b.t") == [(1,)]


def test_of_two_runs_at_once_the_later_is_refused_only_where_they_meet(store):
    first, elsewhere, same, rival = (
        drafted(store, {name: numbers(value)}) for name, value in [("a.t", 1), ("b.t", 2), ("a.t", 1), ("a.t", 3)]
    )
    for draft in (first, elsewhere, same):
        store.publish(draft, "test")
    with pytest.raises(Conflict, match="another run published a"):
        store.publish(rival, "test")
    assert rows(store.project, "FROM a.t UNION ALL FROM b.t") == [(1,), (2,)]


def test_a_month_frozen_during_a_run_is_not_changed(store):
    publish(store, {"hotels.t": {"2024-01": numbers(1)}})
    draft = drafted(store, {"hotels.t": {"2024-01": numbers(2)}})
    store.set_frozen("hotels", {"2024-01": 1}, "froze")
    with pytest.raises(Conflict, match="2024-01 is frozen"):
        store.publish(draft, "test")
    assert rows(store.project, "FROM meta.frozen") == [("hotels", "2024-01", 1)]


def test_a_table_gains_a_frozen_month_only_from_a_run_that_knew_it_was_frozen(store):
    publish(store, {"hotels.t": {"2024-01": numbers(1)}})
    unaware = drafted(store, {"hotels.new": {"2024-01": numbers(2)}})
    store.set_frozen("hotels", {"2024-01": 1}, "froze")
    with pytest.raises(Conflict, match="2024-01 is frozen"):
        store.publish(unaware, "test")
    publish(store, {"hotels.new": {"2024-01": numbers(3)}})
    with pytest.raises(Conflict, match="2024-01 is frozen"):
        publish(store, {"hotels.new": {"2024-01": numbers(4)}})
    assert rows(store.project, "FROM hotels.new") == [(3,)]


def test_a_disk_that_fills_at_any_write_leaves_one_whole_vintage(store, monkeypatch):
    publish(store, {"a.t": numbers(0), "b.t": numbers(0)})
    move = atomic.move
    for allowed in itertools.count():
        left = iter(range(allowed))

        def until_full(source, target, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            move(source, target)

        tables = {"a.t": numbers(allowed + 1), "b.t": numbers(-allowed - 1)}
        with monkeypatch.context() as patch:
            patch.setattr(atomic, "move", until_full)
            try:
                publish(store, tables)
                break
            except OSError:
                with duckdb.connect(store.project.warehouse, read_only=True) as outsider:
                    assert outsider.execute("SELECT a.t.x + b.t.x FROM a.t, b.t").fetchall() == [(0,)]
        publish(store, tables)
        assert rows(store.project, "FROM a.t") == [(allowed + 1,)]
    assert allowed >= 7
    assert not list(store.project.output.rglob("*.tmp"))


def test_a_warehouse_that_outgrows_the_disk_changes_nothing(store):
    resource = pytest.importorskip("resource")
    publish(store, {"a.t": numbers(1.0)})
    draft = drafted(store, {"a.t": numbers(*np.random.default_rng(1).random(600_000))})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (store.project.warehouse.stat().st_size + 100_000, limits[1]))
    try:
        with pytest.raises(OSError, match="the warehouse could not be written"):
            store.publish(draft, "test")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (store.numbers(), rows(store.project, "FROM a.t")) == ([1], [(1,)])
    assert store.publish(draft, "test").number == 2


def test_a_newer_format_is_refused(store):
    publish(store, {"a.t": numbers(1)})
    with duckdb.connect(store.project.warehouse) as connection:
        connection.execute("UPDATE meta.vintage SET format = 2")
    with pytest.raises(InputError, match=r"warehouse.duckdb: is stored in format 2.*Upgrade"):
        rows(store.project, "FROM a.t")
    with pytest.raises(InputError, match="format 2"):
        publish(store, {"a.t": numbers(2)})
    (store.folder / "format.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="store: is stored in format 2"):
        Store(store.project)


def test_revised_cells_are_matched_by_their_labels(store):
    old = publish(store, {"a.t": pd.DataFrame({"shop": ["a", "b", "c"], "x": [1.0, 2.0, 3.0]})})
    new = publish(store, {"a.t": pd.DataFrame({"shop": ["d", "b", "a"], "x": [4.0, 3.0, 1.0 + 1e-13]})})
    cells = Comparison(store, old, new).cells("a.t").fillna(-1)
    assert cells.to_numpy().tolist() == [["b", "x", 2, 3, 0.5], ["c", "x", 3, -1, -1], ["d", "x", -1, 4, -1]]
