import cvxpy
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from skglm import penalties
from sklearn.linear_model import enet_path

import lpdjax
from tests import reference
from tests.samples import N, P, complete, gappy, wide

GROUPS = np.array(list("abcabcddeeef"))
FACTORS = np.array([0, 1, 2, 0.5, 1, np.inf, 1, 1, 0, 1, 1, 3])
SOME = [3, 10, 20, 40]


def exact(penalty):
    """The standardised problem on complete data, and our path for it."""
    X, y = complete()
    path = lpdjax.fit_path(X, None, y, penalty=penalty, tol=1e-11)
    z = (X - X.mean(axis=0)) / X.std(axis=0)
    return z, y - y.mean(), np.asarray(path.lambdas), np.asarray(path.coef) * X.std(axis=0)


def convex_solution(z, y, term, constraints=lambda beta: []):
    beta = cvxpy.Variable(P)
    objective = cvxpy.Minimize(cvxpy.sum_squares(y - z @ beta) / (2 * N) + term(beta))
    cvxpy.Problem(objective, constraints(beta)).solve(
        "CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    return beta.value


def test_the_elastic_net_is_scikit_learns(x64):
    z, y, lambdas, beta = exact(lpdjax.ElasticNet(0.3))
    grid, expected, _ = enet_path(z, y, l1_ratio=0.3, eps=1e-4, tol=1e-14, max_iter=10**5)
    assert_allclose(lambdas, grid)
    assert_allclose(beta, expected.T, atol=1e-8)


def test_factors_and_bounds_in_the_users_units_are_cvxpys(x64):
    upper, scale = np.where(np.arange(P) == 1, 0.4, np.inf), complete()[0].std(axis=0)
    z, y, lambdas, beta = exact(lpdjax.Lasso(FACTORS, lower=-0.2, upper=upper))

    def box(b):
        return [b >= -0.2 * scale, b[1] <= 0.4 * scale[1], b[5] == 0]

    for index in SOME:
        weights = lambdas[index] * np.nan_to_num(FACTORS, posinf=0)
        assert_allclose(
            beta[index],
            convex_solution(z, y, lambda b, w=weights: w @ cvxpy.abs(b), box),
            atol=1e-5,
        )
    assert_allclose(beta[-1, [1, 4]] / scale[[1, 4]], [0.4, -0.2])
    # The grid starts just where the first penalised column is about to join the free ones.
    assert np.flatnonzero(beta[0]).tolist() == [0, 8]
    assert np.count_nonzero(beta[1]) > 2


def test_the_group_lasso_is_cvxpys(x64):
    z, y, lambdas, beta = exact(lpdjax.GroupLasso(GROUPS))
    members = [np.flatnonzero(label == GROUPS) for label in "abcdef"]
    for index in SOME:

        def term(b, lam=lambdas[index]):
            return lam * sum(np.sqrt(len(group)) * cvxpy.norm(b[group]) for group in members)

        assert_allclose(beta[index], convex_solution(z, y, term), atol=1e-5)
    assert not beta[0].any()
    assert np.flatnonzero(beta[1]).tolist() in [group.tolist() for group in members]


@pytest.mark.parametrize(
    ("ours", "theirs"), [(lpdjax.SCAD, penalties.SCAD), (lpdjax.MCP, penalties.MCPenalty)]
)
def test_scad_and_mcp_match_descent_on_skglms_proximal_maps(x64, ours, theirs):
    z, y, lambdas, beta = exact(ours(8.0))
    assert np.linalg.eigvalsh(z.T @ z / N)[0] > 1 / 7  # so the objective has one minimum
    for index in SOME:
        # Its own solver would take half a minute to compile.
        oracle, expected = theirs(lambdas[index], 8.0), np.zeros(P)
        for j in np.tile(np.arange(P), 300):
            expected[j] = oracle.prox_1d(expected[j] + z[:, j] @ (y - z @ expected) / N, 1.0, j)
        assert_allclose(beta[index], expected, atol=1e-7)


def test_the_relaxed_lasso_blends_with_least_squares_on_the_support(x64):
    z, y, _, lasso = exact(lpdjax.Lasso())
    relaxed = exact(lpdjax.RelaxedLasso(0.25))[3]
    for index in SOME:
        refit, support = np.zeros(P), lasso[index] != 0
        refit[support] = np.linalg.lstsq(z[:, support], y)[0]
        assert_allclose(relaxed[index], 0.25 * lasso[index] + 0.75 * refit, atol=1e-8)


def test_cross_validation_chooses_gamma():
    X, y = gappy()
    cv = lpdjax.cv_path(X, None, y, penalty=lpdjax.RelaxedLasso([1, 0.5, 0]))
    alone = {g: lpdjax.cv_path(X, None, y, penalty=lpdjax.RelaxedLasso(g)) for g in (1.0, 0.5, 0.0)}
    best = min(alone, key=lambda gamma: alone[gamma].score.min())
    assert cv.gamma == best
    assert_allclose(cv.coef, alone[best].coef, atol=1e-5)


WIDE_FACTORS = np.r_[0, 0, np.linspace(0.5, 2, 398)]
SLOPES = {
    "elastic net": (
        lpdjax.ElasticNet(0.7, factors=WIDE_FACTORS),
        lambda b, lam: lam * WIDE_FACTORS * (0.7 + 0.3 * b),
    ),
    "scad": (
        lpdjax.SCAD(),
        lambda b, lam: np.where(b <= lam, lam, np.maximum(3.7 * lam - b, 0) / 2.7),
    ),
    "mcp": (lpdjax.MCP(), lambda b, lam: np.maximum(lam - b / 3, 0)),
}


@pytest.mark.parametrize("name", SLOPES)
def test_with_gaps_each_point_is_stationary(name):
    (X, y), (penalty, slope) = wide(), SLOPES[name]
    path = lpdjax.fit_path(X, None, y, penalty=penalty)
    problem, beta = reference.repaired(X, y, path)
    slopes = slope(np.abs(beta), np.asarray(path.lambdas, float)[:, None])
    assert (
        reference.violation(beta @ problem.gram - problem.rho, beta, slopes)
        <= 1e-4 * np.abs(problem.rho).max()
    )


def test_with_gaps_each_group_is_optimal():
    X, y = wide()
    path = lpdjax.fit_path(X, None, y, penalty=lpdjax.GroupLasso(np.arange(400) % 100))
    problem, beta = reference.repaired(X, y, path)
    gradient, beta = (
        values.reshape(100, 4, 100) for values in (beta @ problem.gram - problem.rho, beta)
    )
    size, level = (
        np.linalg.norm(beta, axis=1, keepdims=True),
        2 * np.asarray(path.lambdas)[:, None, None],
    )
    residual = np.linalg.norm(
        gradient + level * beta / np.maximum(size, 1e-30), axis=1, keepdims=True
    )
    assert (
        np.max(np.where(size > 0, residual, residual - level)) <= 1e-4 * np.abs(problem.rho).max()
    )
    assert np.array_equal((beta != 0).all(axis=1), (beta != 0).any(axis=1))


def test_with_gaps_the_bounds_hold_exactly_and_the_rest_is_optimal():
    X, y = wide()
    path = lpdjax.fit_path(X, None, y, penalty=lpdjax.Lasso(lower=0, upper=0.25))
    problem, beta = reference.repaired(X, y, path)
    pull = problem.rho - beta @ problem.gram - np.asarray(path.lambdas)[:, None]
    coef, tolerance = np.asarray(path.coef), 1e-4 * np.abs(problem.rho).max()
    assert (coef.min(), coef.max()) == (0, 0.25)
    assert pull[coef < 0.25 - 1e-7].max() <= tolerance
    assert pull[coef > 0].min() >= -tolerance


def test_the_penalty_reaches_folds_and_replicates():
    X, y = gappy()
    options = {"penalty": lpdjax.Lasso(FACTORS), "method": "mean"}
    for result in (
        lpdjax.bolasso(X, None, y, n_boot=6, **options),
        lpdjax.stability_selection(X, None, y, q=5, cutoff=0.7, n_pairs=3, **options),
    ):
        assert np.asarray(result.frequency)[[0, 8, 5]].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("make", "values", "bad"),
    [
        (lambda v: lpdjax.ElasticNet(v, upper=v), [0.2, 0.9], 2.0),
        (lpdjax.MCP, [8.0, 20], 0.5),
        (lpdjax.RelaxedLasso, [0.0, 0.5], -1.0),
    ],
    ids=["elastic net", "mcp", "relaxed"],
)
def test_jit_and_vmap_over_a_parameter(make, values, bad):
    X, y = complete()
    batch = jax.jit(jax.vmap(lambda v: lpdjax.fit_path(X, None, y, penalty=make(v))))(
        np.array([*values, bad])
    )
    for index, value in enumerate(values):
        assert_allclose(
            batch.coef[index, :25],
            lpdjax.fit_path(X, None, y, penalty=make(value)).coef[:25],
            atol=1e-3,
        )
    assert np.all(batch.status[2] == lpdjax.Status.INVALID_INPUT)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lpdjax.Lasso(factors=[1, 2]), "factors must be one number or 12"),
        (lambda: lpdjax.Lasso(factors=-FACTORS), "factors must be 0 or more"),
        (lambda: lpdjax.Lasso(lower=1), "lower must be 0 or less"),
        (lambda: lpdjax.SCAD(upper=np.ones(3)), "upper must be one number or 12"),
        (lambda: lpdjax.ElasticNet(1.5), "l1_ratio must be from 0 to 1"),
        (lambda: lpdjax.SCAD(2), "a must be above 2"),
        (lambda: lpdjax.MCP(np.nan), "gamma must be above 1"),
        (lambda: lpdjax.RelaxedLasso(2), "gamma must be from 0 to 1"),
        (lambda: lpdjax.RelaxedLasso(), "Only cv_path"),
        (lambda: lpdjax.GroupLasso([0, 1]), "groups must hold 12 labels"),
        (lambda: lpdjax.GroupLasso(GROUPS, factors=[1]), "each of the 6 groups"),
    ],
)
def test_a_bad_parameter_is_named(make, message):
    X, y = gappy()
    with pytest.raises(ValueError, match=message):
        lpdjax.fit_path(X, None, y, penalty=make())


def test_a_ridge_has_a_default_grid_from_almost_nothing_to_almost_least_squares():
    X, y = complete()
    path = lpdjax.fit_path(X, None, y, penalty="ridge")
    z = (X - X.mean(0)) / X.std(0)
    for at in (0, 50, -1):
        matrix = z.T @ z / N + float(path.lambdas[at]) * np.eye(P)
        exact = np.linalg.solve(matrix, z.T @ (y - y.mean()) / N) / X.std(0)
        assert_allclose(path.coef[at], exact, atol=1e-3)
    least_squares = np.linalg.lstsq(X - X.mean(0), y - y.mean())[0]
    assert np.abs(path.coef[0]).max() < 0.01 * np.abs(least_squares).max()
    assert_allclose(path.coef[-1], least_squares, atol=0.01)
