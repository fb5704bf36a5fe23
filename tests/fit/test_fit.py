import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import lpdjax
from tests import reference
from tests.samples import N, P, complete, gappy, wide

seeded = settings(derandomize=True, deadline=None, max_examples=15, database=None)
seeds = st.integers(0, 10**6)


def exact(X, y, **options):
    return lpdjax.fit_path(X, None, y, tol=1e-11, **options)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_complete_data_gives_scikit_learns_lasso(x64, standardize, fit_intercept):
    X, y = complete()
    path = exact(X, y, standardize=standardize, fit_intercept=fit_intercept)
    scale = X.std(axis=0) if standardize else 1
    assert path.shrinkage.alpha == 1
    for index in range(0, 100, 9):
        oracle = Lasso(
            float(path.lambdas[index]), fit_intercept=fit_intercept, tol=1e-14, max_iter=10**5
        )
        oracle.fit(X / scale, y)
        assert_allclose(path.coef[index], oracle.coef_ / scale, atol=1e-8)
        assert_allclose(path.intercept[index], oracle.intercept_, atol=1e-8)


@pytest.mark.parametrize("missing_y", ["drop", "ipw"])
@pytest.mark.parametrize("min_prob", [None, 0.6])
def test_gaps_give_the_numpy_reference(x64, missing_y, min_prob):
    X, y = gappy()
    y[::7] = np.nan
    path = exact(X, y, missing_y=missing_y, method=lpdjax.LPD(min_prob=min_prob))
    coef, intercept = reference.fit(
        X, y, path.lambdas[::9], missing_y=missing_y, min_prob=min_prob or 0
    )
    assert path.coef.dtype == np.float64
    assert_allclose(path.coef[::9], coef, atol=1e-7)
    assert_allclose(path.intercept[::9], intercept, atol=1e-7)


def test_float32_is_optimal_for_the_float64_moments_of_a_wide_table():
    X, y = wide()
    path = lpdjax.fit_path(X, None, y)
    problem, beta = reference.repaired(X, y, path)
    lambdas = np.asarray(path.lambdas, float)[:, None]
    assert path.coef.dtype == np.float32
    assert_allclose(np.linalg.eigvalsh(problem.gram)[0], 0.01, atol=1e-3)
    assert (
        reference.violation(beta @ problem.gram - problem.rho, beta, lambdas) <= 1e-4 * lambdas[0]
    )
    assert_allclose(lambdas[-1] / lambdas[0], 0.01, rtol=1e-5)


def test_the_default_grid_is_glmnets_and_starts_at_exact_zeros():
    for seed in range(20):
        X, y = gappy(seed=seed)
        path, top = lpdjax.fit_path(X, None, y), np.abs(reference.moments(X, y).rho).max()
        assert_allclose(path.lambdas, top * np.geomspace(1, 1e-4, 100), rtol=1e-5)
        assert not path.coef[0].any()
        assert path.coef[1].any()


@seeded
@given(seeds)
def test_the_order_of_rows_and_columns_does_not_matter(seed):
    (X, y), rng = gappy(seed=seed), np.random.default_rng(seed)
    rows, columns = rng.permutation(N), rng.permutation(P)
    with jax.enable_x64(True):
        assert_allclose(
            exact(X[rows][:, columns], y[rows]).coef, exact(X, y).coef[:, columns], atol=1e-6
        )


@seeded
@given(seeds, st.integers(-8, 8))
def test_units_do_not_matter(seed, exponent):
    (X, y), rng = gappy(seed=seed), np.random.default_rng(seed)
    units, y_unit = 10 ** rng.uniform(-8, 8, P) * rng.choice([-1, 1], P), 10.0**exponent
    with jax.enable_x64(True):
        moved = exact((X + rng.normal(size=P) * 100) * units, (y - 50) * y_unit)
        assert_allclose(np.asarray(moved.coef) * units / y_unit, exact(X, y).coef, atol=1e-6)


@seeded
@given(seeds)
def test_whole_weights_are_repeated_rows(seed):
    X, y = gappy(seed=seed)
    rows = np.random.default_rng(seed).integers(N, size=N)
    with jax.enable_x64(True):
        weighted, repeated = (
            exact(X, y, weights=np.bincount(rows, minlength=N)),
            exact(X[rows], y[rows]),
        )
        assert_allclose(weighted.coef, repeated.coef, atol=1e-5)
        assert_allclose(weighted.intercept, repeated.intercept, atol=1e-5)


def test_many_responses_equal_one_at_a_time():
    X, y = gappy()
    Y = np.stack([y, np.where(np.arange(N) % 5, y, np.nan), y[::-1]], axis=1)
    together = lpdjax.fit_path(X, None, Y)
    assert together.predict(X).shape == (3, N, 100)
    for index in range(3):
        alone = lpdjax.fit_path(X, None, Y[:, index])
        assert_allclose(together.coef[index], alone.coef, atol=1e-6)
        assert_allclose(together.shrinkage.alpha[index], alone.shrinkage.alpha)
        assert_allclose(together.predict(X)[index], alone.predict(X), atol=1e-5)


def test_responses_with_the_same_rows_share_one_repair(monkeypatch):
    X, y = gappy()
    Y = np.stack([y, np.where(np.arange(N) % 5, y, np.nan), y[::-1]], axis=1)
    lpdjax.fit_path(X, None, Y)
    calls, repair = [], lpdjax.LPD._repair
    monkeypatch.setattr(lpdjax.LPD, "_repair", lambda *a, **k: calls.append(1) or repair(*a, **k))
    lpdjax.fit_path(X, None, Y)
    assert len(calls) == 2


def test_max_features_stops_the_path_and_says_so():
    X, y = gappy()
    whole = lpdjax.fit_path(X, None, y)
    with pytest.warns(lpdjax.ConvergenceWarning, match="max_features"):
        cut = lpdjax.fit_path(X, None, y, max_features=3)
    stop = int(np.argmax(np.count_nonzero(whole.coef, axis=1) > 3))
    assert np.array_equal(
        cut.status, np.where(np.arange(100) < stop, 0, lpdjax.Status.MAX_FEATURES)
    )
    assert_allclose(cut.coef, whole.coef[np.minimum(np.arange(100), stop - 1)], atol=1e-5)


def test_printing_gives_a_short_summary():
    X, y = gappy()
    path = lpdjax.fit_path(X, None, y)
    text = repr(path)
    assert len(text.splitlines()) <= 7
    for part in (
        "60 rows x 12 columns",
        f"{np.isnan(X).mean():.1%} missing",
        "support",
        "converged: all",
    ):
        assert part in text
    assert f"alpha {path.shrinkage.alpha:.3g}" in text


def test_a_path_survives_pickling():
    X, y = gappy()
    path = lpdjax.fit_path(X, None, y)
    assert np.array_equal(pickle.loads(pickle.dumps(path)).predict(X), path.predict(X))
