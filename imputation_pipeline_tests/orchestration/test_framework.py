from pathlib import Path

import dagster as dg
import pytest

from imputation_pipeline.errors import CheckFailed, InputError
from imputation_pipeline.orchestration import build, launch
from imputation_pipeline.orchestration.domain import Domain
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.conftest import rows
from imputation_pipeline_tests.orchestration.toy import READ, Settings, toy

SCALED = dg.AssetKey(["tables", "scaled"])
SALES = "SELECT sales FROM tables.scaled ORDER BY shop"


def run(project, *select, **options):
    return launch.run(project, select, domains=[toy()], **options)


def job(project, domains, workers=0):
    return build.as_one_job(build.definitions(project, domains, workers))


def test_a_run_publishes_tables_notes_and_report(shops):
    assert run(shops).number == 1
    assert rows(shops, SALES) == [(2,), (4,), (6,)]
    assert rows(shops, "SELECT topic, subject FROM tables.notes") == [
        ("read", "data/tables/shops.csv"),
        ("scaled", None),
    ]
    assert rows(shops, "SELECT count(*) FROM tables.rejected") == [(0,)]
    assert (shops.reports / "tables.html").read_text() == "<p>12, 2 notes, extra False</p>"
    with open_instance(shops) as instance:
        metadata = instance.get_latest_materialization_event(SCALED).asset_materialization.metadata
    assert metadata["dagster/row_count"].value == 3
    assert "data:image/png" in metadata["chart"].value
    assert run(shops).number == 1, "a run that changes nothing adds no vintage"


def test_one_asset_reruns_alone_for_chosen_groups_and_an_optional_table_comes_and_goes(shops):
    shops.settings_file.write_text("[tables]\nextra = true")
    run(shops)
    assert rows(shops, "SELECT count(*) FROM tables.extra") == [(3,)]
    shops.settings_file.write_text("[tables]\nfactor = 10")
    vintage = run(shops, "tables.scaled", config={"tables/scaled": {"shops": ["b"]}})
    assert rows(shops, SALES) == [(2,), (20,), (6,)]
    assert rows(shops, "SELECT message FROM tables.notes") == [("It was read.",), ("By 10.",)]
    assert "tables.extra" not in vintage.tables


def test_a_broken_schema_fails_its_check_and_publishes_no_part_of_the_run(shops):
    run(shops)
    (shops.data("tables") / "shops.csv").write_text("shop,sales\na,-1\n")
    with pytest.raises(CheckFailed, match=r"(?s)tables/scaled failed.*sales are positive"):
        run(shops)
    assert rows(shops, "SELECT count(*) FROM tables.read") == [(3,)]
    key = dg.AssetCheckKey(SCALED, "schema")
    with open_instance(shops) as instance:
        assert instance.get_latest_asset_check_evaluation_record(key).status.value == "FAILED"
        assert instance.get_runs(limit=1)[0].is_failure
    run(shops, "scaled")
    assert rows(shops, SALES) == [(2,), (4,), (6,)], "later runs do not see the failed run's first stage"
    assert not Store(shops).drafts()


def test_a_stage_cannot_run_before_those_it_needs(shops):
    with pytest.raises(InputError, match="tables/read has not been published"):
        run(shops, "scaled")
    with pytest.raises(InputError, match="Did you mean 'scaled'"):
        run(shops, "scalde")


def test_a_domain_without_input_is_passed_over(shops):
    result = job(shops, [toy(), toy("crops")]).execute_in_process(launch.QUIET)
    assert {event.asset_key.path[0] for event in result.get_asset_materialization_events()} == {"tables"}
    assert rows(shops, SALES) == [(2,), (4,), (6,)]


def test_groups_spread_over_steps_give_the_same_tables(shops):
    result = job(shops, [toy(), toy("crops")], workers=2).execute_in_process(launch.QUIET)
    assert sum("tables__scaled_work" in event.step_key for event in result.get_step_success_events()) == 3
    assert rows(shops, SALES) == [(2,), (4,), (6,)]
    assert run(shops).number == 1


def test_dagster_can_ask_for_one_table_of_a_step(shops):
    run(shops)
    shops.settings_file.write_text("[tables]\nfactor = 3")
    for workers in (0, 2):
        assert job(shops, [toy()], workers).execute_in_process(launch.QUIET, asset_selection=[SCALED]).success
    assert rows(shops, SALES) == [(3,), (6,), (9,)]


def test_checks_run_alone_change_nothing(shops):
    run(shops)
    shops.settings_file.write_text("[tables]\nfactor = 3")
    checks = job(shops, [toy()]).get_subset(
        asset_selection=set(), asset_check_selection={dg.AssetCheckKey(SCALED, "schema")}
    )
    [verdict] = checks.execute_in_process(launch.QUIET).get_asset_check_evaluations()
    assert (verdict.passed, verdict.description) == (True, "3 rows checked.")
    assert Store(shops).numbers() == [1]


def toy_job(root):
    return job(Project(Path(root)), [toy()])


def test_reexecution_from_a_failure_publishes_the_steps_before_it_too(shops):
    shops.settings_file.write_text("[tables]\nfactor = -1")
    rebuilt = dg.build_reconstructable_job(__name__, "toy_job", (str(shops.root),))
    with open_instance(shops) as instance:
        failed = dg.execute_job(rebuilt, instance, launch.QUIET)
        assert not failed.success
        shops.settings_file.unlink()
        again = dg.execute_job(
            rebuilt, instance, reexecution_options=dg.ReexecutionOptions.from_failure(failed.run_id, instance)
        )
        assert "tables__read" not in {event.step_key for event in again.get_step_success_events()}
        options = dg.ReexecutionOptions.from_failure(failed.run_id, instance)
        with pytest.raises(InputError, match="Re-execute all steps"):
            launch.raise_failure(
                dg.execute_job(rebuilt, instance, reexecution_options=options).filter_events(
                    lambda event: event.is_resource_init_failure
                )
            )
    assert rows(shops, "SELECT sum(sales) FROM tables.read UNION ALL SELECT sum(sales) FROM tables.scaled") == [
        (6,),
        (12,),
    ]


def test_a_mistaken_declaration_is_refused_at_once():
    domain = Domain("tables", Settings)
    with pytest.raises(TypeError, match="no earlier stage makes"):
        domain.stage(READ)(lambda step, typo: None)
    with pytest.raises(TypeError, match="has no table 'raed'"):
        domain.stage(READ, optional=["raed"])(lambda step: None)
