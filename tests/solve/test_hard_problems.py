"""A point that is marked as converged is the optimum, however hard the problem."""

import functools
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import Status

N, P = 40, 60  # one shape, so that one compilation serves every problem


def noisy(X, rng, columns=(0, 1, 5), noise=0.3):
    z = X[:, columns] / X[:, columns].std(axis=0)
    return X, z @ [2, -1, 1] + noise * rng.normal(size=len(X))


def correlated(rng, n=N, p=P):
    return noisy(rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1)), rng)


def uneven_scales(rng):
    return noisy(correlated(rng)[0] * 10.0 ** rng.uniform(-3, 4, P), rng)


def duplicates(rng):
    X = np.tile(correlated(rng, p=P // 3)[0], 3)
    X[:, -10:] += 1e-3 * rng.normal(size=(N, 10))
    return noisy(X, rng)


def polynomials(rng):
    year = rng.integers(1950, 2021, size=(N, P // 3)).astype(float)
    t = (year[:, 0] - 1985) / 35
    return np.c_[year, year**2, year**3], 3 * t**3 - t + 0.03 * rng.normal(size=N)


def spectra(rng, n=N, p=P):
    """Overlapping peaks on a drifting baseline, as a near-infrared instrument gives."""
    wavelength, amounts = np.linspace(0, 1, p), rng.uniform(size=(n, 8))
    peaks = np.exp(-(((wavelength - rng.uniform(size=(8, 1))) / 0.15) ** 2))
    baseline = 3 + rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, 1)) * wavelength
    X = baseline + 0.1 * amounts @ peaks + 1e-4 * rng.normal(size=(n, p))
    return X, amounts[:, 0] + 0.01 * rng.normal(size=n)


PROBLEMS = [correlated, uneven_scales, duplicates, polynomials, spectra]
FACTORS = np.r_[0, np.geomspace(0.01, 10, P - 1)]
GROUPS = np.arange(P) % 20


def centred(make, **shape):
    """In numbers that float32 holds, so that every executor is given the same problem."""
    X, y = make(np.random.default_rng(0), **shape)
    return tuple((v - v.mean(axis=0)).astype(np.float32).astype(float) for v in (X, y))


def grid_for(X, y):
    return np.abs((y - y.mean()) @ X).max() / len(y) * np.geomspace(1, 1e-7, 15)


def least_squares(X, y):
    unit = np.linalg.norm(X, axis=0)
    return np.linalg.lstsq(X / unit, y)[0] / unit


def optimum(X, y, lam, factors=1.0, l1_ratio=1.0, lower=-np.inf, groups=None):
    """The objective as a function, and its minimiser by an interior-point method."""
    cvxpy = pytest.importorskip("cvxpy")
    scale, weights = X.std(axis=0), lam * factors * np.ones(X.shape[1])
    scaled = cvxpy.Variable(X.shape[1])
    # Each term is weighted inside its atom, so that the solver's own variables are of size 1.
    weighted = cvxpy.multiply(scaled, weights / scale)
    if groups is None:
        ridge = cvxpy.sum_squares(cvxpy.multiply(scaled, np.sqrt(weights) / scale))
        term = l1_ratio * cvxpy.norm1(weighted) + (1 - l1_ratio) / 2 * ridge
    else:
        term = np.sqrt(3) * cvxpy.sum(cvxpy.norm(weighted.reshape((3, -1), order="C"), axis=0))
    objective = cvxpy.sum_squares(y - (X / scale) @ scaled) / (2 * len(y)) + term
    bounds = [scaled >= lower * scale] if np.isfinite(lower) else []
    with warnings.catch_warnings(action="ignore"):
        cvxpy.Problem(cvxpy.Minimize(objective), bounds).solve(
            "CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-10
        )

    def value(coef):
        scaled.value = np.asarray(coef, float) * scale
        return objective.value

    return value, scaled.value / scale


def assert_optimal(X, y, path, points, **penalty):
    for index in points:
        value, best = optimum(X, y, float(path.lambdas[index]), **penalty)
        coef = np.asarray(path.coef)[index]
        assert value(coef) <= 1.001 * value(best) + 1e-7 * y.var(), index
        assert np.std(X @ (coef - best)) <= 0.02 * y.std(), index


def fit(X, y, lambdas, **options):
    return lpdjax.fit_path(X, None, y, lambdas=lambdas, standardize=False, **options)


CONVEX = {
    "lasso": (lpdjax.Lasso(), {}),
    "factors and bounds": (lpdjax.Lasso(FACTORS, lower=-0.5), {"factors": FACTORS, "lower": -0.5}),
    "elastic net": (lpdjax.ElasticNet(0.9), {"l1_ratio": 0.9}),
    "groups": (lpdjax.GroupLasso(GROUPS), {"groups": GROUPS}),
}


@pytest.mark.parametrize("make", PROBLEMS)
@pytest.mark.parametrize("name", CONVEX)
def test_an_eager_path_reaches_the_optimum_at_every_lambda(make, name):
    (X, y), (penalty, described) = centred(make), CONVEX[name]
    path = fit(X, y, grid_for(X, y), penalty=penalty)
    assert np.all(path.converged)
    assert_optimal(X, y, path, [2, 6, 10, 14], **described)


@pytest.mark.parametrize("make", PROBLEMS)
@pytest.mark.parametrize("penalty", [lpdjax.SCAD(), lpdjax.MCP()], ids=["scad", "mcp"])
def test_a_concave_path_is_stationary_in_each_columns_own_scale(x64, make, penalty):
    X, y = centred(make)
    lambdas = grid_for(X / X.std(axis=0), y)[:9]
    path = lpdjax.fit_path(X, None, y, lambdas=lambdas, penalty=penalty)
    assert np.all(path.converged)
    z, beta, lam = X / X.std(axis=0), np.asarray(path.coef) * X.std(axis=0), lambdas[:, None]
    if isinstance(penalty, lpdjax.MCP):
        slope = np.maximum(lam - np.abs(beta) / 3, 0)
    else:
        slope = np.clip((3.7 * lam - np.abs(beta)) / 2.7, 0, lam)
    pull = (y - beta @ z.T) @ z / N
    excess = np.where(beta == 0, np.abs(pull) - slope, np.abs(pull - slope * np.sign(beta)))
    assert np.all(excess <= 0.01 * lam)


@functools.cache
def traced_fit():
    return jax.jit(fit)


@pytest.mark.parametrize("make", PROBLEMS)
def test_under_jit_a_point_is_right_or_says_that_it_is_not(make):
    X, y = centred(make)
    path = traced_fit()(X, y, grid_for(X, y))
    status = np.asarray(path.status)
    assert set(status) <= {Status.CONVERGED, Status.UNCERTIFIED, Status.MAX_ITER}
    assert not status[:3].any()
    assert_optimal(X, y, path, np.flatnonzero(status == Status.CONVERGED)[1:])


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_under_jit_an_ordinary_problem_is_certified_in_any_units(unit):
    X, y = centred(correlated)
    lambdas = grid_for(X, y)[0] * np.geomspace(1, 1e-3, 15)
    path = traced_fit()(X, y * unit, lambdas * unit)
    assert np.all(path.converged)
    assert_allclose(np.asarray(path.coef, float) / unit, fit(X, y, lambdas).coef, atol=5e-3)


@pytest.mark.parametrize("penalty", ["lasso", "mcp", lpdjax.GroupLasso(GROUPS)])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_of_the_response_do_not_matter(penalty, unit):
    X, y = centred(correlated)
    plain, scaled = (
        lpdjax.fit_path(X, None, y * by, n_lambdas=15, penalty=penalty) for by in (1, unit)
    )
    assert np.all(scaled.converged)
    assert_allclose(np.asarray(scaled.coef, float) / unit, plain.coef, atol=5e-3)


@pytest.mark.parametrize("lam", [1e-12, 0])
def test_a_cubic_in_calendar_year_is_least_squares(lam):
    year = np.arange(1950.0, 2021)
    t = (year - 1985) / 35
    X, y = np.c_[year, year**2, year**3], 3 * t**3 - t + 0.03 * np.sin(year)
    path = lpdjax.fit_path(X, None, y, lambdas=[lam])
    assert np.all(path.converged)
    powers = np.vander(t, 4)
    assert_allclose(path.predict(X)[:, 0], powers @ least_squares(powers, y), atol=0.01)


def test_at_a_lambda_of_zero_wide_data_is_interpolated():
    X, y = centred(correlated)
    path = fit(X, y, [0.1, 0])
    assert np.all(path.converged)
    assert_allclose(X @ path.coef[1], y, atol=1e-3)


@pytest.mark.parametrize("make", [correlated, spectra])
def test_a_table_too_large_to_start_in_float64_is_solved_too(make):
    X, y = centred(make, n=60, p=420)
    path = fit(X, y, grid_for(X, y)[:12])
    assert np.all(path.converged)
    assert np.count_nonzero(path.coef[-1]) <= 60
    assert_optimal(X, y, path, [5, 11])


def test_the_relaxed_lassos_refit_is_least_squares_on_collinear_columns():
    X, y = centred(spectra)
    path = fit(X, y, grid_for(X, y)[:11], penalty=lpdjax.RelaxedLasso(0))
    assert np.all(path.converged)
    for coef in np.asarray(path.coef, float)[1:]:
        kept = X[:, coef != 0]
        assert_allclose(X @ coef, kept @ least_squares(kept, y), atol=1e-3)


def test_real_columns_that_are_nearly_sums_of_others(real):
    X, y = (table.dropna(axis=1).to_numpy(float)[:110] for table in real.crime())
    X, y = X - X.mean(axis=0), y[:, 0] - y.mean()
    path = fit(X, y, grid_for(X, y))
    assert np.all(path.converged)
    assert_optimal(X, y, path, [4, 9, 14])


@pytest.mark.parametrize("make", [correlated, duplicates, spectra])
def test_under_jit_a_wide_default_path_is_optimal(make):
    X, y = centred(make)
    path = traced_default_fit()(X / X.std(axis=0), y)
    status = np.asarray(path.status)
    # Spectra need the exact finish from the middle on, and float64 for the last quarter.
    assert set(status) <= {Status.CONVERGED, Status.UNCERTIFIED} and not status[:70].any()
    assert_optimal(X / X.std(axis=0), y, path, [30, 69])


@functools.cache
def traced_default_fit():
    return jax.jit(lambda X, y: lpdjax.fit_path(X, None, y))
