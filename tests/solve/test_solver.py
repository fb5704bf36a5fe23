import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import Status
from tests import reference
from tests.samples import gappy


def test_the_case_that_bdcocolasso_gets_wrong():
    solution = lpdjax.lasso_path([[1, 0.5], [0.5, 1]], [0.45, 1], [0.1], tol=1e-6)
    assert solution.converged.all()
    assert_allclose(solution.coef, [[0, 0.9]], atol=1e-5)


def test_an_indefinite_matrix_is_flagged_as_diverged():
    problem = np.array([[1, 1.2], [1.2, 1]]), np.array([1.0, -1]), np.array([0.1])
    with pytest.warns(lpdjax.ConvergenceWarning, match="diverged"):
        eager = lpdjax.lasso_path(*problem)
    for solution in (eager, jax.jit(lpdjax.lasso_path)(*problem)):
        assert solution.status.tolist() == [Status.DIVERGED]
        assert not solution.converged.any()


def test_penalty_factors_are_used_as_given():
    penalty = lpdjax.Lasso(factors=[0, 0, 1, 1, 1])
    assert_allclose(
        lpdjax.lasso_path(np.eye(5), np.ones(5), [1], penalty).coef, [[1, 1, 0, 0, 0]], atol=1e-6
    )


def test_lambdas_keep_their_order(x64):
    problem = reference.moments(*gappy())
    gram, lambdas = reference.shrink(problem.gram), np.array([0.1, 1, 0.3, 0, 0.3])
    found = lpdjax.lasso_path(gram, problem.rho, lambdas, tol=1e-10)
    assert_allclose(found.coef, reference.lasso(gram, problem.rho, lambdas), atol=1e-7)


def crowded_problem():
    """Its support grows past the first working set."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 400)) + 0.5 * rng.normal(size=(500, 1))
    rho = X.T @ (X @ rng.normal(size=400)) / 500
    return X.T @ X / 500, rho, np.abs(rho).max() * np.geomspace(1, 1e-3, 30)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_optimality_holds_on_every_column_as_the_working_set_grows(transform):
    gram, rho, lambdas = crowded_problem()
    solution = transform(lpdjax.lasso_path)(gram, rho, lambdas)
    beta = np.asarray(solution.coef, float)
    violation = reference.violation(beta @ gram - rho, beta, lambdas[:, None]) / lambdas[0]
    assert solution.converged.all()
    assert np.count_nonzero(beta[-1]) > 300
    assert violation <= 1e-4
    assert_allclose(solution.kkt_violation.max(), violation, atol=2e-6)


def test_the_iteration_cap_is_reported():
    with pytest.warns(lpdjax.ConvergenceWarning, match="max_iter"):
        solution = lpdjax.lasso_path(*crowded_problem(), max_iter=2)
    assert solution.status[-1] == Status.MAX_ITER
    assert np.array_equal(solution.converged, solution.kkt_violation <= 1e-4)


@pytest.mark.parametrize(
    ("rho", "lambdas", "message"),
    [
        ([1, 2, 3], [1], "rho must have shape"),
        ([1, np.nan], [1], "finite"),
        ([1, 2], [-1], "negative"),
    ],
)
def test_bad_input_is_named(rho, lambdas, message):
    with pytest.raises(ValueError, match=message):
        lpdjax.lasso_path(np.eye(2), rho, lambdas)


def test_a_path_that_stalls_in_float32_finishes_in_float64():
    # Large coefficients under a large top eigenvalue: the last steps are below their rounding.
    gram = (np.ones((400, 400)) + np.eye(400) / 64).astype(np.float32)
    rho, lambdas = np.where(np.arange(400) % 2, 1.0, -1.0), np.geomspace(1, 1e-3, 30)
    rho *= np.repeat(np.linspace(0.5, 1, 200), 2)
    expected = 64 * np.sign(rho) * np.maximum(np.abs(rho) - lambdas[:, None], 0)
    solution = lpdjax.lasso_path(gram, rho, lambdas)
    assert solution.converged.all()
    assert solution.coef.dtype == np.float32
    assert_allclose(solution.coef, expected, atol=64 * 2e-4)
    assert not jax.jit(lpdjax.lasso_path)(gram, rho, lambdas).converged.all()
