import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests import reference
from tests.samples import N, P, complete, gappy

RAW = {"standardize": False, "fit_intercept": False}


@pytest.mark.parametrize("missing_y", ["drop", "ipw"])
def test_agrees_with_a_loop(missing_y):
    X, y = gappy()
    y[::7] = np.nan
    found, expected = (
        lpdjax.ipw_moments(X, None, y, missing_y=missing_y),
        reference.moments(X, y, missing_y),
    )
    for name in ("gram", "rho", "center", "scale"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=3e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_tiles_and_packed_counts_give_the_plain_product(weighted):
    X, y = gappy(70, 701)
    weights = np.arange(70) % (3 if weighted else 2)
    z, seen = np.nan_to_num(X), ~np.isnan(X)
    expected = (z.T * weights) @ z / np.maximum((seen.T * weights) @ seen, 1)
    found = lpdjax.ipw_moments(X, None, y, weights=weights, **RAW)
    assert_allclose(found.gram, expected, atol=3e-5)


def test_known_probabilities_replace_the_counts():
    X, y = gappy()
    shares, z = np.linspace(0.5, 0.9, P), np.nan_to_num(X)
    pairs = np.outer(shares, shares) + np.diag(shares - shares**2)
    for known in (shares, pairs):
        found = lpdjax.ipw_moments(X, None, y, probabilities=known, **RAW)
        assert_allclose(found.gram, z.T @ z / (N * pairs), atol=1e-5)
        assert_allclose(found.rho, y @ z / (N * shares), atol=1e-5)


@pytest.mark.parametrize("probabilities", [None, 0.7])
def test_is_unbiased_over_random_masks(probabilities):
    X, y = complete()
    masks = np.random.default_rng(0).random((4000, N, P)) < 0.7
    found = jax.vmap(
        lambda mask: lpdjax.ipw_moments(X, mask, y, probabilities=probabilities, **RAW)
    )(masks)
    for draws, truth in ((found.gram, X.T @ X / N), (found.rho, y @ X / N)):
        draws = np.asarray(draws, float)
        assert np.max(np.abs(draws.mean(0) - truth) / (draws.std(0) / np.sqrt(4000))) < 4


def test_the_unbiased_centring_averages_to_the_sample_covariance_over_every_mask(x64):
    X, y = np.array([[1.0, 4], [2, -1], [5, 2], [3, 3]]), np.array([1.0, 0, 4, 2])
    shares = np.array([0.6, 0.8])
    masks = np.array(list(itertools.product([False, True], repeat=8))).reshape(-1, 4, 2)
    chances = np.where(masks, shares, 1 - shares).prod(axis=(1, 2))
    options = {"probabilities": shares, "standardize": False, "centering": "unbiased"}
    found = jax.vmap(lambda mask: lpdjax.ipw_moments(X, mask, y, **options))(masks)
    covariance = np.cov(np.c_[X, y].T)
    assert_allclose(np.tensordot(chances, found.gram, 1), covariance[:2, :2], atol=1e-10)
    assert_allclose(chances @ np.asarray(found.rho), covariance[2, :2], atol=1e-10)


def test_the_ipw_centring_divides_by_the_expected_count():
    X, y = gappy()
    found = lpdjax.ipw_moments(X, None, y, probabilities=0.7, centering="ipw")
    assert_allclose(found.center, np.nansum(X, axis=0) / (0.7 * N), atol=1e-6)


def test_what_lies_under_the_mask_is_never_read():
    X, y = gappy()
    expected, mask = lpdjax.ipw_moments(X, None, y), ~np.isnan(X)
    for junk in (np.inf, -1e300, 7.0):
        found = lpdjax.ipw_moments(np.where(mask, X, junk), mask, y)
        assert np.array_equal(found.gram, expected.gram)
        assert np.array_equal(found.rho, expected.rho)
