"""The assets `release` and `verdicts` in a project that runs month after month."""

from imputation_pipeline import progress
from imputation_pipeline.hotels.release import stored
from imputation_pipeline.orchestration import launch
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering
from imputation_pipeline_tests.orchestration.survey import FIGURES, SETTINGS, Office, contents

ASSETS = [*FIGURES, "release", "verdicts", "report"]


def test_the_release_follows_runs_freezes_and_settings(tmp_path, impute, monkeypatch):
    skip_rendering(monkeypatch.setattr)
    office, summed, sum_month = Office(tmp_path, 3).deliver(), [], stored.sum_month
    project, at = office.project, ["--project", tmp_path]
    monkeypatch.setattr(stored, "sum_month", lambda *given: summed.append(given[1].month) or sum_month(*given))
    launch.run(project, ASSETS)
    assert "March 2023" in (project.reports / "index.html").read_text()

    impute("freeze", "2023-01", *at)
    assert rows(project, "SELECT DISTINCT month FROM hotels.release WHERE status = 'final'") == [("2023-01",)]
    assert impute("query", "--by", "month", *at).out.count("final") == 1
    assert launch.run(project, ASSETS).number == 2
    summed.clear()
    launch.run(project, ["release"])
    assert not summed

    office.file("april").write_text("who,when\nH002,today\n")
    project.settings_file.write_text(f'{SETTINGS}[release]\nbreakdowns = ["stratum"]')
    launch.run(project, ASSETS)
    assert set(rows(project, "SELECT breakdown FROM hotels.release WHERE month = '2023-01'")) == {
        ("total",),
        ("stratum",),
    }
    assert rows(project, "SELECT month FROM hotels.verdicts WHERE verdict = 'hold'") == [("2023-02",), ("2023-03",)]
    refused = impute("release", *at)
    assert refused.status == 2
    assert "april.csv" in refused.err
    office.file("april").unlink()
    assert "input files have changed" in impute("release", "--accept", "It was a slip.", *at).err

    project.settings_file.write_text(project.settings_file.read_text().replace('"donor"', '"expansion"'))
    launch.run(project, ["days"], first="2023-03", last="2023-03")
    assert "out of date" in impute("release", "--accept", "All the same.", *at).err
    launch.run(project, ["aggregates", "release"], first="2023-03", last="2023-03")
    ((nights,),) = rows(project, "SELECT round(overnight_stays) FROM hotels.overall WHERE month = '2023-03'")
    assert (
        contents(project)["hotels.release"].query(f"month == '2023-03' and value == {nights}").period.iloc[0] == "month"
    )


def test_a_run_for_one_month_counts_only_that_month_in_its_progress(tmp_path, monkeypatch):
    skip_rendering(monkeypatch.setattr)
    project, totals = Office(tmp_path, 3).deliver().project, set()
    launch.run(project, ASSETS, first="2023-01", last="2023-02")
    with progress.reported_to(lambda what, _, total: totals.add((what, total))):
        launch.run(project, ASSETS, first="2023-03", last="2023-03")
    assert {pair for pair in totals if pair[0] in ("Filling months", "Summing the release")} == {
        ("Filling months", 1),
        ("Summing the release", 1),
    }
