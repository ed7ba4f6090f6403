import pandas as pd
import pytest

from imputation_pipeline.storage import unchanged
from imputation_pipeline_tests.storage.conftest import numbers, publish

DAYS = pd.DataFrame({"source": pd.Categorical(["observed", None]), "nights": [8000.0, None]})
NOISY = DAYS.assign(source=DAYS.source.cat.set_categories(["donor", "observed"]), nights=DAYS.nights + 2e-12)


def overall(**nights):
    months = {f"2024-{name[1:]}": value for name, value in nights.items()}
    return {"hotels.overall": {m: pd.DataFrame({"month": [m], "overnight_stays": [v]}) for m, v in months.items()}}


def test_a_backfill_that_changes_no_figure_publishes_nothing(store):
    first = publish(store, {"hotels.days": {"2024-05": DAYS}})
    assert publish(store, {"hotels.days": {"2024-05": NOISY}}, setting_of_a_later_release=True) == first
    assert len(list(store.folder.glob("files/*"))) == 1


def test_noise_neither_outdates_a_reader_nor_counts_among_the_changes_of_another_month(store):
    first = publish(store, {"hotels.days": {"2024-05": DAYS}} | overall(m05=1.0, m06=1.0))
    second = publish(store, {"hotels.days": {"2024-05": NOISY, "2024-06": DAYS}}, {"hotels.days": ["hotels.overall"]})
    assert first.parts_that_differ(second, "hotels.days") == [mark.part for mark in second.outdated] == ["2024-06"]


@pytest.mark.parametrize(
    "revised",
    [
        DAYS.assign(nights=[8000.001, None]),
        DAYS.assign(nights=[8000.0, 0.0]),
        DAYS.assign(source=pd.Categorical(["donor", None])),
        DAYS.assign(more=1),
    ],
)
def test_any_real_change_is_published(store, revised):
    publish(store, {"hotels.days": {"2024-05": DAYS}})
    assert publish(store, {"hotels.days": {"2024-05": revised}}).number == 2


def test_under_other_settings_even_the_smallest_change_is_kept(store):
    publish(store, {"tables.t": numbers(1e-15)})
    assert store.read(publish(store, {"tables.t": numbers(2e-15)}, seed=2).tables["tables.t"].files).x[0] == 2e-15


def test_a_table_whose_bytes_alone_differ_is_not_said_to_differ(store, impute, monkeypatch):
    monkeypatch.setattr(unchanged, "with_stored_files", lambda latest, new, locate: new)  # as release 1.0.0 did
    for days in (DAYS, NOISY):
        publish(store, {"hotels.days": {"2024-05": days}})
    shown = impute("revisions", 1, 2, "--project", store.project.root).out
    assert "No table differs" in shown
    assert "hotels.days" not in shown


def test_the_figures_that_moved_come_first_and_the_largest_leads(store, impute):
    publish(store, overall(m01=100.0, m02=100.0, m03=100.0, m04=0.0, m05=100.0))
    publish(store, overall(m01=101.0, m02=50.0, m03=100.0, m04=5.0, m06=9.0))
    lines = impute("revisions", "--project", store.project.root).out.splitlines()
    assert lines[3] == "Figures that moved in hotels.overall, largest first"
    assert [line.split()[0] for line in lines[5:9]] == ["2024-04", "2024-02", "2024-01", "2024-06"]
    assert lines[6].endswith("-50.00%")

    listed = impute("revisions", "--list", "--project", store.project.root).out.splitlines()
    assert [line.partition("months: ")[2] for line in listed] == ["2024-01 to 2024-05", "2024-01 to 2024-04, 2024-06"]
