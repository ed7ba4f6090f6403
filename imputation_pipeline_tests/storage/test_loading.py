"""The warehouse is brought up to date in place of being built anew, and must not differ for that."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from imputation_pipeline.storage import loading, preparation
from imputation_pipeline_tests.storage.conftest import drafted, numbers, publish, rows

MONTHS = [f"2024-{month:02}" for month in range(1, 7)]


def test_after_any_history_it_holds_the_months_rows_in_their_order(store):
    """The largest months span DuckDB's groups of rows, which it merges and renumbers after a deletion."""
    rng, stored = np.random.default_rng(1), {}
    for _ in range(14):
        first = rng.integers(min(len(stored), 4) + 1)
        written = {month: numbers().assign(x=rng.random(rng.choice([0, 3, 90_000]))) for month in MONTHS[first:][:2]}
        publish(store, {"hotels.t": written})
        stored |= written
        with duckdb.connect(store.project.warehouse, read_only=True) as connection:
            found = connection.execute("FROM hotels.t").df().x
        np.testing.assert_array_equal(found, pd.concat(stored[month] for month in sorted(stored)).x)


def test_only_the_months_from_the_first_changed_one_on_are_loaded(store, monkeypatch):
    publish(store, {"hotels.t": {month: numbers(number) for number, month in enumerate(MONTHS)}})
    loaded, batch = [], loading._batch
    monkeypatch.setattr(loading, "_batch", lambda *given: loaded.extend(given[0]["x"].to_pylist()) or batch(*given))
    publish(store, {"hotels.t": {MONTHS[4]: numbers(40, 41)}})
    assert loaded == [40, 41, 5]
    assert rows(store.project, "SELECT list(x) FROM hotels.t") == [([0, 1, 2, 3, 40, 41, 5],)]


def test_a_column_goes_with_the_only_month_that_had_it(store):
    publish(store, {"hotels.t": {MONTHS[0]: numbers(1), MONTHS[1]: numbers(2.5).assign(note="late")}})
    publish(store, {"hotels.t": {MONTHS[1]: numbers(2)}})
    assert rows(store.project, "SELECT *, typeof(x) FROM hotels.t") == [(1, "BIGINT"), (2, "BIGINT")]


def prepared_and_published(store, tables):
    """What the preparation held when a run published these tables, or None if it had failed."""
    draft = drafted(store, tables)
    with preparation.Preparation(draft) as prepared:
        prepared.follow(*draft.changes())
        started = prepared.finished()
        store.publish(draft, "test", started=started)
    assert not list(store.folder.rglob("*.duckdb"))
    return started and started.held


@pytest.mark.parametrize("least_rows", [1, 100])
@pytest.mark.parametrize("before", ["untouched", "edited", "deleted"])
def test_a_warehouse_begun_during_the_run_ends_as_one_built_at_its_end(store, monkeypatch, before, least_rows):
    monkeypatch.setattr(preparation, "ROWS_WORTH_LOADING", least_rows)
    publish(store, {"a.t": numbers(1), "b.t": numbers(1)})
    if before == "edited":
        with duckdb.connect(store.project.warehouse) as connection:
            connection.execute("UPDATE b.t SET x = 99")
    elif before == "deleted":
        store.project.warehouse.unlink()
    held = prepared_and_published(store, {"a.t": numbers(2)})
    assert (held.tables == store.vintage().tables) == (least_rows == 1)
    assert rows(store.project, "SELECT a.t.x, b.t.x, number FROM a.t, b.t, meta.vintage") == [(2, 1, 2)]


def test_a_preparation_that_fails_halfway_is_not_built_upon(store, monkeypatch):
    monkeypatch.setattr(preparation, "ROWS_WORTH_LOADING", 1)
    publish(store, {"a.t": numbers(1)})
    faults, load = [OSError("No space left on device")], loading._load

    def failing_once(*given):
        if faults:
            raise faults.pop()
        load(*given)

    monkeypatch.setattr(loading, "_load", failing_once)
    assert prepared_and_published(store, {"a.t": numbers(2)}) is None
    assert rows(store.project, "FROM a.t") == [(2,)]
