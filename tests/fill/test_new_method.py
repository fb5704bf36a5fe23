"""A filling method is one object: its fill reaches every place that fills a row."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._fill.calibration import mean_filler
from lpdjax._fit.imputation import Imputation
from tests.samples import N, gappy

LABELS = np.arange(N) % 3
LAMBDAS = [0.5, 0.2, 0.05]


class Minimum(Imputation):
    """Fill each gap with the least value of its column."""

    def _filler(self, rows):
        means = mean_filler(rows.x, rows.weights)
        return means._replace(lowering=-means.low)


def by_hand(X, training):
    return np.where(np.isnan(X), np.nanmin(training, axis=0), X)


def plain_fit(X, y, **options):
    """With no standardising, the fit on the rows as `by_hand` fills them."""
    return lpdjax.fit_path(by_hand(X, X), None, y, lambdas=LAMBDAS, standardize=False, **options)


def test_its_fill_serves_folds_predictions_and_files(tmp_path):
    (X, y), new = gappy(), gappy(seed=1)[0]
    cv = lpdjax.cv_path(X, None, y, LABELS, method=Minimum(), lambdas=LAMBDAS, standardize=False)
    assert cv.method == "minimum"
    for fold, scores in enumerate(np.asarray(cv.fold_scores)):
        train, held = fold != LABELS, fold == LABELS
        predicted = plain_fit(X[train], y[train]).predict(by_hand(X[held], X[train]))
        assert_allclose(scores, np.mean((np.asarray(predicted) - y[held, None]) ** 2, 0), rtol=1e-3)
    lpdjax.save(cv, tmp_path / "model.lpd")
    for model in (cv, lpdjax.load(tmp_path / "model.lpd")):
        assert_allclose(
            model.path.predict(new), plain_fit(X, y).predict(by_hand(new, X)), atol=2e-3
        )


def test_its_fill_serves_the_baseline_hazard():
    (X, y), new = gappy(), gappy(seed=1)[0]
    outcome, times = (np.exp(-y / 3), np.arange(N) % 4 > 0), [0.5, 1]
    options = {"family": "cox", "lambdas": LAMBDAS, "standardize": False}
    own = lpdjax.fit_path(X, None, outcome, method=Minimum(), **options)
    expected = plain_fit(X, outcome, family="cox").predict_survival(by_hand(new, X), times)
    assert_allclose(own.predict_survival(new, times), expected, atol=2e-3)


def test_it_traces_and_says_that_it_needs_rows():
    X, y = gappy()
    cv = jax.eval_shape(lambda X: lpdjax.cv_path(X, None, y, method=Minimum(), n_lambdas=4), X)
    assert cv.score.shape == (4,)
    with pytest.raises(ValueError, match=r"Minimum\(\) fills rows"):
        lpdjax.Sums.of(X, None, y).fit(method=Minimum())


def test_a_method_without_a_fill_cannot_be_made():
    with pytest.raises(TypeError, match="_filler"):
        type("Unfinished", (Imputation,), {})()
