"""What holds for every domain's assets, shown on a small crops project."""

import shutil
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from imputation_pipeline import crops, schemas
from imputation_pipeline.crops import summing
from imputation_pipeline.errors import CheckFailed, InputError
from imputation_pipeline.orchestration import build, launch
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering

CHAIN = ["raw", "cells", "yields", "model", "estimates", "completed", "totals", "notes"]
MODEL, TOTALS = dg.AssetKey(["crops", "model"]), dg.AssetKey(["crops", "totals"])
METHODS = "SELECT DISTINCT method FROM crops.fits"


def new_project(folder):
    project = Project(folder / "year=[2024] it's")  # a name that looks like a pattern
    project.data("crops").mkdir(parents=True)
    crops.simulate(countries=4, items=3, years=8).reported.to_csv(project.data("crops") / "given.csv", index=False)
    use(project, "interpolate")
    return project


def use(project, method):
    project.settings_file.write_text(f'[crops]\nmethod = "{method}"\n')


def job(project, domains=("crops",), workers=0):
    return build.as_one_job(build.definitions(project, domains, workers))


def chain_job(root):
    keys = {key for step in build.steps("crops") for key in step.keys if step.node_def.name[7:] in (*CHAIN, "gather")}
    return job(Project(Path(root))).get_subset(asset_selection=keys)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("published"))
    launch.run(project, CHAIN)
    return project


@pytest.fixture
def project(published, tmp_path):
    project = new_project(tmp_path)
    shutil.copytree(published.output, project.output)
    return project


@pytest.fixture
def broken_totals(monkeypatch):
    right = summing.totals
    monkeypatch.setattr(summing, "totals", lambda *tables: right(*tables).assign(production=1.0))
    return monkeypatch


def test_a_run_publishes_and_describes_its_tables_and_a_second_adds_no_vintage(published):
    [(count,)] = rows(published, "SELECT count(*) FROM crops.totals")
    assert rows(published, "SELECT file FROM crops.input_files") == [("data/crops/given.csv",)]
    assert rows(published, "SELECT count(*) FROM crops.rejected") == [(0,)]
    with open_instance(published) as instance:
        metadata = instance.get_latest_materialization_event(TOTALS).asset_materialization.metadata
    assert metadata["dagster/row_count"].value == count > 0
    assert "data:image/png" in metadata["chart"].value
    assert launch.run(published, CHAIN).number == 1


def test_a_run_that_remakes_everything_fails_no_check_on_the_way(project, monkeypatch):
    skip_rendering(monkeypatch.setattr)
    failed = {}
    for method in ("interpolate", "growth"):
        project.settings_file.write_text(f'[crops]\nmethod = "{method}"\nsimulations = 0\n')
        launch.run(project, failed_check=failed.__setitem__)
    assert not failed


def test_each_table_is_checked_once(project, monkeypatch):
    checked, validate = [], schemas.validate
    monkeypatch.setattr(schemas, "validate", lambda frame, schema: checked.append(schema) or validate(frame, schema))
    launch.run(project, ["cells", "totals"])
    assert [schema.name for schema in checked if schema.name in ("cells", "totals")] in (
        ["cells", "totals"],
        ["totals", "cells"],
    )


def test_a_tables_type_runs_its_schema(published):
    defined = build.definitions(published, ["crops"])
    [output] = defined.get_assets_def(TOTALS).op.output_defs
    totals = defined.load_asset_value(TOTALS)
    assert dg.check_dagster_type(output.dagster_type, totals).success
    assert "area × yield" in dg.check_dagster_type(output.dagster_type, totals.assign(production=1.0)).description
    assert not dg.check_dagster_type(output.dagster_type, None).success


def test_a_broken_schema_fails_its_check_and_publishes_no_part_of_the_run(project, broken_totals):
    use(project, "growth")
    with pytest.raises(CheckFailed, match=r"(?s)crops/totals failed.*production = area × yield"):
        launch.run(project, CHAIN)
    assert rows(project, METHODS) == [("interpolate",)]
    with open_instance(project) as instance:
        record = instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(TOTALS, "schema"))
        assert record.status.value == "FAILED"
        assert instance.get_runs(limit=1)[0].is_failure
    broken_totals.undo()
    launch.run(project, ["totals"])
    assert rows(project, METHODS) == [("interpolate",)], "later runs do not see the failed run's earlier steps"
    assert not Store(project).drafts()


def test_an_asset_cannot_run_before_those_it_needs(tmp_path):
    project = new_project(tmp_path)
    with pytest.raises(InputError, match="crops/cells has not been published"):
        launch.run(project, ["totals"])
    with pytest.raises(InputError, match="Did you mean 'totals'"):
        launch.run(project, ["totlas"])


def test_an_optional_table_comes_and_goes(project):
    assert "crops.comparison" in launch.run(project, ["mixed_model", "comparison"]).tables
    project.settings_file.write_text("[crops]\ncomparison = false")
    assert (
        not {"crops.mixed_model", "crops.comparison"} & launch.run(project, ["mixed_model", "comparison"]).tables.keys()
    )
    assert build.definitions(project, ["crops"]).load_asset_value(["crops", "comparison"]) is None


def test_a_domain_without_input_is_passed_over(project):
    use(project, "growth")
    whole = job(project, ["crops", "tables"])
    keys = {key for key in whole.asset_layer.executable_asset_keys if key.path[0] == "tables"} | {MODEL}
    result = whole.execute_in_process(launch.QUIET, asset_selection=list(keys))
    assert {event.asset_key.path[0] for event in result.get_asset_materialization_events()} == {"crops"}
    assert rows(project, METHODS) == [("growth",)]


@pytest.mark.parametrize("workers", [0, 2])
def test_one_table_of_a_step_brings_the_others_and_takes_its_released_configuration(project, workers):
    use(project, "growth")
    config = launch.QUIET | {"ops": {"crops__model": {"config": {"items": ["wheat", "maize"]}}}}
    result = job(project, workers=workers).execute_in_process(config, asset_selection=[MODEL])
    assert sum("model_work" in event.step_key for event in result.get_step_success_events()) == workers
    assert rows(project, "SELECT method FROM crops.fits ORDER BY item") == [("growth",), ("interpolate",), ("growth",)]


def test_checks_run_alone_change_nothing(project):
    use(project, "growth")
    checks = job(project).get_subset(asset_selection=set(), asset_check_selection={dg.AssetCheckKey(MODEL, "schema")})
    [verdict] = checks.execute_in_process(launch.QUIET).get_asset_check_evaluations()
    assert verdict.passed
    assert Store(project).numbers() == [1]
    assert not Store(project).drafts()


def test_reexecution_from_a_failure_publishes_the_steps_before_it_too(project, broken_totals):
    use(project, "growth")
    rebuilt = dg.build_reconstructable_job(__name__, "chain_job", (str(project.root),))
    with open_instance(project) as instance:
        failed = dg.execute_job(rebuilt, instance, launch.QUIET)
        assert not failed.success
        broken_totals.undo()
        options = dg.ReexecutionOptions.from_failure(failed.run_id, instance)
        again = dg.execute_job(rebuilt, instance, reexecution_options=options)
        assert "crops__model" not in {event.step_key for event in again.get_step_success_events()}
        options = dg.ReexecutionOptions.from_failure(failed.run_id, instance)
        third = dg.execute_job(rebuilt, instance, reexecution_options=options)
        with pytest.raises(InputError, match="Re-execute all steps"):
            launch.raise_failure(third.filter_events(lambda event: event.is_resource_init_failure))
    assert rows(project, METHODS) == [("growth",)]


def test_a_users_own_asset_takes_our_table_alone_or_in_the_run_that_makes_it(project):
    @dg.asset(ins={"totals": dg.AssetIn(["crops", "totals"])})
    def world(totals: pd.DataFrame) -> pd.Series:
        return totals[totals.region == "World"].groupby("year").production.sum()

    defined = dg.Definitions.merge(build.definitions(project, ["crops"]), dg.Definitions([world]))
    whole, stored = build.as_one_job(defined), "SELECT sum(production) FROM crops.totals WHERE region = 'World'"
    assert whole.execute_in_process(launch.QUIET, asset_selection=[world.key]).success
    before = defined.load_asset_value("world").sum()
    assert [(pytest.approx(before),)] == rows(project, stored)

    use(project, "growth")
    keys = [world.key, *chain_job(project.root).asset_layer.executable_asset_keys]
    assert whole.execute_in_process(launch.QUIET, asset_selection=keys).success
    assert [(pytest.approx(defined.load_asset_value("world").sum()),)] == rows(project, stored) != [(before,)]
    assert not Store(project).drafts()
