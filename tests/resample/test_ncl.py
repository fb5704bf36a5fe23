"""The non-convex lasso, against cvxpy where it is convex and plain NumPy where it is not."""

import cvxpy as cp
import jax
import numpy as np
import pytest

import lpdjax
from tests import reference
from tests.samples import SIGNALS, N, P, complete, gappy

RADII = np.array([1e-4, 0.5, 2, 4, 8])
LABELS = np.arange(N) % 3


def fit(X, y, **options):
    return lpdjax.cv_ncl(X, None, y, LABELS, **{"radii": RADII, "tol": 1e-5} | options)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_complete_data_gives_the_constrained_least_squares(dtype):
    X, y = complete()
    with jax.enable_x64(dtype == "f8"):
        found = fit(X.astype(dtype), y.astype(dtype))
    assert found.coef.dtype == dtype
    rows = zip(RADII, np.asarray(found.path_coef), np.asarray(found.path_intercept), strict=True)
    for radius, coef, intercept in rows:
        beta, constant = cp.Variable(P), cp.Variable()
        cp.Problem(
            cp.Minimize(cp.sum_squares(y - X @ beta - constant)),
            [cp.norm1(cp.multiply(X.std(axis=0), beta)) <= radius],
        ).solve(solver=cp.CLARABEL)
        np.testing.assert_allclose(coef, beta.value, atol=3e-4)
        assert intercept == pytest.approx(constant.value, abs=1e-3)


def test_an_indefinite_problem_ends_at_stationary_points_that_descend():
    X, y = gappy()
    problem, found = reference.moments(X, y), fit(X, y)
    assert np.linalg.eigvalsh(problem.gram)[0] < 0
    assert found.converged.all()
    beta = np.asarray(found.path_coef) * np.nanstd(X, axis=0)
    gradient = beta @ problem.gram - problem.rho
    np.testing.assert_allclose(np.abs(beta).sum(axis=1), RADII, rtol=1e-5)
    # No vertex of the ball lies downhill.
    slope = np.sum(gradient * beta, axis=1) / RADII + np.abs(gradient).max(axis=1)
    assert slope.max() <= 2e-5 * np.abs(problem.rho).max()
    assert (np.diff(np.sum(beta * (gradient - problem.rho), axis=1)) < 0).all()


def test_the_score_uses_the_shrunk_held_out_matrix():
    X, y = gappy()
    scores = []
    for fold in range(3):
        held = fold == LABELS
        training = reference.moments(X[~held], y[~held])
        test = reference.moments(X[held], y[held], units=training)
        beta = np.asarray(fit(X, y, weights=~held).path_coef) * np.nanstd(X[~held], axis=0)
        quadratic = np.sum(beta @ reference.shrink(test.gram) * beta, axis=1)
        scores.append(quadratic - 2 * beta @ test.rho + np.mean((y[held] - y[~held].mean()) ** 2))
    found = fit(X, y)
    np.testing.assert_allclose(found.score, np.mean(scores, axis=0), rtol=1e-3)
    np.testing.assert_allclose(found.se, np.std(scores, axis=0) / np.sqrt(2), rtol=5e-3)
    assert found.index_min == np.argmin(np.mean(scores, axis=0))


def test_the_default_grid_is_the_papers():
    X, y = gappy(missing=0.1)
    y[:4] = np.nan
    found = lpdjax.cv_ncl(X, None, y, LABELS)
    naive = lpdjax.cv_path(X, None, y, LABELS, method="mean")
    filled = np.where(np.isnan(X[4:]), np.nanmean(X[4:], axis=0), X[4:])
    top = 2 * np.abs(naive.coef * filled.std(axis=0)).sum()
    np.testing.assert_allclose(found.radii, np.geomspace(top / 1e4, top, 100), rtol=1e-4)
    assert sorted(np.argsort(-np.abs(found.coef * filled.std(axis=0)))[:3].tolist()) == SIGNALS
    assert found.index_1se <= found.index_min
    for rule, index in (("min", found.index_min), ("1se", found.index_1se)):
        expected = filled @ found.path_coef[index] + found.path_intercept[index]
        np.testing.assert_allclose(found.predict(filled, rule=rule), expected, atol=1e-4)
    assert "100 of 100 converged" in repr(found)


def test_a_constant_response_gives_zeros():
    found = lpdjax.cv_ncl(gappy()[0], None, np.full(N, 2.0), LABELS)
    assert found.converged.all()
    assert not found.path_coef.any()
    assert found.intercept == 2


def test_running_out_of_steps_is_reported():
    with pytest.warns(lpdjax.ConvergenceWarning, match="max_iter"):
        found = fit(*gappy(), max_iter=2)
    assert found.status[-1] == lpdjax.Status.MAX_ITER
    assert not found.converged[-1]


def test_under_jit_and_vmap_and_for_cuda():
    X, y = (np.stack(each).astype("f4") for each in zip(gappy(), gappy(seed=1), strict=True))
    X[1, 0, 0] = np.inf
    batched = jax.jit(jax.vmap(lambda X, y: vars(fit(X, y)) | {"_path": None}))
    found, alone = batched(X, y), fit(*gappy())
    np.testing.assert_allclose(found["path_coef"][0], alone.path_coef, atol=1e-3)
    np.testing.assert_allclose(found["score"][0], alone.score, rtol=1e-3)
    assert (found["status"][1] == lpdjax.Status.INVALID_INPUT).all()
    assert jax.export.export(batched, platforms=["cuda"])(X, y).platforms == ("cuda",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radii": [1, 0]}, "radii must be positive"),
        ({"radii": []}, "at least one number"),
        ({"n_radii": 0}, "n_radii"),
        ({"penalty": "scad"}, "argument 'penalty'"),
        ({"y": np.zeros((N, 2))}, "one response"),
    ],
)
def test_bad_input_is_named(options, message):
    X, y = gappy()
    with pytest.raises((ValueError, TypeError), match=message):
        lpdjax.cv_ncl(X, None, **{"y": y} | options)
