"""What must not change a fit, on seeded random tables, for each method, penalty and family."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests.samples import N, P, gappy

SETTINGS = {
    **{
        name: {"method": name}
        for name in ("lpd", "floored", "mean", "calibrated", "censored", "hm")
    },
    "independent": {"probabilities": "independent"},
    "scad": {"penalty": "scad", "method": "mean"},
    "mcp": {"penalty": "mcp", "method": "mean"},
    "relaxed": {"penalty": lpdjax.RelaxedLasso(0.5)},
    "elastic net": {"penalty": "elasticnet"},
    "groups": {"penalty": lpdjax.GroupLasso},
    "poisson": {"family": "poisson"},
    "compiled": {"compile": True},
}


@pytest.fixture(params=SETTINGS)
def case(request):
    seed = list(SETTINGS).index(request.param)
    X, y = gappy(seed=seed, missing=0.2)
    options = SETTINGS[request.param] | {"n_lambdas": 6, "lambda_min_ratio": 0.05, "tol": 1e-6}

    def coef(X, y, order=slice(None), **more):
        if options.get("penalty") is lpdjax.GroupLasso:
            more["penalty"] = lpdjax.GroupLasso((np.arange(P) // 3)[order])
        path = lpdjax.fit_path(X, None, y, **options | more)
        assert path.converged.all()
        return np.asarray(path.coef, float)

    y = np.exp(y / 4) if "family" in options else y
    return request.param, X, y, coef, np.random.default_rng(seed)


def same(found, expected):
    assert np.any(expected)
    assert_allclose(found, expected, atol=2e-3)


def test_the_units_of_each_column(case):
    _, X, y, coef, rng = case
    units = 10 ** rng.uniform(-12, 12, P)
    same(coef((X + 10 ** rng.uniform(0, 7, P)) * units, y) * units, coef(X, y))


def test_the_units_of_the_response(case):
    name, X, y, coef, _ = case
    if name == "elastic net":
        pytest.skip("its two terms have different units")
    for unit in (1e-30, 1e30):
        same(coef(X, y * unit) / (1 if name == "poisson" else unit), coef(X, y))


def test_the_order_of_rows_and_of_columns(case):
    _, X, y, coef, rng = case
    rows, columns = rng.permutation(N), rng.permutation(P)
    same(coef(X[rows][:, columns], y[rows], columns), coef(X, y)[:, columns])


def test_weights_are_repeats_in_any_units(case):
    _, X, y, coef, rng = case
    weights = rng.permutation(np.arange(N) % 3)  # they sum to N, so that one shape serves
    expected = coef(X.repeat(weights, axis=0), y.repeat(weights))
    for unit in (1, 1e-60, 1e50):
        same(coef(X, y, weights=unit * weights), expected)


def test_rows_of_weight_zero_are_never_read(case):
    _, X, y, coef, rng = case
    used = rng.random(N) < 0.8
    junk = rng.choice([np.inf, -1e300, 1e20, np.nan], X.shape)
    spoiled = np.where(used[:, None], X, junk), np.where(used, y, junk[:, 0])
    assert np.array_equal(coef(*spoiled, weights=used), coef(X, y, weights=used))


@pytest.mark.parametrize("method", ["lpd", "auto"])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_cross_validation_in_any_units(method, unit):
    X, y = gappy()
    found, expected = (
        lpdjax.cv_path(X, None, y * u, method=method, n_lambdas=12) for u in (unit, 1)
    )
    assert (found.index_min, found.method) == (expected.index_min, expected.method)
    assert_allclose(np.asarray(found.score, float) / unit**2, expected.score, rtol=1e-4)
    same(np.asarray(found.predict(X), float) / unit, expected.predict(X))


def test_rows_of_weight_zero_change_no_draw():
    X, y = gappy()
    padded = np.r_[np.full((4, P), np.inf), X], None, np.r_[np.full(4, np.inf), y]
    for run in (
        lambda *data, **more: lpdjax.cv_path(*data, n_lambdas=8, method="auto", **more).score,
        lambda *data, **more: lpdjax.bolasso(*data, n_boot=3, lambdas=[0.3], **more).coefs,
    ):
        same(run(*padded, weights=np.arange(N + 4) >= 4), run(X, None, y))


@pytest.mark.parametrize("unit", [1e-40, 1e50])
def test_sums_in_any_units(unit):
    X, y = gappy()
    weights = np.where(np.arange(N) < 30, 1, 5.0)
    sums = lpdjax.Sums.of(X[:30], None, y[:30] * 1e25, weights=unit * weights[:30])
    sums = sums.update(X[30:], None, y[30:] * 1e25, weights=unit * weights[30:])
    expected = lpdjax.fit_path(X, None, y, weights=weights)
    same(np.asarray(sums.fit().coef, float) / 1e25, expected.coef)
    assert_allclose(np.diag(sums.pair_counts) / unit, weights @ ~np.isnan(X))
