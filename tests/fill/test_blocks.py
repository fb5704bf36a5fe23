"""The fill of a tall table, whole and in blocks of rows."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lpdjax._fill import patterns, tall
from lpdjax._fill.calibration import calibrate
from lpdjax._fill.table import GappedTable
from lpdjax._moments import blocks
from lpdjax._running import linalg


def cohort(n, p, scattered=0.0):
    """Four panels, each missing from a tenth of the rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 4)) @ rng.normal(size=(4, p)) + rng.normal(size=(n, p))
    gaps = np.repeat(rng.random((n, 4)) < 0.1, p // 4, axis=1) | (rng.random((n, p)) < scattered)
    return X, gaps


def in_blocks_of(rows, p, monkeypatch):
    monkeypatch.setattr(blocks, "CELLS", rows * p)
    monkeypatch.setattr(patterns, "_FEWEST_ROWS", 1)


@pytest.mark.parametrize("boosted", [False, True])
def test_each_kind_of_block_gives_the_means_from_the_other_rows(boosted, monkeypatch):
    n, p = 200, 80
    X, gaps = cohort(n, p)
    gaps[:50] = np.random.default_rng(1).random((50, p)) < np.repeat([0.6, 0.01], [10, 40])[:, None]
    X -= X.mean(axis=0)
    in_blocks_of(10, p, monkeypatch)
    monkeypatch.setattr(tall, "_TOLERANCE", 1e-8)
    wide_open, zero = np.full(p, np.inf), np.zeros(p)
    steps = tall.TallFill(
        GappedTable(gaps, np.full(n, 1 / n), np.arange(n), -wide_open, wide_open), X
    )
    assert len({type(block) for block in steps._blocks}) == 3
    boost = np.linspace(1, 2, p) if boosted else np.ones(p)
    estimate = steps.estimate(X, zero, boost if boosted else None, zero)
    found, _, converged = steps.refill(estimate, np.float64(0.5), X.copy(), None)
    assert converged
    for i, m in enumerate(gaps):
        C = np.cov(np.delete(X * boost, i, axis=0).T, ddof=0) * (n - 1) / n + 0.5 * np.eye(p)
        expected = X[i].copy()
        expected[m] = C[m][:, ~m] @ np.linalg.solve(C[~m][:, ~m], X[i, ~m])
        assert_allclose(found[i], expected, atol=1e-5)


@pytest.mark.parametrize("gaps_in", ["panels", "no row in use"])
def test_blocks_change_nothing_but_where_a_solve_stops(gaps_in, monkeypatch):
    X, gaps = cohort(600, 40)
    X = np.where(gaps, np.nan, X).astype(np.float32)
    X[:, 3], X[5], X[20:30] = 7, np.nan, X[30:40]
    weights = np.float32(np.arange(600) % 3 if gaps_in == "panels" else ~np.isnan(X).any(axis=1))
    monkeypatch.setattr(tall, "_TOLERANCE", 1e-5)
    whole = calibrate(X, weights)
    in_blocks_of(50, 40, monkeypatch)
    found = calibrate(X, weights)
    assert found.converged and found.filler.ridge == whole.filler.ridge
    assert_allclose(found.x, whole.x, atol=1e-3)
    assert_allclose(found.filler.covariance.dense(), whole.filler.covariance.dense(), atol=1e-3)


def test_a_tall_fill_needs_under_four_times_its_table(monkeypatch):
    X, gaps = cohort(8000, 100, scattered=0.01)
    X, weights = np.where(gaps, np.nan, X).astype(np.float32), np.ones(8000, np.float32)
    in_blocks_of(100, 100, monkeypatch)
    calibrate(X[:200], weights[:200])  # loads the native code
    tracemalloc.start()
    calibrate(X, weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * X.nbytes


def test_a_large_inverse_factor_is_the_small_ones(monkeypatch):
    X = cohort(100, 20)[0].astype(np.float32)
    matrix = X.T @ X / 100
    expected = np.linalg.inv(np.linalg.cholesky(matrix.astype(float)))
    monkeypatch.setattr(linalg, "_LARGE_FACTOR", 1)
    assert_allclose(linalg.inverse_cholesky(np.tril(matrix)), expected, atol=1e-5)
    assert np.isnan(linalg.inverse_cholesky(-matrix)).all()
