import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

from imputation_pipeline.stats import logit
from imputation_pipeline.stats.logit import fit_logit
from imputation_pipeline.stats.logit_designs import DenseDesign, SparseDesign

RANDOM = np.random.default_rng(0)
LEVEL, NUMBER = RANDOM.integers(3, size=500), RANDOM.normal(size=500)
CLASSES = np.argmax(np.eye(3)[LEVEL] + np.outer(NUMBER, [0, 1, -1]) + RANDOM.gumbel(size=(500, 3)), axis=1)
SPARSE = SparseDesign(np.c_[0 * LEVEL, 1 + LEVEL, 0 * LEVEL + 4], np.c_[np.ones((500, 2)), NUMBER], 5)
DENSE = DenseDesign(SPARSE.matrix.toarray().T)


@pytest.mark.parametrize("design", [SPARSE, DENSE], ids=["sparse", "dense"])
@pytest.mark.parametrize("most_for_newton", [1000, 0])
def test_it_equals_statsmodels_and_never_gives_an_unseen_class(monkeypatch, design, most_for_newton):
    monkeypatch.setattr(logit, "_MOST_NEWTON_COEFFICIENTS", most_for_newton)
    fitted = fit_logit(design, np.eye(4)[CLASSES].T)
    theirs = sm.MNLogit(CLASSES, np.c_[np.eye(3)[LEVEL], NUMBER]).fit(disp=False).predict()
    np.testing.assert_allclose(fitted.probabilities(design)[:, :3], theirs, atol=2e-3)
    assert fitted.converged
    assert not fitted.probabilities(design)[:, 3].any()


def test_weights_and_the_prior_are_those_of_scikit_learn():
    weights, second = np.random.default_rng(1).exponential(size=500), (CLASSES == 1).astype(int)
    fitted = fit_logit(DENSE, np.eye(2)[second].T * weights, precision=20)
    peer = LogisticRegression(C=1 / 20, tol=1e-8).fit(DENSE.columns[1:].T, second, weights)
    np.testing.assert_allclose(fitted.probabilities(DENSE), peer.predict_proba(DENSE.columns[1:].T), atol=1e-3)


def test_a_rough_refit_in_single_precision_is_near_the_exact_fit():
    counts = np.eye(3)[CLASSES].T
    reweighted = (counts * np.random.default_rng(2).exponential(size=500)).astype(np.float32)
    single = DenseDesign(DENSE.columns.astype(np.float32))
    rough = fit_logit(single, reweighted, 0.2, start=fit_logit(DENSE, counts, 0.2), rough=True)
    exact = fit_logit(DENSE, reweighted, 0.2)
    np.testing.assert_allclose(rough.probabilities(DENSE), exact.probabilities(DENSE), atol=0.02)


@pytest.mark.parametrize("classes", [LEVEL, 0 * LEVEL + 1], ids=["separated", "one class"])
def test_classes_that_are_certain_are_predicted(classes):
    fitted = fit_logit(SPARSE, np.eye(3)[classes].T)
    np.testing.assert_allclose(fitted.probabilities(SPARSE), np.eye(3)[classes], atol=1e-4)
