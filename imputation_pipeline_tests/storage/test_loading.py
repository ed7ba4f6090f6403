"""The warehouse is brought up to date in place of being built anew, and must not differ for that."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from imputation_pipeline.storage import loading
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


@pytest.mark.parametrize("edited", [False, True])
def test_a_copy_made_during_the_run_is_built_upon_only_if_nobody_had_edited_the_warehouse(store, edited):
    publish(store, {"a.t": numbers(1), "b.t": numbers(1)})
    if edited:
        with duckdb.connect(store.project.warehouse) as connection:
            connection.execute("UPDATE b.t SET x = 99")
    draft = drafted(store, {"a.t": numbers(2)})
    with store.outputs.copying_ahead(draft) as copied:
        copied.result()
        with store.outputs.built_aside(draft.state(), draft) as built, duckdb.connect(built) as connection:
            assert connection.execute("SELECT a.t.x, b.t.x FROM a.t, b.t").fetchall() == [(2, 1)]
        assert len(list(draft.folder.glob("*.duckdb"))) == edited
    assert not list(draft.folder.glob("*.duckdb"))
