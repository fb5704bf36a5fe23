"""Intervals and folds where a few rows or groups decide."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest

import lpdjax
from lpdjax import DataWarning


@pytest.fixture(scope="module")
def classifier():
    x = np.linspace(-1, 1, 200)[:, None]
    return x, lpdjax.fit_path(x, None, x[:, 0] > 0, family="binomial", lambdas=[1e-3])


@pytest.mark.parametrize("n_wrong", [0, 1, 2, 5])
@pytest.mark.parametrize("copies", [1, 3])
def test_accuracy_near_1_has_about_the_exact_interval(classifier, n_wrong, copies):
    x, model = classifier
    y = (x[:, 0] > 0) ^ (np.arange(200) < n_wrong)
    groups = np.arange(200).repeat(copies)
    found = lpdjax.evaluate(model, x[groups], None, y[groups], groups=groups).measures
    exact = binomtest(200 - n_wrong, 200).proportion_ci()
    assert_allclose(found["accuracy"][1:], exact, atol=2e-3)
    assert found["brier"].upper < found["brier"].value + 0.04
    # The stray cases rank below every control, so the AUC is a share of the cases.
    assert found["auc"].lower > binomtest(100 - n_wrong, 100).proportion_ci().low - 0.005


def patients(rng, sizes):
    group = np.arange(len(sizes)).repeat(sizes)
    X = rng.normal(size=(len(sizes), 3))[group] + 0.1 * rng.normal(size=(len(group), 3))
    return X, 2 * X[:, 0] + rng.normal(size=len(sizes))[group], group


def test_prediction_intervals_of_too_few_groups_warn(tmp_path):
    X, y, groups = patients(np.random.default_rng(0), [10] * 8)
    cv = lpdjax.cv_path(X, None, y, groups=groups, n_lambdas=10)
    lpdjax.save(cv, tmp_path / "model.lpd")
    for model in cv, lpdjax.load(tmp_path / "model.lpd"):
        with pytest.warns(DataWarning, match="19 held-out groups, and this model had 8.* 89%"):
            model.predict_interval(X, level=0.95)
        with warnings.catch_warnings(action="error"):
            model.predict_interval(X, level=0.85)


def test_prediction_intervals_cover_new_groups():
    rng = np.random.default_rng(1)
    X_new, y_new, _ = patients(rng, [1] * 500)
    shares = []
    for _ in range(40):
        X, y, groups = patients(rng, [60, *[3] * 11])
        cv = lpdjax.cv_path(X, None, y, groups=groups, n_lambdas=5, folds=4, repeats=2)
        lower, upper = np.array(cv.predict_interval(X_new, level=0.9))
        shares.append(np.mean((lower <= y_new) & (y_new <= upper)))
    assert 0.88 < np.mean(shares) < 0.98


@pytest.mark.parametrize(("sites", "folds"), [(5, 5), (4, 4), (6, 2)])
def test_nested_cv_runs_on_a_few_sites(sites, folds):
    X, y, _ = patients(np.random.default_rng(0), [1] * 60)
    options = {"groups": np.arange(60) % sites, "folds": folds, "n_lambdas": 5, "baseline": [1]}
    found = lpdjax.nested_cv(X, None, y, **options)
    expected = lpdjax.nested_cv(X, None, y, inner_folds=sites - sites // folds, **options)
    assert found.measures == expected.measures and found.measures["r2"].value > 0.5
