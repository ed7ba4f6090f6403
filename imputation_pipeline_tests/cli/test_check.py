import pandas as pd
import pytest

HEADER = "establishment_id,date,overnight_stays\n"
GOOD = HEADER + "".join(f"a,2016-03-{day:02},5\n" for day in range(1, 32))


@pytest.fixture
def check(tmp_path, impute):
    """Saves a hotel project and checks it."""

    def run(returns, *options, settings=None):
        hotels = tmp_path / "data" / "hotels"
        (hotels / "returns").mkdir(parents=True, exist_ok=True)
        (hotels / "establishments.csv").write_text("establishment_id,stratum,beds\na,town,10\n")
        for name, content in returns.items():
            (hotels / "returns" / name).write_bytes(content.encode("cp1252"))
        if settings:
            (tmp_path / "imputation.toml").write_text(settings)
        return impute("check", "--project", tmp_path, *options)

    return run


def test_it_says_how_each_file_was_understood_and_writes_nothing(check, tmp_path):
    saved = "Año 2016\n\nHotel;Date;Overnight stays;Remarks\na;13/04/2016;2,5;x\nTotal;;2,5;\n"
    done = check({"a.csv": GOOD, "b.csv": saved}, settings='[hotels]\nrename = { Hotel = "establishment_id" }')
    assert done.status == 0
    assert "data/hotels/returns/a.csv: 31 rows; text separated by commas, UTF-8" in done.out
    for said in (
        "semicolons, Windows-1252, header in row 3, day before month, decimal comma",
        "Hotel as establishment_id",
        "not used: Remarks",
        "Row 5: passed over as a totals row",
    ):
        assert said in done.out
    assert not (tmp_path / "output").exists()


def test_ten_thousand_like_faults_are_one_line_and_a_file_lists_them_all(check, tmp_path):
    strangers = HEADER + "".join(f"h{number},2016-03-01,1\n" for number in range(10_000))
    done = check({"a.csv": GOOD, "b.csv": strangers}, "-o", tmp_path / "faults.csv")
    (line,) = [line for line in done.out.splitlines() if "Set aside" in line]
    assert "(10,000): returns/b.csv, row 2, 3, 4 and 9,997 more, column establishment_id" in line
    assert "Add it to the establishments" in line
    assert (done.status, "would stop a run" in done.err) == (2, True)
    assert pd.read_csv(tmp_path / "faults.csv").query("level == 'set aside'").row.tolist() == list(range(2, 10_002))


def test_a_few_rows_set_aside_fail_only_a_strict_check(check):
    returns = {"a.csv": GOOD.replace("03-31,5", "03-31,five")}
    assert "row 32, column overnight_stays: not a number: 'five'" in check(returns).out
    assert (check(returns).status, check(returns, "--strict").status) == (0, 2)


def test_every_broken_file_is_listed(check):
    done = check({"a.csv": GOOD, "b.csv": HEADER + "a,03/04/2016,1\n", "c.xml": "<ENCUESTA>"})
    assert done.status == 2
    assert "`date_order`" in done.out
    assert "c.xml: is not well-formed" in done.out


@pytest.mark.parametrize("content", ["who,when,how_many\na,2016-04-13,5\n", HEADER + "a,03/04/2016,1\n"])
def test_a_file_that_was_not_read_is_named_and_never_counted_as_a_row(check, impute, tmp_path, content):
    done = check({"march.csv": GOOD, "april.csv": content})
    assert (done.status, "go ahead" in done.out) == (2, False)
    assert "1 whole file cannot be read: returns/april.csv" in done.err
    done = impute("hotels", tmp_path / "data" / "hotels", "--method", "expansion", "-o", tmp_path / "out")
    assert "The whole of returns/april.csv was not read" in done.err
    assert "input row" not in done.err
    assert pd.read_csv(tmp_path / "out" / "rejected.csv").row.isna().tolist() == [True]


def test_every_fault_in_the_settings_is_named_and_the_inputs_are_still_read(check):
    settings = '[hotels]\nmetod = "donor"\nimputations = -1\n[crops]\nmethod = "mixd"\n[schedule]\nhour = 25\n'
    done = check({"a.csv": GOOD}, settings=settings)
    assert done.status == 2
    for said in ("Did you mean 'method'?", "'imputations' cannot be -1", "Did you mean 'mixed'?", "'hour'", "31 rows"):
        assert said in done.out


@pytest.mark.parametrize(("settings", "said"), [("[hotel]\n", "Did you mean 'hotels'?"), ("[hotels\n", "line 1")])
def test_settings_that_cannot_be_read(check, settings, said):
    done = check({"a.csv": GOOD}, settings=settings)
    assert (done.status, said in done.err) == (2, True)


def test_input_in_the_wrong_folder_is_named(tmp_path, impute):
    (tmp_path / "data" / "hotel").mkdir(parents=True)
    (tmp_path / "data" / "hotel" / "returns.csv").write_text(GOOD)
    done = impute("check", "--project", tmp_path)
    assert (done.status, "data/hotel is not read. Did you mean 'hotels'?" in done.out) == (2, True)


def test_a_mistyped_year_is_named(check):
    done = check({"a.csv": GOOD + "a,2106-03-01,5\n"})
    assert (done.status, "row 33, column date: 2106-03-01" in done.err) == (2, True)
