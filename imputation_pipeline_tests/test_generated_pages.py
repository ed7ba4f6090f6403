"""The pages that programs write are up to date, and the README's figures are those of the benchmarks."""

import pytest

from benchmarks import harness, pages
from benchmarks.harness import Figure
from tools import reference


def test_the_reference_is_up_to_date():
    is_current = reference.PAGE.read_text("utf-8") == reference.page()
    assert is_current, "Run `python -m tools.reference`."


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
