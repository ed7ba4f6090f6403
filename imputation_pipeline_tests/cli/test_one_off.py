"""What all one-off commands do around their work."""

import io
import sys

import pytest

from imputation_pipeline import sequences, tables
from imputation_pipeline.cli import main


@pytest.mark.parametrize(
    ("command", "work"),
    [
        (["hotels", "."], "hotels.steps.fit_trajectories"),
        (["table", "states.csv", "--imputations", 9], "tables.methods.fit"),
        (["sequences", "states.csv", "--imputations", 9], "sequences.steps.fill"),
    ],
)
def test_a_result_too_large_for_a_workbook_is_refused_before_the_work(impute, tmp_path, monkeypatch, command, work):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "establishments.csv").write_text("establishment_id,stratum,beds\nA,town,10\n")
    (tmp_path / "returns.csv").write_text("establishment_id,date,overnight_stays\nA,2024-03-13,5\n")
    (tmp_path / "states.csv").write_text("id,t1,t2\n1,on,\n2,on,off\n3,off,off\n")
    monkeypatch.setattr("imputation_pipeline.files.write_formats.SHEET_ROWS", 20)
    monkeypatch.setattr(f"imputation_pipeline.{work}", lambda *_: pytest.fail("the work began"))
    done = impute(*command, "--format", "xlsx")
    assert (done.status, "do not fit on an Excel sheet" in done.err) == (2, True)


@pytest.mark.parametrize(("job", "command", "method"), [(tables, "table", "mean"), (sequences, "sequences", "mict")])
def test_a_table_without_a_gap_gets_a_warning(impute, tmp_path, monkeypatch, job, command, method):
    monkeypatch.setattr(job, "report", lambda _: "")
    (tmp_path / "t.csv").write_text("id,t1,t2\n1,on,on\n2,on,off\n3,off,off\n")
    done = impute(command, tmp_path / "t.csv", "--method", method, "-o", tmp_path / "out")
    assert (done.status, "No gap was found" in done.err) == (0, True)


@pytest.mark.filterwarnings("always")
def test_any_script_can_be_printed_to_a_western_log_with_one_warning_about_charts(tmp_path, monkeypatch):
    log = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", log)
    monkeypatch.setattr(sys, "stderr", log)
    (tmp_path / "t.csv").write_text("staff,東京\n1,10\n2,\n4,30\n", "utf-8")
    with pytest.raises(SystemExit) as stop:
        main(["table", str(tmp_path / "t.csv"), "--method", "mean", "-o", str(tmp_path / "Plzeň")])
    said = log.buffer.getvalue().decode("cp1252")
    assert not stop.value.code
    assert ("Plze\\u0148" in said, said.count("font lacks"), "Glyph" in said) == (True, 1, False)
