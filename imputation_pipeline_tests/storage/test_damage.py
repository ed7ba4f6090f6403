"""A store, a warehouse or a report that was altered or lost never gives a figure."""

import json
import os
import shutil

import duckdb
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.storage import WHOLE, Change, Damaged, Part, Store, Table, parquet
from imputation_pipeline_tests.storage.conftest import drafted, numbers, publish, rows

TOTAL = "SELECT sum(x) FROM hotels.days"


@pytest.fixture
def store(store):
    store.project.settings_file.touch()
    publish(store, {"hotels.days": {"2024-01": numbers(1), "2024-02": numbers(2)}})
    publish(store, {"hotels.days": {"2024-02": numbers(20)}})
    return store


@pytest.fixture
def command(store, impute):
    return lambda *arguments: impute(*arguments, "--project", store.project.root)


def altered(store, month="2024-02", vintage=None):
    path = store.file(store.vintage(vintage).parts("hotels.days")[month].file)
    path.write_bytes(parquet.encoded(numbers(999)))
    return path


def test_every_way_of_reading_an_altered_file_stops_and_names_it(store, command, tmp_path):
    path = altered(store)
    for attempt in (
        lambda: drafted(store, {}).read([path.name]),
        lambda: publish(store, {"hotels.days": {"2024-03": numbers(3)}}),
        lambda: publish(store, {"crops.t": numbers(3)}),
        lambda: publish(store, {}),
        lambda: store.set_frozen("hotels", {"2024-02": 2}, "froze"),
    ):
        with pytest.raises(Damaged, match=f"{path.name}: does not match its checksum"):
            attempt()
    assert (store.numbers(), rows(store.project, TOTAL)) == ([1, 2], [(21,)])

    store.project.warehouse.unlink()
    for arguments in (["revisions"], ["revisions", "--export", tmp_path / "copy.duckdb"], ["verify", "--repair"]):
        refused = command(*arguments)
        assert (refused.status, path.name in refused.err) == (2, True)
    assert not list(tmp_path.rglob("*.duckdb"))


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_run_that_makes_a_damaged_file_again_mends_it(store, command, is_lost):
    path = altered(store)
    if is_lost:
        path.unlink()
    assert publish(store, {"hotels.days": {"2024-02": numbers(20)}}).number == 2
    assert store.read([path.name]).x.tolist() == [20]
    assert command("verify").status == 0


def test_a_damaged_frozen_month_can_be_unfrozen_and_filled_again(store, command):
    store.set_frozen("hotels", {"2024-01": 2}, "froze")
    altered(store, "2024-01")
    assert "`impute freeze 2024-01 --undo` and `impute run --select hotels`" in command("verify").err
    assert command("freeze", "2024-01", "--undo").status == 0
    publish(store, {"hotels.days": {"2024-01": numbers(5)}})
    assert rows(store.project, TOTAL) == [(25,)]


def test_a_report_is_mended_from_the_store_and_never_from_a_damaged_file(store, command):
    draft, report = drafted(store, {}), store.project.reports / "hotels.html"
    page = Part(file=draft.put(b"21 nights", ".html"), rows=0, provenance=next(iter(store.vintage().provenance)))
    draft.record("report", Change(tables={"hotels.report": Table(parts={WHOLE: page})}))
    store.publish(draft, "test")
    report.write_text("22 nights")
    assert "hotels.html: was altered" in command("verify").err
    assert (command("verify", "--repair").status, report.read_text()) == (0, "21 nights")
    report.unlink()
    store.file(page.file).write_text("23 nights")
    assert (command("verify", "--repair").status, report.exists()) == (2, False)


def swap_months(record):
    parts = record["tables"]["hotels.days"]["parts"]
    parts["2024-01"], parts["2024-02"] = parts["2024-02"], parts["2024-01"]


@pytest.mark.parametrize("edit", [swap_months, dict.clear, lambda record: record.pop("checksum")])
def test_an_altered_vintage_is_refused(store, command, edit):
    record = json.loads(store.vintage_file(2).read_text())
    edit(record)
    store.vintage_file(2).write_text(json.dumps(record))
    with pytest.raises(Damaged, match=r"000002\.json"):
        publish(store, {"crops.t": numbers(1)})
    assert "000002.json" in command("verify").err


def test_a_vintage_under_another_number_is_refused(store):
    shutil.copy(store.vintage_file(1), store.vintage_file(3))
    with pytest.raises(Damaged, match=r"000003\.json"):
        store.vintage()


def test_verify_lists_every_fault_and_changes_nothing(store, command):
    assert "The store is whole: 2 vintages and 3 files" in command("verify").out
    publish(store, {"hotels.days": {"2024-02": numbers(200)}})
    earlier, lost = altered(store, vintage=2), altered(store, "2024-01")
    lost.unlink()
    store.vintage_file(1).unlink()
    store.file("0123.parquet").write_text("stray")
    found = command("verify")
    assert found.status == 2
    assert "found 4 faults" in found.err
    assert f"{earlier.name}: does not match its checksum. It holds hotels.days of 2024-02 in vintage 2." in found.err
    assert f"{lost.name}: is missing. It holds hotels.days of 2024-01 in vintages 2 to 3." in found.err
    assert "000001.json: is missing" in found.err
    assert command("verify").err == found.err


@pytest.mark.parametrize(
    ("statement", "table"),
    [
        ("UPDATE hotels.days SET x = 3 * x", "hotels.days"),
        ("INSERT INTO hotels.days FROM hotels.days", "hotels.days"),
        ("ALTER TABLE hotels.days RENAME x TO y", "hotels.days"),
        ("DROP TABLE hotels.days", "hotels.days"),
        ("INSERT INTO meta.frozen VALUES ('hotels', '2024-01', 1)", "meta.frozen"),
    ],
)
def test_an_altered_warehouse_gives_no_answer_until_it_is_repaired(store, command, statement, table):
    path = store.project.warehouse
    before = path.stat()
    with duckdb.connect(path) as connection:
        connection.execute(statement)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match=f"was altered after it was published, in {table}"):
        rows(store.project, TOTAL)
    assert table in command("verify").err
    assert command("verify", "--repair").status == 0
    assert rows(store.project, TOTAL) == [(21,)]


def test_a_copied_project_and_a_table_of_the_users_own_are_no_fault(store, command):
    copy = shutil.copytree(store.project.output, store.project.root / "copy", copy_function=shutil.copy)
    shutil.rmtree(store.project.output)
    copy.rename(store.project.output)
    assert rows(store.project, TOTAL) == [(21,)]
    with duckdb.connect(store.project.warehouse) as connection:
        connection.execute("CREATE TABLE mine AS FROM hotels.days")
    assert (rows(store.project, TOTAL), command("verify").status) == ([(21,)], 0)


@pytest.mark.parametrize("lost", ["", "vintages", "vintages/000003.json"])
def test_nothing_is_published_over_lost_vintages_until_the_remedy_is_followed(store, command, lost):
    store.set_frozen("hotels", {"2024-01": 2}, "froze")
    shutil.move(store.folder / lost, store.project.root / "lost")
    with pytest.raises(InputError, match=r"but vintage 3 has been published.*backup") as refusal:
        publish(Store(store.project), {"hotels.days": {"2024-01": numbers(7)}})
    for arguments in (["freeze"], ["revisions"], ["verify"], ["verify", "--repair"]):
        assert "vintage 3 has been published" in command(*arguments).err
    assert rows(store.project, "SELECT month FROM meta.frozen") == [("2024-01",)]

    for name in refusal.value.remedy.split("move ")[1].split(" out of")[0].split(" and "):
        (store.project.root / name).unlink()
    publish(store, {"hotels.days": {"2024-01": numbers(7)}})
    assert command("verify").status == 0


def test_lost_vintages_are_noticed_without_a_readable_warehouse(store):
    store.project.warehouse.write_text("not a database")
    store.vintage_file(2).unlink()
    with pytest.raises(InputError, match="ends at vintage 1, but vintage 2 has been published"):
        store.require_whole()
    shutil.rmtree(store.folder)
    with pytest.raises(InputError, match="holds no vintage, but there is a warehouse"):
        store.require_whole()


def test_a_store_with_another_history_is_refused(store):
    first = store.project.warehouse.read_bytes()
    shutil.rmtree(store.project.output)
    for value in (1, 2):
        publish(store, {"crops.t": numbers(value)})
    store.project.warehouse.write_bytes(first)
    with pytest.raises(InputError, match="has another vintage 2"):
        store.require_whole()
