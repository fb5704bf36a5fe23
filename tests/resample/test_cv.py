import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

import lpdjax
from tests import reference
from tests.samples import SIGNALS, N, complete, gappy

LABELS = np.arange(N) % 5


@pytest.mark.parametrize("scoring", ["corrected", "prediction"])
def test_complete_data_gives_the_curve_of_lasso_cv(x64, scoring):
    X, y = complete()
    cv = lpdjax.cv_path(X, None, y, LABELS, scoring=scoring, standardize=False, tol=1e-11)
    oracle = LassoCV(
        alphas=np.asarray(cv.lambdas), cv=PredefinedSplit(LABELS), tol=1e-14, max_iter=10**5
    ).fit(X, y)
    assert_allclose(cv.fold_scores, oracle.mse_path_.T, rtol=1e-7)
    assert_allclose(cv.lambda_min, oracle.alpha_)
    assert_allclose(cv.coef, oracle.coef_, atol=1e-8)
    assert_allclose(cv.predict(X), oracle.predict(X), atol=1e-7)


def test_gaps_give_the_corrected_score_and_glmnets_rules(x64):
    X, y = gappy()
    y[::7] = np.nan
    names = np.array(list("abcde"))[LABELS]
    cv = lpdjax.cv_path(X, None, y, names, standardize=True, tol=1e-11)
    lambdas = np.asarray(cv.lambdas)
    scores = np.array(
        [reference.corrected_score(X, y, k == LABELS, lambdas[:30]) for k in range(5)]
    )
    sizes = np.bincount(LABELS[~np.isnan(y)])
    mean = np.average(scores, axis=0, weights=sizes)
    se = np.sqrt(np.average((scores - mean) ** 2, axis=0, weights=sizes) / 4)
    assert_allclose(cv.score[:30], mean, rtol=1e-6)
    assert_allclose(cv.se[:30], se, rtol=1e-5)
    assert cv.lambda_min == lambdas[mean.argmin()]
    assert cv.lambda_1se == lambdas[:30][mean <= mean.min() + se[mean.argmin()]].max()


@pytest.mark.parametrize(
    "method",
    ["lpd", "floored", "mean", lpdjax.Calibrated(refill=True), lpdjax.Censored(refill=True)],
)
def test_a_folds_prediction_score_is_that_of_a_fit_that_never_saw_it(method):
    X, y = gappy()
    cv = lpdjax.cv_path(X, None, y, LABELS, scoring="prediction", method=method)
    held = LABELS == 2
    # An outlier in the held-out rows is given to the fit, with a weight of 0.
    spoiled = np.where(held[:, None], 1e6, X), None, np.where(held, -1e6, y)
    path = lpdjax.fit_path(*spoiled, weights=~held, lambdas=cv.lambdas, method=method)
    errors = np.asarray(path.predict(X))[held] - y[held, None]
    assert_allclose(cv.fold_scores[2, :30], np.mean(errors**2, axis=0)[:30], rtol=1e-3)


def test_an_outlier_in_a_held_out_fold_leaves_its_fit_unchanged():
    X, y = gappy()
    weights = np.where(np.arange(N) == 2, 1e-20, 1)  # so that its own error adds nothing
    options = {"scoring": "prediction", "weights": weights, "lambdas": np.geomspace(1, 0.1, 100)}
    spoiled = np.where(np.arange(N)[:, None] == 2, 50.0, X)
    plain, found = (lpdjax.cv_path(table, None, y, LABELS, **options) for table in (X, spoiled))
    assert np.array_equal(found.fold_scores[2], plain.fold_scores[2])


def test_random_folds_hold_out_each_row_once_and_follow_the_key():
    X, y = gappy()
    y[:3] = np.nan
    first, same, other = (lpdjax.cv_path(X, None, y, key=key) for key in (1, jax.random.key(1), 2))
    assert sorted(np.bincount(first.folds[3:])) == [11, 11, 11, 12, 12]
    assert np.array_equal(first.score, same.score)
    assert not np.array_equal(first.folds, other.folds)
    assert_allclose(
        first.score, lpdjax.cv_path(X, None, y, np.asarray(first.folds)).score, rtol=1e-4
    )


def test_the_summary_says_when_the_grid_ended_too_soon():
    X, y = gappy()
    assert "ends the grid" in repr(lpdjax.cv_path(X, None, y, lambda_min_ratio=0.8))
    assert "ends the grid" not in repr(lpdjax.cv_path(X, None, y))


def test_a_flat_curve():
    cv = lpdjax.cv_path(gappy()[0], None, np.full(N, 2.5))
    assert cv.lambda_1se >= cv.lambda_min
    assert cv.converged.all()
    assert (cv.intercept, np.count_nonzero(cv.coef)) == (2.5, 0)


def test_a_column_and_a_response_that_are_constant_in_one_fold():
    X, y = complete()
    X[:, 0], y = LABELS == 1, np.where(LABELS == 3, y, 1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cv = lpdjax.cv_path(X, None, y, LABELS)
    assert ["0 in some fold" in str(warning.message) for warning in caught] == [True]
    assert cv.converged.all()
    assert np.ptp(np.asarray(cv.fold_scores[3])) == 0


def test_many_responses_equal_one_at_a_time():
    X, y = gappy()
    Y = np.stack([y, np.where(np.arange(N) % 7, y, np.nan), y[::-1]], axis=1)
    together = lpdjax.cv_path(X, None, Y, method="auto")
    for index in range(3):
        alone = lpdjax.cv_path(X, None, Y[:, index], method="auto")
        assert together.method[index] == alone.method
        assert_allclose(together.score[index], alone.score, rtol=1e-4)
        assert_allclose(
            together.predict(X, rule="1se")[index], alone.predict(X, rule="1se"), atol=1e-4
        )


def test_a_lambda_that_failed_in_a_fold_is_reported_and_not_chosen():
    X, y = gappy()
    with pytest.warns(lpdjax.ConvergenceWarning):
        cv = lpdjax.cv_path(X, None, y, max_iter=3)
    assert not cv.converged.all()
    assert cv.converged[cv.index_min]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be a whole number of at least 2"),
        ({"folds": N + 1}, "needs at least 61 rows"),
        ({"folds": LABELS[1:]}, "one label for each"),
        ({"folds": np.zeros(N)}, "2 different labels"),
        ({"folds": np.where(LABELS, LABELS, np.nan)}, "missing label"),
        ({"scoring": "r2"}, "scoring must be one of"),
        ({"scoring": "corrected", "method": "auto"}, "do not compare methods"),
        ({"groups": LABELS % 3}, "at least 5 groups"),
        ({"groups": LABELS[1:]}, "groups must hold one label for each"),
        ({"folds": [([0, 1, 2], [N])]}, "pair .train, test. of positions"),
        ({"compile": "yes"}, "compile must be"),
        ({"key": "seed"}, "key must be"),
        ({"alpha": 1}, "argument 'alpha'"),
    ],
)
def test_bad_input_is_named(options, message):
    X, y = gappy()
    with pytest.raises((ValueError, TypeError), match=message):
        lpdjax.cv_path(X, None, y, **options)


def test_a_default_grid_is_lowered_until_the_curve_turns_and_keeps_its_length():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 120))
    y = 200 * X[:, 0] + X[:, 1:4].sum(axis=1) + 0.1 * rng.normal(size=100)
    cv = lpdjax.cv_path(X, None, np.c_[y, rng.normal(size=100)], n_lambdas=30)
    assert cv.lambdas.shape == (2, 30) and np.all(cv.index_min < 29)
    assert_allclose(cv.coef[0, 1:4], 1, atol=0.1)
    assert cv.lambdas[1, -1] == pytest.approx(0.01 * cv.lambdas[1, 0])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_default_grid_reaches_the_other_columns_past_one_tiny_factor(family):
    X, y = complete(n=200)
    y = y if family == "gaussian" else np.exp(y / 4)
    options = {"penalty": lpdjax.Lasso({0: 1e-6}), "family": family, "n_lambdas": 40}
    assert np.all(np.asarray(lpdjax.cv_path(X, None, y, **options).coef)[SIGNALS])
    stable = lpdjax.stability_selection(X, None, y, q=4, cutoff=0.6, n_pairs=4, **options)
    assert {1, 4} <= set(stable.columns)


def test_a_negative_corrected_score_is_said_to_be_no_error_rate():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    X, y = np.where(rng.random(X.shape) < 0.3, np.nan, X), X.sum(axis=1)
    with pytest.warns(lpdjax.DataWarning, match="no error rate"):
        cv = lpdjax.cv_path(X, None, y, method="lpd")
    assert cv.score.min() < 0 and "no error rate" in repr(cv)


def test_groups_stay_in_one_fold_and_expose_a_leak():
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(20), 5)
    X = rng.normal(size=(20, 40))[patient] + 0.05 * rng.normal(size=(100, 40))
    y = rng.normal(size=20)[patient]
    names = np.array([f"p{index}" for index in patient])
    leaky, honest = (
        lpdjax.cv_path(X, None, y, groups=g, n_lambdas=10, lambda_min_ratio=0.02)
        for g in (None, names)
    )
    assert np.all(np.ptp(np.reshape(honest.folds, (20, 5)), axis=1) == 0)
    assert np.bincount(honest.folds).tolist() == [20] * 5
    assert leaky.score.min() < 0.1 * y.var() < 0.5 * y.var() < honest.score.min()
    with pytest.warns(lpdjax.DataWarning, match="only part of a group"):
        lpdjax.cv_path(X, None, y, np.arange(100) % 2, groups=names, lambdas=[1])


def test_every_kind_of_key_gives_its_own_draws():
    X, y = gappy()
    keys = [jax.random.key(k, impl=kind) for kind in ("rbg", "unsafe_rbg") for k in (0, 1, 2)]
    folds = [lpdjax.cv_path(X, None, y, key=key, lambdas=[1]).folds for key in keys]
    assert len(np.unique(folds[:3], axis=0)) == len(np.unique(folds[3:], axis=0)) == 3


def test_one_split_and_groups_of_pairs():
    X, y = gappy()
    groups = pd.Series([(row // 20, "ab"[row % 2]) for row in range(N)])
    cv = lpdjax.cv_path(
        X, None, y, [(range(40), range(40, N))], groups=groups, method="auto", n_lambdas=5
    )
    assert cv.fold_scores.shape == (1, 5) and cv.folds.tolist() == [-1] * 40 + [0] * 20
