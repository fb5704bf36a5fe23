import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh
from scipy.optimize import minimize_scalar

import lpdjax
from tests.samples import gappy

FIRST = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
SECOND = np.array([[2, 1.5, 0], [1.5, 1, 1], [0, 1, 1]])
NORMS = {
    "spectral": lambda A: np.linalg.norm(A, 2),
    "frobenius": np.linalg.norm,
    "inf": lambda A: np.linalg.norm(A, np.inf),
    "max": lambda A: np.abs(A).max(),
}


def distance(A, mu, norm):
    alpha = (mu - 0.01) / (mu - eigvalsh(A)[0])
    return NORMS[norm]((1 - alpha) * (mu * np.eye(len(A)) - A))


def test_the_oracles():
    first, second = (lpdjax.lpd_shrink(A, norm="frobenius", eps=0.01) for A in (FIRST, SECOND))
    assert_allclose([first.min_eigenvalue, first.mu], [-0.8, 1.9], atol=2e-6)
    assert_allclose(first.matrix, 0.7 * FIRST + 0.57 * np.eye(3), atol=2e-6)
    assert_allclose([second.min_eigenvalue, second.mu], [-0.5372777, 2.610397], atol=2e-6)
    expected = [[2.106128, 1.239199, 0], [1.239199, 1.279995, 0.826133], [0, 0.826133, 1.279995]]
    assert_allclose(second.matrix, expected, atol=2e-6)


@pytest.mark.parametrize("A", [FIRST, SECOND, SECOND + np.diag([9, 0, -0.5])])
@pytest.mark.parametrize("norm", ["spectral", "frobenius", "max"])
def test_mu_minimises_the_distance(A, norm):
    best = minimize_scalar(
        lambda mu: distance(A, mu, norm), bounds=(0.02, 100), options={"xatol": 1e-9}
    )
    shrunk = lpdjax.lpd_shrink(A, norm=norm, eps=0.01)
    assert distance(A, float(shrunk.mu), norm) <= best.fun + 1e-6
    assert_allclose(eigvalsh(np.asarray(shrunk.matrix, float))[0], 0.01, atol=3e-6)


def test_the_inf_norm_has_no_minimiser_so_mu_is_where_its_two_branches_meet():
    off = np.abs(SECOND).sum(axis=1) - np.diag(SECOND)
    mu = float(lpdjax.lpd_shrink(SECOND, norm="inf", eps=0.01).mu)
    assert_allclose(mu, (max(off + np.diag(SECOND)) + max(off - np.diag(SECOND))) / 2, rtol=1e-6)
    assert np.all(np.diff([distance(SECOND, k * mu, "inf") for k in (0.25, 0.5, 1)]) < 0)


def test_mu_can_be_scaled_or_given():
    own = float(lpdjax.lpd_shrink(FIRST).mu)
    assert_allclose(lpdjax.lpd_shrink(FIRST, mu_factor=3.0).mu, 3 * own, rtol=1e-6)
    assert_allclose(lpdjax.lpd_shrink(FIRST, mu=5.0).mu, 5, rtol=1e-6)
    assert_allclose(lpdjax.lpd_shrink(FIRST, mu=1e-3, eps=0.01).mu, 0.02, rtol=1e-6)


def test_the_shrink_vanishes_as_the_matrix_becomes_semidefinite():
    nearly = FIRST + 0.7999 * np.eye(3)
    assert_allclose(lpdjax.lpd_shrink(nearly).matrix, nearly, atol=3e-4)
    for A in (np.ones((3, 3)), np.eye(3), np.zeros((3, 3))):
        shrunk = lpdjax.lpd_shrink(A)
        assert shrunk.alpha == 1
        assert np.array_equal(shrunk.matrix, A)


def with_spectrum(values):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(values), len(values))))[0]
    return (axes * values) @ axes.T


@pytest.mark.parametrize(
    "values",
    [
        np.r_[np.linspace(-0.3, 1, 295), 30, 40, 50, 60, 70],
        np.r_[-0.02, np.zeros(296), 100, 100, 100],
        np.r_[np.full(150, -1.0), np.full(150, 3.0)],
        np.r_[-20, np.geomspace(1e-6, 20, 299)],
    ],
    ids=["crowded", "low rank", "two values", "graded"],
)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_lanczos_leaves_the_smallest_eigenvalue_near_eps(values, unit):
    shrunk = lpdjax.lpd_shrink(unit * with_spectrum(values), eps=0.01 * unit)
    assert shrunk.converged
    assert_allclose(eigvalsh(np.asarray(shrunk.matrix, float))[0] / unit, 0.01, atol=1.1e-3)


def test_lanczos_survives_breakdown():
    for A in (np.eye(300), np.ones((300, 300)), np.zeros((300, 300))):
        assert lpdjax.lpd_shrink(A, eps=0.01).alpha == 1


def wide_tables():
    X, y = gappy(40, 2010, missing=0.1)
    few_gaps = np.where(np.arange(2010) < 2, X, np.nan_to_num(X))
    blocks = X.copy()
    blocks[:30, :300] = np.nan
    repeated = np.tile(X[:4], (10, 1))
    return [(table, y) for table in (X, few_gaps, blocks, repeated, X * np.geomspace(1, 30, 2010))]


@pytest.mark.parametrize("probabilities", [None, "independent"])
def test_the_eigensolver_of_wide_data_agrees_with_lapack(probabilities):
    options = {"probabilities": probabilities, "standardize": False}
    for X, y in wide_tables():
        gram = np.asarray(lpdjax.ipw_moments(X, None, y, **options).gram, float)
        found = lpdjax.fit_path(X, None, y, lambdas=[1e9], **options).shrinkage
        assert found.converged
        assert_allclose(found.min_eigenvalue, eigvalsh(gram)[0], atol=1e-3 * gram.diagonal().mean())


def test_block_lanczos_agrees_with_lapack():
    X, y = wide_tables()[0]
    gram = lpdjax.ipw_moments(X, None, y, standardize=False).gram
    values = eigvalsh(np.asarray(gram, float))
    shrunk = lpdjax.lpd_shrink(gram)
    assert_allclose(shrunk.min_eigenvalue, values[0], atol=1e-3 * values.mean())
    assert shrunk.mu >= (values[0] + values[-1]) / 2 * (1 - 1e-3)


def test_vmap_equals_a_loop():
    stack = np.stack([FIRST, SECOND, np.eye(3)])
    batched = jax.jit(jax.vmap(lpdjax.lpd_shrink))(stack)
    assert_allclose(batched.matrix, [lpdjax.lpd_shrink(A).matrix for A in stack], atol=1e-6)


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.triu(FIRST), {}, "symmetric"),
        (FIRST * np.nan, {}, "finite"),
        (FIRST, {"norm": "nuclear"}, "norm must be one of"),
        (FIRST, {"eps": 0}, "eps must be positive"),
        (FIRST, {"mu_factor": -1}, "mu_factor"),
    ],
)
def test_bad_input_is_named(A, options, message):
    with pytest.raises(ValueError, match=message):
        lpdjax.lpd_shrink(A, **options)
