"""`impute run` skips a step only if running it would change nothing."""

import os
import shutil

import dagster as dg
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import launch, selection, skipping, turns
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Draft, Store, finished, sources
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering
from imputation_pipeline_tests.orchestration.survey import SETTINGS, Office
from imputation_pipeline_tests.orchestration.test_publishing import TOTALS, job, new_project, use

CROPS = {name.replace("__", "/") for name in selection.every_step(["crops"])}


def ran(project, *select, **options):
    """The steps that a run carried out. It must name each of the others as skipped."""
    lines = []
    launch.run(project, select, say=lines.append, **options)
    done = {line.split()[0] for line in lines if not line.startswith("Skipped")}
    said = {name for line in lines if line.startswith("Skipped") for name in line[:-1].split(": ")[1].split(", ")}
    assert not said & {name.partition("/")[2] for name in done}
    assert done or said
    return done


def may_skip(project, domain="crops"):
    """What a run would skip, without the cost of running the rest."""
    every = selection.every_step([domain])
    with open_instance(project) as instance:
        same = skipping.unchanged(Store(project), instance, every, every)
    return {name.replace("__", "/") for name in skipping.skipped(every, every, same, [])}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    skip_rendering(monkeypatch.setattr)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("published"))
    with pytest.MonkeyPatch.context() as patch:
        skip_rendering(patch.setattr)
        assert ran(project) == CROPS
    return project


@pytest.fixture
def project(published, tmp_path):
    """A copy, whose files have new times and the same content."""
    return Project(shutil.copytree(published.root, tmp_path / "copy", copy_function=shutil.copyfile))


def test_an_unchanged_run_skips_every_step_shows_in_the_ui_and_mends_the_outputs(project):
    project.warehouse.unlink()
    (project.reports / "crops.html").unlink()
    assert not ran(project)
    assert rows(project, "SELECT number FROM meta.vintage") == [(1,)]
    assert (project.reports / "crops.html").exists()
    with open_instance(project) as instance:
        last, first = instance.get_runs()
        assert last.is_success
        assert any("Skipped in crops" in entry.message for entry in instance.all_logs(last.run_id))
        assert {event.run_id for event in instance.get_latest_materialization_events([TOTALS]).values()} == {
            first.run_id
        }
        assert len(instance.fetch_materializations(dg.AssetKey(["crops", "input_files"]), limit=9).records) == 1


def test_a_named_asset_runs_with_what_follows_from_it(project):
    assert ran(project, "totals") == {"crops/totals"}
    assert may_skip(project) == CROPS
    assert ran(project, "crops", "residuals") == {"crops/residuals", "crops/report"}


def test_force_runs_everything(project):
    assert ran(project, force=True) == CROPS


def test_a_run_from_the_ui_skips_nothing_and_counts_for_the_next(project):
    use(project, "growth")
    with open_instance(project) as instance:
        result = job(project).execute_in_process(launch.QUIET, instance)
    assert {event.step_key.replace("__", "/") for event in result.get_step_success_events()} >= CROPS
    assert may_skip(project) == CROPS


def test_a_configured_step_runs_and_the_next_run_does_it_in_full(project):
    item = rows(project, "SELECT item FROM crops.fits")[0][0]
    done = ran(project, config={"crops/model": {"items": [item]}})
    assert {"crops/model", "crops/totals"} <= done
    assert "crops/cells" not in done
    assert may_skip(project) == CROPS - done


def test_settings_that_were_run_in_part_and_then_taken_back_are_not_mistaken_for_unchanged(project):
    use(project, "growth")
    ran(project, "model")
    use(project, "interpolate")
    assert {"crops/model", "crops/estimates"} <= ran(project)
    assert rows(project, "SELECT DISTINCT method FROM crops.fits") == [("interpolate",)]
    assert not rows(project, "FROM meta.outdated")


def edit_a_figure(project, _):
    """The file keeps its size and its time."""
    file = project.data("crops") / "given.csv"
    before = file.stat()
    file.write_text(file.read_text().replace(".0,", ".5,", 1))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def damage_a_file(project, _):
    store = Store(project)
    store.file(store.vintage().tables["crops.totals"].files[0]).write_bytes(b"damaged")


CHANGES = {
    "a figure": edit_a_figure,
    "a file's name": lambda project, _: (project.data("crops") / "given.csv").rename(project.data("crops") / "a.csv"),
    "a new file": lambda project, _: (project.data("crops") / "more.csv").write_text("a"),
    "a setting": lambda project, _: use(project, "growth"),
    "the code": lambda _, patch: patch.setattr(sources, "code_version", lambda _: "other"),
    "a library": lambda _, patch: patch.setattr(finished, "_libraries", lambda: ["numpy-9"]),
    "a damaged file": damage_a_file,
    "a lost history": lambda project, _: [path.unlink() for path in project.dagster_home.rglob("*.db*")],
    "a damaged record": lambda project, _: (project.dagster_home / "finished_steps.json").write_text("{"),
    "a lost store": lambda project, _: shutil.rmtree(project.output),
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_is_skipped_after_a_change(project, monkeypatch, change):
    assert may_skip(project) == CROPS
    CHANGES[change](project, monkeypatch)
    assert not may_skip(project)


def test_another_domains_settings_do_not_matter(project):
    project.settings_file.write_text(
        project.settings_file.read_text() + "[tables]\nseed = 4\n[quality]\nmax_revision = 1"
    )
    assert may_skip(project) == CROPS


def test_nothing_is_skipped_while_another_run_works(project):
    store = Store(project)
    with turns.alive(store, "other"):
        Draft(store, "other").begin(["crops"], {})
        assert not may_skip(project)


def test_a_failed_run_is_not_remembered(project):
    use(project, "growth")
    (project.data("crops") / "more.csv").write_text("not,a,table\n1,2,3\n")
    for _ in range(2):
        with pytest.raises(InputError):
            launch.run(project)


@pytest.mark.parametrize("file", ["rules.txt", "included.txt", "words.toml"])
def test_files_that_the_settings_name_are_input_too(tmp_path, file):
    project = Project(tmp_path / "project")
    project.data("tables").mkdir(parents=True)
    (project.data("tables") / "firms.csv").write_text("a,b\n1,2\n2,3\n3,\n4,6\n")
    texts = {
        "rules.txt": "---\ninclude:\n  - included.txt\n---\na >= 0\n",
        "included.txt": "b >= a\n",
        "words.toml": "",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    project.settings_file.write_text('[tables]\nrules = "../rules.txt"\nwords = "../words.toml"')
    ran(project, "tables/reported")
    assert may_skip(project, "tables") == {"tables/reported"}
    (tmp_path / file).write_text(texts[file] + "# changed\n")
    assert not may_skip(project, "tables")


def test_months_are_skipped_only_once_they_are_done_and_a_failed_check_warns_again(tmp_path):
    project = Office(tmp_path, 3).deliver().project
    ran(project, first="2023-01", last="2023-02")
    assert not ran(project, first="2023-02", last="2023-02")
    done = ran(project, first="2023-02", last="2023-03")
    assert {"hotels/days", "hotels/aggregates", "hotels/report"} <= done
    assert not done & {"hotels/returns", "hotels/trajectories", "hotels/distances"}
    assert rows(project, "SELECT max(month) FROM hotels.aggregates") == [("2023-03",)]

    project.settings_file.write_text(SETTINGS + "[quality]\nmax_imputed_share = 0.01")
    for _ in range(2):
        failed = {}
        done = ran(project, first="2023-02", last="2023-03", failed_check=failed.__setitem__)
        assert done == {"hotels/aggregates", "hotels/release", "hotels/verdicts", "hotels/report"}
        assert list(failed) == ["imputation_rate of hotels/aggregates"]
