"""`impute backtest`."""

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.files import write_outputs
from imputation_pipeline_tests.cli import projects
from imputation_pipeline_tests.hotels.surveys import frame, reports, steady


def test_every_domain_with_input_gets_a_table_and_a_page(impute, tmp_path):
    project = projects.with_input(tmp_path)
    done = impute("backtest", "--project", tmp_path, "--seed", 3)
    assert done.status == 0
    for domain in ("hotels", "crops"):
        scores = pd.read_csv(project.reports / f"{domain}_backtest.csv")
        assert f"{domain}: {scores.measure[0]}" in done.out
        assert f"{scores.error[0]:.3g} ({scores.coverage[0]:.0%})" in done.out
        assert "data:image/png" in (project.reports / f"{domain}_backtest.html").read_text(encoding="utf-8")
    direct = hotels.backtest(**projects.survey(), settings=hotels.Settings(seed=3))
    assert pd.read_csv(project.reports / "hotels_backtest.csv").error.tolist() == pytest.approx(direct.error.tolist())


def test_a_survey_too_small_to_test_is_no_error(impute, tmp_path):
    returns = reports(*steady("A", "2024-01-01", "2024-01-07", 5, 2))
    write_outputs(tmp_path / "data" / "hotels", {"establishments": frame(A=10), "returns": returns})
    done = impute("backtest", "hotels", "--project", tmp_path, "-o", tmp_path / "elsewhere")
    assert done.status == 0
    assert "too few reported values" in done.out
    assert pd.read_csv(tmp_path / "elsewhere" / "hotels_backtest.csv").empty


@pytest.mark.parametrize(
    ("words", "message"), [([], "holds no input"), (["second-phase"], "holds no input"), (["hotel"], "mean 'hotels'")]
)
def test_a_domain_without_input_is_refused(impute, tmp_path, words, message):
    (tmp_path / "data").mkdir()
    done = impute("backtest", *words, "--project", tmp_path)
    assert done.status == 2
    assert message in done.err
