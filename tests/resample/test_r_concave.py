import math

import numpy as np
import pytest
from scipy.optimize import brentq

import lpdjax
from lpdjax._resample.bounds import ASSUMPTIONS, complete_triple, error_bound
from lpdjax._resample.r_concave import largest_tail
from tests.samples import SIGNALS, gappy


def by_every_support(share, threshold, size, r):
    """Shah and Samworth's formula as printed, with a fine grid for each length of support."""
    mean, i = share * size, np.arange(size + 1.0)

    def offset(k):
        def excess(log_a):
            return (i[: k + 1] - mean) @ (1 + i[: k + 1] / np.exp(log_a)) ** (1 / r)

        return np.exp(brentq(excess, -30, 30, xtol=1e-14))

    def largest(k):
        weights = (np.linspace(offset(k + 1), offset(k), 30)[:, None] + i) ** (1 / r)
        head, spread = weights[:, :threshold].sum(1), weights[:, : k + 1] @ (k + 1 - i[: k + 1])
        return np.max(1 - (k + 1 - mean) * head / spread)

    return max(map(largest, range(math.ceil(2 * mean) + 1, size)))


@pytest.mark.parametrize(("size", "r"), [(50, -1 / 2), (100, -1 / 4), (12, -1 / 2)])
@pytest.mark.parametrize("share", [1e-4, 0.003, 0.031, 0.101])
def test_the_search_finds_the_largest_tail(share, size, r):
    for threshold in (math.ceil(2 * share * size) + 1, size // 2, size - 2, size):
        expected = by_every_support(share, threshold, size, r)
        assert largest_tail(share, threshold, size, r) == pytest.approx(expected, rel=1e-4)


def test_the_bound_matches_the_r_package_stabs():
    bounds = [error_bound(q, 0.6, 100, 50, "r-concave") for q in (1, 5, 10)]
    np.testing.assert_allclose(bounds, [0.006971364, 0.2605329, 1.141338], atol=1e-4)
    assert bounds[0] == pytest.approx(0.006993, abs=1e-6)  # stabs stops its search early
    assert complete_triple(None, 0.6, 0.2, 200, 50, "r-concave")[0] == 6
    assert complete_triple(7, None, 0.2, 200, 50, "r-concave")[1] == 0.62
    assert complete_triple(10, None, 5, 100, 50, "r-concave")[1] == 0.37


@pytest.mark.parametrize("assumption", ASSUMPTIONS)
@pytest.mark.parametrize("n_pairs", [1, 10])
def test_the_bounds_are_monotone_as_the_bisection_needs(assumption, n_pairs):
    cutoffs = np.arange(1, 2 * n_pairs + 1) / (2 * n_pairs)
    bounds = np.array(
        [[error_bound(q, t, 20, n_pairs, assumption) for t in cutoffs] for q in range(1, 21)]
    )
    assert np.all(bounds > 0)
    assert np.all(bounds[1:] >= bounds[:-1]) and np.all(bounds[:, 1:] <= bounds[:, :-1])


def test_it_lets_stability_selection_take_more_columns_for_one_guarantee():
    X, y = gappy(80, 100, missing=0.1)
    found = lpdjax.stability_selection(X, None, y, cutoff=0.6, pfer=1, assumption="r-concave")
    assert found.q == 9 and complete_triple(None, 0.6, 1, 100, 50, "none")[0] == 4
    assert found.pfer == found.bounds["r-concave"] <= 1 < found.bounds["none"]
    assert 1 in found.columns and set(found.columns) <= set(SIGNALS)
    assert found.with_cutoff(0.4).pfer == error_bound(9, 0.4, 100, 50, "r-concave")
