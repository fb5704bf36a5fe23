"""`method="auto"`, and the default call that falls back on it."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._resample import choice
from tests.samples import N, complete, gappy

LABELS = np.arange(N) % 5
SHORT = {"n_lambdas": 30, "lambda_min_ratio": 0.01, "compile": False}


def limited(seed=0, n=N, share=0.4):
    """Each column's lowest values are missing."""
    X, y = complete(n, seed=seed)
    return np.where(np.quantile(X, share, axis=0) > X, np.nan, X), y


def heavily_shrunk():
    """Two columns share only two rows, which are outliers in both."""
    X, y = complete()
    X[:, 3] = X[:, 8] = np.nan
    X[:2, 3], X[:2, 8] = [9, -9], [9, -9]
    X[2:30, 3], X[30:, 8] = np.linspace(-1, 1, 28), np.linspace(-1, 1, N - 30)
    return X, y


@pytest.fixture
def screened(monkeypatch):
    """The method and the folds of each screening."""
    calls, score_folds = [], choice.score_folds

    def spy(rows, options, plan, folds, batching):
        calls.append((options.method, folds.tolist()))
        return score_folds(rows, options, plan, folds, batching)

    monkeypatch.setattr(choice, "score_folds", spy)
    return calls


@pytest.mark.parametrize("table", [gappy, limited])
def test_the_winner_is_that_method_alone_and_the_scores_are_true(table):
    X, y = table()
    auto = lpdjax.cv_path(X, None, y, LABELS, method="auto", **SHORT)
    assert set(auto.candidate_scores) == {"lpd", "floored", "calibrated", "censored", "censored2"}
    for name, score in auto.candidate_scores.items():
        alone = lpdjax.cv_path(X, None, y, LABELS, scoring="prediction", method=name, **SHORT)
        lowest = float(np.min(alone.score))
        if name in ("lpd", "floored"):  # alone, they learn the held-out rows' fill in each fold
            assert np.isinf(score) or float(score) == pytest.approx(lowest, rel=0.1)
        elif name not in auto.cut_short:
            assert float(score) == pytest.approx(lowest)
        elif np.isfinite(score):
            assert float(score) == pytest.approx(lowest, rel=0.03)
        if name == auto.method:
            assert_allclose(auto.path.predict(X), alone.path.predict(X), atol=1e-5)
    assert f"method:    {auto.method}" in repr(auto)


@pytest.mark.parametrize("missing", [0, 0.03, 0.3])
def test_the_method_is_the_key_with_the_lowest_score(missing):
    X, y = gappy(missing=missing)
    Y = y[:, None] + np.random.default_rng(0).normal(size=(N, 6)) * np.geomspace(1, 20, 6)
    cv = lpdjax.cv_path(X, None, Y, method="auto", **SHORT)
    for index, method in enumerate(cv.method):
        scores = {name: np.asarray(own)[index] for name, own in cv.candidate_scores.items()}
        assert method == min(scores, key=scores.get)
        assert scores[method] == np.min(np.asarray(cv.score)[index])
        assert method not in cv.cut_short[index]
        assert {name for name in scores if np.isinf(scores[name])} <= set(cv.cut_short[index])
    assert (len(set(cv.method)) > 1) == (missing > 0)


def test_a_detection_limit_is_noticed_and_pays():
    X, y = limited(n=400)
    auto, calibrated = (
        lpdjax.cv_path(X[:150], None, y[:150], method=name, **SHORT)
        for name in ("auto", "calibrated")
    )
    errors = [
        np.mean((np.asarray(cv.predict(X[150:])) - y[150:]) ** 2) for cv in (auto, calibrated)
    ]
    assert auto.method in ("censored", "censored2")
    assert errors[0] < 0.5 * errors[1]


def test_a_shift_that_has_clearly_lost_is_cut_short_and_says_so(screened):
    X, y = gappy(150)
    cv = lpdjax.cv_path(X, None, y, method="auto", **SHORT)
    shifts = [(m.shift, folds) for m, folds in screened if isinstance(m, lpdjax.Censored)]
    assert shifts == [(1, [0, 1])]
    assert {"censored", "censored2"} <= set(cv.cut_short)
    assert "censored dropped early" in repr(cv)


def test_a_heavy_shrink_gets_no_folds(screened):
    X, y = heavily_shrunk()
    cv = lpdjax.cv_path(X, None, y, method="auto", **SHORT)
    assert {m.min_prob for m, _ in screened if isinstance(m, lpdjax.LPD)} == {0.7}
    assert "lpd" in cv.cut_short


def test_the_default_goes_on_as_auto_under_a_heavy_shrink_with_one_warning():
    X, y = heavily_shrunk()
    with warnings.catch_warnings(record=True, action="always") as caught:
        default = lpdjax.cv_path(X, None, y, **SHORT)
    assert [warning.category for warning in caught] == [lpdjax.HeavyShrinkWarning]
    assert 'goes on as method="auto"' in str(caught[0].message)
    auto = lpdjax.cv_path(X, None, y, method="auto", **SHORT)
    assert default.method == auto.method != "lpd"
    assert np.array_equal(default.score, auto.score)
    assert np.array_equal(default.coef, auto.coef)


@pytest.mark.parametrize("options", [{"method": "lpd"}, {"scoring": "corrected"}])
def test_naming_the_papers_estimator_keeps_it(options):
    X, y = heavily_shrunk()
    with pytest.warns(lpdjax.HeavyShrinkWarning):
        cv = lpdjax.cv_path(X, None, y, **options, **SHORT)
    with pytest.warns(lpdjax.HeavyShrinkWarning):
        path = lpdjax.fit_path(X, None, y, **SHORT)
    assert (cv.method, cv.scoring, cv.cut_short) == ("lpd", "corrected", [])
    assert np.array_equal(cv.path.coef, path.coef)


def test_the_default_stays_lpd_under_jit():
    X, y = heavily_shrunk()
    cv = jax.eval_shape(lambda X: lpdjax.cv_path(X, None, np.c_[y, -y], n_lambdas=8), X)
    assert (list(cv.candidate_scores), cv.scoring, cv.score.shape) == (["lpd"], "corrected", (2, 8))


def test_the_default_stays_lpd_under_a_light_shrink():
    X, y = gappy()
    assert list(lpdjax.cv_path(X, None, y, **SHORT).candidate_scores) == ["lpd"]


def test_a_classifier_chooses_among_the_fills():
    X, y = limited(n=150)
    cv = lpdjax.cv_path(X, None, y > np.median(y), family="binomial", method="auto", n_lambdas=20)
    assert set(cv.candidate_scores) == {"calibrated", "censored", "censored2"}
    assert cv.method == min(cv.candidate_scores, key=cv.candidate_scores.get) != "calibrated"
