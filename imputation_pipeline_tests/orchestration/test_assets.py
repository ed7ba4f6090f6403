"""The hotel assets as a Dagster user meets them: their lineage, their values and their pages."""

import shutil
from itertools import pairwise

import dagster as dg
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import build, launch
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.orchestration.months import MONTHS
from imputation_pipeline.orchestration.types import stored_types
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.conftest import rows
from imputation_pipeline_tests.orchestration.survey import FIGURES, SETTINGS, Office, changed_months

COMPARED = [*FIGURES, "donor_days", "hotels/comparison"]
EXPANSION = SETTINGS.replace("donor", "expansion")
CHAINS = [
    "hotels raw_returns returns trajectories distances donor_days comparison",
    "hotels distances days aggregates release",
    "hotels days comparison",
    "crops yields mixed_model comparison",
    "crops yields model estimates completed totals",
    "crops completed comparison",
]
BROKEN_SEAMS = """
SELECT today.establishment_id, today.date FROM hotels.donor_days today JOIN hotels.donor_days before
ON before.establishment_id = today.establishment_id AND before.date = today.date - 1
WHERE abs(before.overnight_stays + today.arrivals - today.departures - today.overnight_stays) > 1e-5
"""


def key(name):
    return dg.AssetKey(["hotels", name])


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("published"), 3, EXPANSION).deliver()
    launch.run(office.project, COMPARED)
    return office


@pytest.fixture
def office(published, tmp_path):
    office = Office(tmp_path, 3, EXPANSION).deliver()
    shutil.copytree(published.project.output, office.project.output)
    return office


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    return build.definitions(Project(tmp_path_factory.mktemp("empty"))).resolve_asset_graph()


@pytest.mark.parametrize("chain", CHAINS)
def test_the_lineage_holds_the_published_chains(graph, chain):
    domain, *names = chain.split()
    for parent, child in pairwise(names):
        assert dg.AssetKey([domain, parent]) in graph.get(dg.AssetKey([domain, child])).parent_keys


def test_the_hotel_settings_have_few_children(graph):
    assert len(graph.get(key("settings")).child_keys) <= 6


@pytest.mark.parametrize("domain", DOMAINS)
def test_every_table_is_typed_and_passed_as_a_value(domain):
    for step in filter(lambda step: step.keys, build.steps(domain)):
        assert {kind.asset_key for kind in stored_types(step).values()} == step.keys
        without_value = [given.name for given in step.op.input_defs if given.dagster_type.is_nothing]
        only_waited_for = {step.keys_by_input_name[name].path[1] for name in without_value} - {
            own.path[1] for own in step.keys
        }
        if step.op.name == "hotels__release":  # it loads only the months that have changed, one at a time
            only_waited_for -= {"days", "origins", "draws"}
        assert step.op.name.endswith("__gather") or only_waited_for <= {"input_files", "settings"}


def test_published_tables_load_whole_or_by_month(published):
    defined = build.definitions(published.project, ["hotels"])
    assert [(len(defined.load_asset_value(key("trajectories"))),)] == rows(
        published.project, "SELECT count(*) FROM hotels.trajectories"
    )
    days, february = (defined.load_asset_value(key("days"), partition_key=month) for month in (None, "2023-02"))
    assert sorted(days.date.dt.month.unique()) == [1, 2, 3]
    assert len(february) == (days.date.dt.month == 2).sum()
    with pytest.raises(InputError, match=r"no rows for 2023-09.*2023-01 to 2023-03"):
        defined.load_asset_value(key("days"), partition_key="2023-09")


def test_a_users_monthly_asset_gets_its_month(published):
    @dg.asset(ins={"overall": dg.AssetIn(key("overall"))}, partitions_def=MONTHS)
    def month(overall: pd.DataFrame) -> list:
        return list(overall.month)

    defined = build.definitions(published.project, ["hotels"])
    assets = [*defined.assets, month]
    result = dg.materialize(
        assets, launch.QUIET, resources=defined.resources, selection=[month], partition_key="2023-02"
    )
    assert result.output_for_node("month") == ["2023-02"]


def test_the_donor_days_and_the_comparison_equal_the_methods_run_alone(published):
    defined, settings = build.definitions(published.project, ["hotels"]), hotels.Settings(shortest_series=14)
    by_donors = hotels.impute_folder(published.folder, settings.replace(method="donor"))
    stored = defined.load_asset_value(key("donor_days"))
    pd.testing.assert_frame_equal(stored.astype("str"), by_donors.days.astype("str"))
    compared = defined.load_asset_value(key("comparison")).sort_values(["stratum", "month"])
    assert list(compared.overnight_stays_donor) == pytest.approx(list(by_donors.aggregates.overnight_stays))
    assert set(compared.method) == {"expansion"}


def test_donor_days_join_up_across_runs_and_go_when_switched_off(office):
    office.late_return("2023-01-20")
    office.project.settings_file.write_text(EXPANSION.replace("[pipeline]", "candidates = 1\n[pipeline]"))
    before = Store(office.project).vintage()
    after = launch.run(office.project, COMPARED, first="2023-02", last="2023-02")
    assert changed_months(before, after, "hotels.donor_days") == ["2023-02"]
    assert not rows(office.project, BROKEN_SEAMS)

    office.project.settings_file.write_text(EXPANSION.replace("[pipeline]", "comparison = false\n[pipeline]"))
    after = launch.run(office.project, COMPARED, first="2023-01", last="2023-01")
    assert not {"hotels.donor_days", "hotels.donor_seams", "hotels.comparison"} & after.tables.keys()


def test_a_page_shows_the_whole_table_the_latest_month_and_each_months_values(published):
    with open_instance(published.project) as instance:
        made = {
            name: [record.asset_materialization for record in instance.fetch_materializations(key(name), 9).records]
            for name in ("days", "aggregates")
        }
    assert [event.partition for event in made["days"]] == ["2023-03", "2023-02", "2023-01"]
    latest = {name: entry.value for name, entry in made["days"][0].metadata.items()}
    counts = "SELECT count(*), count(*) FILTER (month(date) = 3), '2023-03' FROM hotels.days"
    assert [(latest["dagster/row_count"], latest["dagster/partition_row_count"], latest["latest_month"])] == rows(
        published.project, counts
    )
    assert "data:image/png" in latest["chart"]
    expected = rows(published.project, "SELECT overnight_stays, imputed_share FROM hotels.overall ORDER BY month DESC")
    for events in made.values():
        plotted = [(event.metadata["overnight_stays"].value, event.metadata["imputed_share"].value) for event in events]
        assert plotted == [pytest.approx(month) for month in expected]
    assert {"accepted_rows", "rejected_share", "revision"} <= made["aggregates"][0].metadata.keys()


def test_days_run_alone_are_named_in_the_terminal_and_the_ui_until_the_rest_follows(office, impute):
    def agreement():
        with open_instance(office.project) as instance:
            check = dg.AssetCheckKey(key("aggregates"), "tables_agree")
            return instance.get_latest_asset_check_evaluation_record(check).evaluation

    office.project.settings_file.write_text(SETTINGS)
    project = ["--project", office.project.root]
    done = impute("run", *project, "--select", "days", "--from", "2023-02", "--to", "2023-02")
    assert not agreement().passed
    for said in (done.err, agreement().description):
        assert all(word in said for word in ("aggregates", "2023-02", "donor", "expansion"))
    done = impute("run", *project, "--select", *COMPARED)
    assert agreement().passed
    assert "older" not in done.err


def test_an_unread_file_fails_a_check_raises_an_alert_and_is_named_at_the_end(office, impute):
    office.file("late").write_text("sala,giorno,quanti\nH001,2023-03-05,4\n")
    done = impute("run", "--project", office.project.root, "--select", *FIGURES)
    assert done.status == 0
    assert "the check files_read of hotels/returns fails. returns/late.csv was not read" in done.err
    assert "Failed checks: files_read" in done.out
    [alert] = Store(office.project).vintage().alerts
    assert alert.check == "files_read"
    assert "late.csv" in alert.message
