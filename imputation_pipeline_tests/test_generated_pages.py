"""The pages that programs write are up to date, and the README's figures are those of the benchmarks."""

import pytest

from benchmarks import __main__ as runner
from benchmarks import files, harness, pages, questions
from benchmarks.harness import Figure
from imputation_pipeline import hotels
from tools import reference


def test_the_reference_is_up_to_date():
    is_current = reference.PAGE.read_text("utf-8") == reference.page()
    assert is_current, "Run `python -m tools.reference`."


def test_the_figures_page_shows_the_stored_results():
    is_current = pages.PAGE.read_text("utf-8") == pages.figures_page(pages.stored_sections())
    assert is_current, "Run `python -m benchmarks --pages`."


def test_the_readme_quotes_the_stored_results():
    text, sections = pages.README.read_text("utf-8"), pages.stored_sections()
    is_current = text == pages.readme(text, sections)
    assert is_current, "Run `python -m benchmarks --pages`."
    assert text != pages.readme(text, {}), "The README has lost the comments around its figures."


def test_every_figure_in_the_readme_has_a_result_unless_its_part_was_never_run():
    sections = pages.stored_sections()
    untimed = [name for name in pages.MODULES if f"{name}.speed" not in sections]
    excused = {f"{name}_{figure}" for name in untimed for figure in ("time", "peer_time")}
    assert set(pages.unmeasured(sections)) <= excused


def test_our_time_is_kept_when_the_peer_is_not_installed():
    row = harness.beside("Crops", 4, "A peer", lambda: harness.r_seconds("", "noSuchPackage"), floor=1, quote="crops")
    assert (row.ours, row.peer) == ("4 s", "Not measured: R with noSuchPackage is not installed")
    assert row.quoted == {"crops_time": "4 s"}


def test_a_part_that_fails_is_reported_and_keeps_its_earlier_result(tmp_path, monkeypatch):
    def failing():
        yield Figure("Reading", "2 s")
        raise OSError("the disk is full")

    for name in ("PAGE", "README"):
        monkeypatch.setattr(pages, name, tmp_path / name)
    monkeypatch.setattr(pages, "RESULTS", tmp_path)
    monkeypatch.setattr(files, "speed", failing)
    earlier = pages.Section("", [Figure("Reading", "1 s")], "a machine")
    pages.store("files.speed", earlier)
    assert runner.run("files.speed", write=True) == ["Failed, so nothing was stored: files.speed"]
    assert pages.stored_sections() == {"files.speed": earlier}


def test_a_figure_that_has_no_stored_result_is_called_not_measured():
    speed = pages.Section("", [harness.timed("Crops", 4, "A peer", 8, quote="crops")], "a machine")
    text = pages.readme(pages.README.read_text("utf-8"), {"crops.speed": speed})
    assert "takes 4 s for 168 commodities" in text
    assert "takes (not measured) for 1,061" in text


def test_a_row_shows_its_peer_and_never_its_floor(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "RESULTS", tmp_path)
    rows = [harness.timed("A | B", 4, "Banff", 2, floor=0.75, quote="hotels"), Figure("Memory", "1 GB", floor="2 GB")]
    assert not rows[0].met
    pages.store("hotels.speed", pages.Section("About.", rows, "a machine"))
    page = pages.figures_page(pages.stored_sections())
    assert "| A \\| B | 4 s (2.00 times as long) | Banff: 2 s |\n| Memory | 1 GB |  |\n" in page


def test_a_variable_names_the_real_data_and_a_wrong_name_is_refused(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    monkeypatch.setenv("IMPUTE_REAL_DATA", str(tmp_path))
    assert harness.shared("data") == tmp_path / "data"
    with pytest.raises(harness.Unavailable, match="has no `data/crops`"):
        harness.shared("data", "crops")
    monkeypatch.setenv("IMPUTE_REAL_DATA", str(tmp_path / "mistyped"))
    with pytest.raises(NotADirectoryError, match="IMPUTE_REAL_DATA names"):
        harness.real_data()


def test_the_warehouse_that_the_benchmark_writes_by_hand_answers_queries(tmp_path):
    questions.write_warehouse(tmp_path / "warehouse.duckdb", (20, 2, 6))
    assert len(hotels.query(tmp_path / "warehouse.duckdb", by="month")) == 6
