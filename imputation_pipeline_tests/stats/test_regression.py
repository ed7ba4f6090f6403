import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from imputation_pipeline.errors import InputError
from imputation_pipeline.stats.formula import parse
from imputation_pipeline.stats.pooling import pool
from imputation_pipeline.stats.regression import pooled_regression

FIGURES = ["estimate", "std_error", "df"]


@pytest.fixture(scope="module")
def copies():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"imputation": np.repeat([1, 2, 3], 80), "x": random.normal(size=240)})
    frame["y"] = frame.x + random.logistic(size=240)
    return frame.assign(ill=(frame.y > 0).astype(int), year=random.integers(1990, 2020, 240))


@pytest.mark.parametrize(
    ("text", "peer", "model"), [("y ~ x + year", smf.ols, "linear"), ("ill ~ x + year", smf.logit, "logit")]
)
def test_it_equals_pooled_statsmodels_fits(copies, text, peer, model):
    pooled, notes = pooled_regression(copies, parse(text))
    expected = pool([peer(text, copy).fit(disp=False) for _, copy in copies.groupby("imputation")])
    np.testing.assert_allclose(pooled[FIGURES], expected[FIGURES], rtol=1e-4)
    assert (set(pooled.model), notes) == ({model}, [])


def test_a_year_beside_its_square_keeps_its_digits(copies):
    raw, centred = (
        pooled_regression(copies.assign(year=copies.year - shift), parse("y ~ year + I(year**2)")).pooled
        for shift in (0, 2005)
    )
    np.testing.assert_allclose(raw[FIGURES].iloc[2], centred[FIGURES].iloc[2], rtol=1e-5)


def test_rows_without_a_value_and_separation_are_noted(copies):
    gaps = copies.assign(x=copies.x.mask(copies.index % 80 < 2))
    notes = pooled_regression(gaps, parse("ill ~ x + y")).notes
    assert [note.topic for note in notes] == ["regression", "separation"]
    assert notes[0].message.startswith("2 units")


def test_a_term_that_repeats_others_is_named(copies):
    with pytest.raises(InputError, match=r"in imputation 1, I\(2\*x\) is constant or follows"):
        pooled_regression(copies, parse("y ~ x + I(2*x)"))
