import pytest

from imputation_pipeline.storage import Conflict, cautions, open_warehouse, stored_cautions
from imputation_pipeline_tests.storage.conftest import drafted, numbers, publish, rows

MONTHS = ["2024-04", "2024-05", "2024-06"]
READERS = {
    "hotels.returns": ["hotels.days", "hotels.fits"],
    "hotels.days": ["hotels.overall", "hotels.never_made"],
    "hotels.overall": ["hotels.summary"],
}


def monthly(value, months=MONTHS):
    return dict.fromkeys(months, numbers(value))


def told(store):
    with open_warehouse(store.project) as connection:
        assert stored_cautions(connection, "hotels") == cautions(store.vintage(), "hotels")
        assert stored_cautions(connection, "crops") == cautions(store.vintage(), "crops") == []
    return cautions(store.vintage(), "hotels")


@pytest.fixture
def store(store):
    whole = dict.fromkeys(["hotels.returns", "hotels.fits", "hotels.summary"], numbers(1))
    publish(store, whole | {"hotels.days": monthly(1), "hotels.overall": monthly(1)}, READERS, method="donor")
    return store


def run(store, tables, method="donor"):
    return publish(store, {f"hotels.{name}": table for name, table in tables.items()}, READERS, method=method)


def test_readers_lag_month_by_month_until_they_are_written_again_even_with_the_same_bytes(store):
    assert told(store) == []
    run(store, {"days": monthly(1) | monthly(2, MONTHS[1:])})
    assert told(store) == [
        "The overall of 2024-05 to 2024-06 are older than their days. The summary is older than the days. "
        "Run `impute run --select hotels/overall hotels/summary --from 2024-05 --to 2024-06`."
    ]
    assert run(store, {"overall": monthly(1, ["2024-05"]), "summary": numbers(1)}).number == 3
    assert rows(store.project, "FROM meta.outdated") == [("hotels", "overall", "2024-06", "days")]
    run(store, {"overall": monthly(1)})
    assert told(store) == []


def test_a_whole_table_outdates_only_whole_tables(store):
    run(store, {"returns": numbers(2)})
    assert told(store) == ["The fits are older than the returns. Run `impute run --select hotels/fits`."]


def test_a_month_that_a_reader_lacks_is_outdated_too(store):
    run(store, {"days": monthly(1, ["2024-07"]), "summary": numbers(1)})
    assert rows(store.project, "FROM meta.outdated") == [("hotels", "overall", "2024-07", "days")]


def test_a_run_that_read_the_earlier_days_cannot_clear_the_mark(store):
    slow = drafted(store, {"hotels.overall": monthly(1)}, method="donor")
    run(store, {"days": monthly(2)})
    with pytest.raises(Conflict, match="another run published hotels"):
        store.publish(slow, "test", READERS)


def test_an_outdated_month_is_not_frozen(store, impute):
    run(store, {"days": monthly(2, ["2024-06"])})
    refused = impute("freeze", "--through", "2024-06", "--project", store.project.root)
    assert refused.status == 2
    assert "of 2024-06 are older than their days" in refused.err
    assert not store.vintage().frozen
    assert impute("freeze", "--through", "2024-05", "--project", store.project.root).status == 0
    assert "overall of 2024-06" in told(store)[0]


def test_each_method_is_named_with_its_months(store):
    run(store, {"days": monthly(1, ["2024-05"])}, method="expansion")
    (sentence,) = told(store)
    assert "by `donor` in 2024-04, 2024-06 and by `expansion` in 2024-05" in sentence
