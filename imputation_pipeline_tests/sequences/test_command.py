import pandas as pd
import pyreadstat
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.sequences import Settings, plots
from imputation_pipeline.sequences.job import JOB
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.sequences.helpers import METHODS, written

QUICK = Settings(method="mict", imputations=2)


def test_the_command_writes_what_the_function_gives(impute, careers, tmp_path):
    careers.to_csv(tmp_path / "in.csv", index=False)
    options = ["--imputations", 2, "--clusters", 3, "--covariates", "sex,jobless_parent", "--mids"]
    assert impute("sequences", tmp_path / "in.csv", "-o", tmp_path / "out", *options).status == 0
    settings = Settings(imputations=2, clusters=3, covariates=("sex", "jobless_parent"), mids=True)
    for name, table in sequences.impute(careers, settings).tables().items():
        ours = pd.read_csv(tmp_path / "out" / f"{name}.csv")
        table.to_csv(tmp_path / "expected.csv", index=False)
        pd.testing.assert_frame_equal(ours, pd.read_csv(tmp_path / "expected.csv"), check_dtype=False)
    assert "Pooled regression" in (tmp_path / "out" / "report.html").read_text()


def test_codes_and_other_columns_keep_their_spelling(impute, tmp_path):
    (tmp_path / "in.csv").write_text("id,born,zone,t1,t2\n007,1943,01,01,11\n008,,02,01,\n")
    options = ["--columns", "t1:t2", "--method", "mict-timing", "--imputations", 1]
    assert impute("sequences", tmp_path / "in.csv", "-o", tmp_path, *options).status == 0
    lines = (tmp_path / "imputations.csv").read_text().splitlines()
    assert lines == ["imputation,id,born,zone,t1,t2", "1,007,1943,01,01,11", "1,008,,02,01,11"]


def test_bad_input_ends_with_status_2_and_writes_nothing(impute, tmp_path):
    (tmp_path / "in.csv").write_text("id,t1,t2\n1,a,b\n1,a,\n")
    done = impute("sequences", tmp_path / "in.csv", "-o", tmp_path / "out")
    assert done.status == 2
    assert "in.csv, row 3, column id" in done.err
    assert not (tmp_path / "out").exists()


def _labelled(write):
    def save(frame, path):
        labels = dict(enumerate(sorted(frame.filter(like="m0").stack().dropna().unique().tolist()), 1))
        periods = list(frame.columns[3:])
        codes = {name: frame[name].map({label: code for code, label in labels.items()}) for name in periods}
        write(frame.assign(**codes), str(path), variable_value_labels=dict.fromkeys(periods, labels))

    return save


FORMS = {
    "semicolons.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", na_rep="NA", encoding="utf-16"),
    "book.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "table.parquet": lambda frame, path: frame.to_parquet(path),
    "stata.dta": _labelled(pyreadstat.write_dta),
    "spss.sav": _labelled(pyreadstat.write_sav),
}


@pytest.mark.parametrize("name", FORMS)
def test_other_file_forms_give_the_same_draws(careers, tmp_path, name):
    frame = careers.iloc[:, :12]
    FORMS[name](frame, tmp_path / name)
    ours = sequences.impute(sequences.read(tmp_path / name), QUICK).imputations
    assert ours.to_csv() == sequences.impute(frame, QUICK).imputations.to_csv()


def test_the_sample_is_what_the_simulator_makes(tmp_path):
    JOB.write_sample(tmp_path)
    shipped = CHECKOUT / "data" / "sequences"
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        path.name: path.read_bytes() for path in shipped.iterdir()
    }
    rejected, notes = JOB.inspect(tmp_path, Settings(**JOB.sample_settings))
    assert rejected.empty
    assert set(notes.level) == {"info"}


def test_the_sample_has_the_clusters_and_the_effects_that_it_claims():
    settings = Settings(**JOB.sample_settings).replace(sensitivity=None)
    result = sequences.impute(sequences.read(CHECKOUT / "data" / "sequences"), settings)
    quality = result.cluster_quality.set_index("clusters")
    assert {*quality[["asw_w", "hg", "pbc"]].idxmax(), quality.hc.idxmin()} == {settings.clusters}
    number = result.clusters.set_index("main_state").cluster
    low = result.pooled.set_index(["outcome", "term"]).low
    assert low[f"cluster {number['jobless']}", "jobless_parent[yes]"] > 0
    assert low[f"cluster {number['school']}", "sex[woman]"] > 0


def test_the_complete_cases_are_plotted_beside_the_imputations():
    result = sequences.impute(written("aaa", "aaa", "b.b", "bbb"), QUICK)
    panels = plots.complete_cases(result).axes
    assert [axes.get_title("left") for axes in panels[::2]] == ["Complete cases: 3 units", "All 4 units, imputed"]
    tops = [axes.collections[0].get_paths()[0].vertices[:, 1].max() for axes in panels[::2]]
    assert tops == pytest.approx([2 / 3, 1 / 2])
    assert "no unit left" in sequences.report(sequences.impute(written("a.a", "bb.", ".bb"), QUICK))


def test_the_backtest_finds_that_timing_matters():
    frame = written(*["aaabbbcc", "aaaaaacc"] * 60, *["a.....cc", "aa......"] * 20)
    scores = sequences.backtest(frame, Settings(absorbing="c")).set_index(["target", "method"]).error
    assert list(scores["state"].index) == METHODS
    timing = scores["changes of state in a period"]
    assert max(timing["semi-markov"], timing["mict-timing"]) < timing["mict"] / 2


def test_the_backtest_of_complete_data_simulates_gaps():
    assert (sequences.backtest(sequences.simulate(40, 6).truth).scored > 0).all()


def test_labels_stay_text_in_the_report():
    frame = written("aab", "a.b", "bbb", "aaa").replace({"a": "<script>$x$", "b": "_b"})
    page = sequences.report(sequences.impute(frame, QUICK.replace(clusters=2)))
    assert "<script>$" not in page
    assert "&lt;script&gt;$x$" in page


def test_the_gap_plots_show_the_gaps():
    frame = written("aa..", "aaaa", ".aaa", "aa..")
    stripes = plots.gap_index(frame, sort="end", with_complete=False).axes[0].images[0].get_array()
    assert stripes.tolist() == [[1, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]
    assert plots.gap_patterns(frame, most=1).axes[0].get_ylim() == (0, 0.5)
