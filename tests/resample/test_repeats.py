"""Repeated folds, toss-ups, and folds that cannot be scored."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests.resample.test_auto import limited
from tests.samples import N, gappy

SHORT = {"n_lambdas": 10, "lambda_min_ratio": 0.02}


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_repeats_average_new_folds_and_keep_one_rounds_error(family):
    X, y = gappy()
    y = y if family == "gaussian" else y > 1
    once, thrice = (
        lpdjax.cv_path(X, None, y, 4, 7, family=family, repeats=r, **SHORT) for r in (1, 3)
    )
    scores = np.asarray(thrice.fold_scores)
    assert (thrice.repeats, scores.shape) == (3, (12, 10))
    assert np.array_equal(thrice.folds, once.folds)
    assert_allclose(scores[:4], once.fold_scores, rtol=1e-3)
    assert len(np.unique(scores[:, 5])) == 12
    assert_allclose(thrice.score, scores.mean(axis=0), rtol=1e-5)
    assert_allclose(thrice.se, scores.std(axis=0) / np.sqrt(3), rtol=1e-3)
    assert "4 folds x 3 repeats" in repr(thrice)


def test_repeats_steady_the_choice():
    X, y = gappy(noise=3)
    once, often = (
        np.std(
            [
                lpdjax.cv_path(X, None, y, 3, key, method="mean", repeats=r, **SHORT).score[4]
                for key in range(8)
            ]
        )
        for r in (1, 6)
    )
    assert often < 0.7 * once


def test_repeats_trace_and_need_drawn_folds():
    X, y = gappy()
    cv = jax.eval_shape(lambda X: lpdjax.cv_path(X, None, y, method="auto", repeats=2, **SHORT), X)
    assert cv.fold_scores.shape == (10, 10)
    with pytest.raises(ValueError, match="needs a number of folds"):
        lpdjax.cv_path(X, None, y, np.arange(N) % 3, repeats=2)
    with pytest.raises(ValueError, match="repeats"):
        lpdjax.cv_path(X, None, y, repeats=0)


def test_a_toss_up_is_told_from_a_clear_choice():
    X, y = limited(n=300)
    assert "calibrated" not in lpdjax.cv_path(X, None, y, method="auto", **SHORT).close_rivals
    X, y = gappy(missing=0.05, noise=8)
    unclear = lpdjax.cv_path(X, None, y, method="auto", **SHORT)
    assert unclear.close_rivals and unclear.method not in unclear.close_rivals
    assert all(np.isfinite(unclear.candidate_scores[name]) for name in unclear.close_rivals)
    assert "toss-up" in repr(unclear)
    X, y = gappy(missing=0)
    assert lpdjax.cv_path(X, None, y, method="auto", **SHORT).close_rivals == []


def test_folds_that_hold_no_pair_are_refused():
    X, y = gappy(12)
    with pytest.raises(ValueError, match=r'scoring="auc".*fewer folds'):
        lpdjax.cv_path(X, None, y > 1, 12, family="binomial", scoring="auc", lambdas=[0.2])


def test_matched_sets_stay_whole():
    X, sets = gappy()[0], np.arange(N) // 2
    y = np.ones(N), np.arange(N) % 2, sets
    folds = np.asarray(lpdjax.cv_path(X, None, y, family="cox", lambdas=[0.1]).folds)
    assert np.array_equal(folds[::2], folds[1::2])
