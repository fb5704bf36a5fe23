"""What the conditional fill does not depend on, what it is worth, and what sharing it costs."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from benchmarks.accuracy import sharing
from lpdjax._fill.calibration import calibrate
from lpdjax._fill.spectrum import decompose
from lpdjax._fit import imputation
from tests import reference
from tests.samples import N, P, gappy

SHORT = {"n_lambdas": 20, "lambda_min_ratio": 0.05, "compile": False}
SHAPES = pytest.mark.parametrize("shape", [(N, P), (40, 90), (50, 40)], ids=str)


def filled(X, weights=None):
    X = X.astype(np.float32)
    calibration = calibrate(X, np.ones(len(X), np.float32) if weights is None else weights)
    assert calibration.converged
    return np.asarray(calibration.x)


def factor_rows(n, p, seed=0):
    """Complete rows with four factors behind them, and their covariance."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(4, p)) / 2
    X = rng.normal(size=(n, 4)) @ loadings + 0.6 * rng.normal(size=(n, p))
    return X, loadings.T @ loadings + 0.36 * np.eye(p)


@SHAPES
def test_the_order_and_the_units_do_not_matter(shape):
    X, rng = gappy(*shape)[0], np.random.default_rng(0)
    order = np.ix_(rng.permutation(shape[0]), rng.permutation(shape[1]))
    units = rng.choice([-1, 1], shape[1]) * 10 ** rng.uniform(-6, 6, shape[1])
    assert_allclose(filled(X[order]), filled(X)[order], atol=1e-3)
    assert_allclose(filled((X + 5) * units) / units - 5, filled(X), atol=1e-3)


@SHAPES
@pytest.mark.parametrize("method", ["calibrated", "censored"])
def test_whole_weights_are_repeats_and_a_weight_of_0_hides_its_row(shape, method):
    (X, y), new = gappy(*shape), gappy(*shape, seed=1)[0]
    weights = np.random.default_rng(0).integers(4, size=len(y))
    spoiled = np.where(weights[:, None] > 0, X, 1e6)
    weighted = lpdjax.fit_path(spoiled, None, y, weights=weights, method=method, **SHORT)
    repeated = lpdjax.fit_path(
        X.repeat(weights, 0), None, y.repeat(weights), method=method, **SHORT
    )
    assert_allclose(weighted.coef, repeated.coef, atol=1e-3)
    assert_allclose(weighted.predict(new), repeated.predict(new), atol=1e-3)


@pytest.mark.parametrize("p", [P, 90])
def test_the_compiled_fill_is_numpys_in_each_lane(p):
    X = gappy(p=p)[0].astype(np.float32)
    weights = np.stack([np.ones(N), np.arange(N) % 3]).astype(np.float32)
    lanes = jax.jit(jax.vmap(lambda own: calibrate(X, own).x))(weights)
    for lane, own in zip(np.asarray(lanes), weights, strict=True):
        assert_allclose(lane, filled(X, own), atol=1e-3)


@pytest.mark.parametrize(
    ("n", "p", "blocks", "excess"),
    [(600, 20, False, 1.05), (120, 300, False, 1.2), (120, 160, True, 1.3)],
    ids=["tall", "wide", "blocks"],
)
def test_the_error_is_near_that_of_the_true_covariance(n, p, blocks, excess):
    X, covariance = factor_rows(n, p)
    gaps = np.random.default_rng(1).random(X.shape) < (0.05 if blocks else 0.3)
    if blocks:
        gaps[: n // 2, : p // 3] = gaps[n // 2 :, -p // 3 :] = True
    best = X.copy()
    for row, gap in zip(best, gaps, strict=True):
        row[gap] = covariance[gap][:, ~gap] @ np.linalg.solve(covariance[~gap][:, ~gap], row[~gap])
    error = np.sum((filled(np.where(gaps, np.nan, X)) - X) ** 2)
    assert 1 < error / np.sum((best - X) ** 2) < excess


def test_a_wide_tables_means_are_those_from_the_other_rows():
    X, rng = factor_rows(30, 70)[0], np.random.default_rng(2)
    gaps = rng.random(X.shape) < np.linspace(0, 0.8, 30)[:, None]
    X -= X.mean(axis=0)
    spectrum = decompose(X, np.full(30, 1 / 30))
    for start, is_own in ((np.where(gaps, 0, X), False), (X, True)):
        found, converged = spectrum.means(np.float64(0.5), start, gaps, np.float64(1e-7), is_own)
        assert converged
        for i, m in enumerate(gaps):
            others = np.delete(X, i, axis=0)
            C = np.cov(others.T, ddof=0) * 29 / 30 + 0.5 * np.eye(70)
            expected = C[m][:, ~m] @ np.linalg.solve(C[~m][:, ~m], X[i, ~m])
            assert_allclose(found[i, m], expected, atol=1e-5)


def test_rows_without_a_response_teach_the_fill():
    X, y = gappy()
    y[30:] = np.nan
    path = lpdjax.fit_path(X, None, y, method="calibrated", **SHORT)
    rows = filled(X)[:30].astype(float)
    scale = np.maximum(np.nanstd(X[:30], axis=0), rows.std(axis=0))
    z = (rows - rows.mean(axis=0)) / scale
    expected = reference.lasso(z.T @ z / 30, y[:30] @ z / 30, path.lambdas[::4])
    assert_allclose(np.asarray(path.coef)[::4] * scale, expected, atol=3e-3)


@pytest.mark.parametrize(
    ("method", "times"), [("auto", 1), ("censored", 1), (lpdjax.Calibrated(refill=True), 1 + 2 * 5)]
)
def test_the_fill_is_learned_once_unless_it_is_to_be_refilled(monkeypatch, method, times):
    calls = []
    monkeypatch.setattr(
        imputation, "calibrate", lambda *given: calls.append(1) or calibrate(*given)
    )
    monkeypatch.setattr("lpdjax._fit.fill_basis.calibrate", None)
    X, y = gappy()
    Y = np.column_stack([y, np.where(np.arange(N) % 7, y, np.nan)])
    lpdjax.cv_path(X, None, Y, method=method, **SHORT).predict(X)
    assert len(calls) == times


def test_censored_moves_each_fill_down_by_its_shift_in_fits_and_predictions():
    (X, y), new = gappy(), gappy(seed=1)[0]
    path = lpdjax.fit_path(X, None, y, method=lpdjax.Censored(3.0), **SHORT)
    drop, calibration = 3 * np.nanstd(X, axis=0), calibrate(X.astype("f"), np.ones(N, "f"))
    rows = calibration.x - drop * np.isnan(X)
    assert (rows.min(axis=0) < np.nanmin(X, axis=0)).all()
    coef, intercept = reference.fit(rows, y, path.lambdas[::4])
    assert_allclose(np.asarray(path.coef)[::4], coef, atol=1e-3)
    new_rows = calibration.filler.fill(new.astype("f"))[0] - drop * np.isnan(new)
    assert_allclose(np.asarray(path.predict(new))[:, ::4], new_rows @ coef.T + intercept, atol=1e-2)


@pytest.mark.parametrize("shift", [-1, np.nan, np.inf, None, "low"])
def test_a_bad_shift_is_named(shift):
    with pytest.raises((ValueError, TypeError), match="shift"):
        lpdjax.Censored(shift)


def test_sharing_the_fill_keeps_the_cv_error_honest():
    shared, refilled, new = np.mean([sharing.errors(60, 20, seed) for seed in range(25)], axis=0)
    assert shared == pytest.approx(refilled, rel=0.05)
    assert shared > 0.97 * new


def test_sharing_the_fill_keeps_stability_selections_bound():
    signal, noise, bound = np.mean([sharing.false_selections(60, 60, s) for s in range(6)], axis=0)
    assert max(signal, noise) <= bound < 2
