"""CoCo and HM, against cvxpy."""

import cvxpy as cp
import jax
import numpy as np
import pytest

import lpdjax
from lpdjax._repair.admm import MaxNorm, WeightedFrobenius, nearest
from tests import reference
from tests.samples import N, P, complete, gappy

EPS = 1e-4  # of a unit diagonal
LAMBDAS = np.array([1, 0.8, 0.6])


def pair_shares(X):
    observed = np.isfinite(X).astype(float)
    return observed.T @ observed / len(X)


def exact(gram, weights=None):
    """The nearest matrix, in the max norm or the weighted Frobenius norm."""
    matrix = cp.Variable(gram.shape, symmetric=True)
    change = matrix - gram
    cost = (
        cp.max(cp.abs(change)) if weights is None else cp.norm(cp.multiply(weights, change), "fro")
    )
    problem = cp.Problem(cp.Minimize(cost), [matrix >> EPS * np.eye(len(gram))])
    problem.solve(solver=cp.SCS, eps=1e-9)
    return matrix.value


def repair(gram, distance, tol, live=None, eps=EPS):
    live = np.ones(len(gram), bool) if live is None else live
    return nearest(gram, live, False, distance, eps=eps, tol=tol, max_iter=20_000)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("dtype", "tol", "unit"), [("f4", 0.1, 1e-6), ("f4", 1e-3, 1), ("f8", 1e-5, 1e4)]
)
def test_max_norm_distance_is_within_tol_of_the_least(x64, seed, dtype, tol, unit):
    gram = reference.moments(*gappy(seed=seed, missing=0.5)).gram
    found = repair((unit * gram).astype(dtype), MaxNorm(), tol, eps=EPS * unit)
    matrix = np.asarray(found.matrix, float) / unit
    assert found.shrinkage.converged
    assert found.matrix.dtype == dtype
    assert (1 - tol) * np.abs(matrix - gram).max() <= np.abs(exact(gram) - gram).max() + 1e-6
    np.testing.assert_array_equal(matrix, matrix.T)
    assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(EPS, abs=5e-6)
    assert found.shrinkage.min_eigenvalue / unit == pytest.approx(np.linalg.eigvalsh(gram)[0], 1e-4)


def test_weighted_frobenius_matches_cvxpy(x64):
    X, y = gappy(missing=0.5)
    gram, weights = reference.moments(X, y).gram, pair_shares(X)
    found = repair(gram, WeightedFrobenius(weights), 1e-9)
    assert found.shrinkage.converged
    np.testing.assert_allclose(found.matrix, exact(gram, weights), atol=2e-5)


def test_a_pair_never_observed_together_is_free_to_move(x64):
    X, y = gappy(missing=0.4)
    X[:30, 0] = X[30:, 1] = np.nan
    gram, weights = reference.moments(X, y).gram, pair_shares(X)
    found = repair(gram, WeightedFrobenius(weights), 1e-9)
    assert found.shrinkage.converged
    np.testing.assert_allclose(found.matrix, exact(gram, weights), atol=1e-4)


def test_a_dead_column_changes_nothing(x64):
    gram = reference.moments(*gappy(missing=0.5)).gram
    live = np.arange(P) != 3
    found = np.asarray(repair(gram * np.outer(live, live), MaxNorm(), 1e-5, live).matrix)
    rest = gram[np.ix_(live, live)]
    assert not found[3].any()
    distance = np.abs(found[np.ix_(live, live)] - rest).max()
    assert distance == pytest.approx(np.abs(exact(rest) - rest).max(), 1e-4)


def test_hm_path_is_the_lasso_on_cvxpys_matrix():
    X, y = gappy()
    problem = reference.moments(X, y)
    path = lpdjax.fit_path(X, None, y, method=lpdjax.HM(EPS), lambdas=LAMBDAS, tol=1e-5)
    expected = reference.lasso(exact(problem.gram, pair_shares(X)), problem.rho, LAMBDAS)
    assert path.shrinkage.min_eigenvalue < 0
    np.testing.assert_allclose(np.asarray(path.coef) * np.nanstd(X, axis=0), expected, atol=1e-3)


@pytest.mark.parametrize("method", ["coco", "hm"])
def test_complete_data_gives_the_ordinary_lasso(method):
    X, y = complete()
    path = lpdjax.fit_path(X, None, y, method=method, lambdas=LAMBDAS, tol=1e-5)
    assert path.shrinkage.lift == 0
    np.testing.assert_allclose(path.coef, reference.fit(X, y, LAMBDAS)[0], atol=2e-4)


@pytest.mark.parametrize("method", ["coco", "hm"])
def test_the_default_eps_lets_float32_finish_the_path(method):
    X, y = gappy()
    assert lpdjax.fit_path(X, None, y, method=method, lambdas=[0.3, 0.03, 1e-3]).converged.all()


def test_coco_scores_on_its_own_repair_of_the_held_out_rows():
    X, y = gappy()
    labels = np.arange(N) % 3
    cv = lpdjax.cv_path(X, None, y, labels, method=lpdjax.CoCo(EPS), lambdas=LAMBDAS, tol=1e-5)
    held = labels == 0
    training = reference.moments(X[~held], y[~held])
    test = reference.moments(X[held], y[held], units=training)
    fitted, scored = (
        np.asarray(repair(part.gram.astype("f4"), MaxNorm(), lpdjax.CoCo().tol).matrix, float)
        for part in (training, test)
    )
    coef = reference.lasso(fitted, training.rho, LAMBDAS)
    rest = np.mean((y[held] - y[~held].mean()) ** 2) - 2 * coef @ test.rho
    np.testing.assert_allclose(cv.fold_scores[0], np.sum(coef @ scored * coef, 1) + rest, atol=2e-3)
    with_lpd = np.sum(coef @ np.asarray(lpdjax.lpd_shrink(test.gram).matrix) * coef, 1) + rest
    assert np.abs(cv.fold_scores[0] - with_lpd).max() > 0.1


@pytest.mark.parametrize("method", [lpdjax.CoCo, lpdjax.HM])
def test_running_out_of_steps_is_reported(method):
    X, y = gappy()
    with pytest.warns(lpdjax.ConvergenceWarning, match="repair of the Gram matrix"):
        path = lpdjax.fit_path(X, None, y, method=method(tol=1e-5, max_iter=2), lambdas=LAMBDAS)
    assert (path.status == lpdjax.Status.REPAIR_FAILED).all()


@pytest.mark.parametrize("method", [lpdjax.CoCo, lpdjax.HM])
def test_under_jit_and_vmap_and_for_cuda(method):
    def fit(X, y, tol):
        path = lpdjax.fit_path(X, None, y, method=method(tol=tol), lambdas=LAMBDAS)
        return path.coef, path.status

    X, y = (np.stack(each).astype("f4") for each in zip(gappy(), complete(), gappy(), strict=True))
    tols = np.array([1e-3, 1e-3, -1], "f4")
    batched = jax.jit(jax.vmap(fit))
    coef, status = batched(X, y, tols)
    for lane in range(2):
        np.testing.assert_allclose(coef[lane], fit(X[lane], y[lane], 1e-3)[0], atol=1e-3)
    assert (status[:2] == lpdjax.Status.CONVERGED).all()
    assert (status[2] == lpdjax.Status.INVALID_INPUT).all()
    text = jax.export.export(batched, platforms=["cuda"])(X, y, tols).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": 0}, "eps"),
        ({"tol": 1}, "tol"),
        ({"tol": None}, "tol"),
        ({"max_iter": 0}, "max_iter"),
    ],
)
@pytest.mark.parametrize("method", [lpdjax.CoCo, lpdjax.HM])
def test_bad_options_are_named(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        method(**options)
