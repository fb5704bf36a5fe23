"""Derivatives against central differences of ordinary calls, in float64.

Compiling is nearly all of the time, so each program is differentiated in everything at once.
"""

import re
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._fit import imputation
from lpdjax._repair import eigen
from lpdjax._running.executor import _compiler_options
from lpdjax._solve import implicit, path
from tests.samples import N, P, complete, gappy

pytestmark = pytest.mark.usefixtures("x64")

X, Y = gappy()
NEW = gappy(seed=3)[0][:9]
WEIGHTS = np.r_[0, np.random.default_rng(0).uniform(0.5, 2, N - 1)]
FACTORS = np.r_[0, 0.7, np.inf, np.linspace(0.5, 2, P - 3)]
LOWER = np.where(np.arange(P) == 4, -0.2, -np.inf)
UPPER = np.where(np.arange(P) == 1, 0.3, np.inf)
LAMBDAS = np.array([0.06, 0.02])


def jit(function):
    quick = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
    return jax.jit(function, compiler_options=_compiler_options() | quick)


def fit(*data, **options):
    return lpdjax.fit_path(*data, tol=1e-12, **options)


def numbers(found):
    return found.coef, found.intercept, found.lambdas


def recorded(call):
    """The call's result, and a stand-in for the solver's loops that repeats what they found.

    They are never differentiated, and would take most of the time to compile.
    """
    solutions, follow = [], path._follow

    def record(*posed):
        solutions.append(follow(*posed))
        return solutions[-1]

    with mock.patch.object(path, "_follow", record):
        result = call()
    return result, implicit.differentiated_implicitly(lambda *posed: solutions.pop(0))


def assert_right(function, forward=False, **at):
    """Along a random direction in each argument; zeros and infinities stay where they are."""
    rng = np.random.default_rng(1)
    result, replay = recorded(lambda: function(**at))
    uses = [rng.normal(size=np.shape(leaf)) for leaf in jax.tree.leaves(result)]

    def total(at, xp=jnp):
        leaves = jax.tree.leaves(function(**at))
        return sum(xp.sum(xp.asarray(leaf) * use) for leaf, use in zip(leaves, uses, strict=True))

    at, moves, expected = jax.tree.map(np.asarray, at), {}, {}
    for name, value in at.items():
        move = np.where((value == 0) | np.isinf(value), 0, rng.normal(size=value.shape))
        moves[name] = move = move + move.T if name == "gram" else move
        up, down = (total(at | {name: value + step * move}, np) for step in (1e-6, -1e-6))
        expected[name] = (up - down) / 2e-6
        assert abs(expected[name]) > 1e-5, name
    if forward:
        along = jit(lambda at, moves: jax.jvp(total, (at,), (moves,))[1])
        found = {
            name: along(at, {other: move * (other == name) for other, move in moves.items()})
            for name in at
        }
    else:
        with mock.patch.object(path, "_follow", replay):
            gradient = jax.tree.map(np.asarray, jit(jax.grad(total))(at))
        found = {name: np.sum(gradient[name] * moves[name]) for name in at}
    for name in at:
        assert_allclose(found[name], expected[name], rtol=1e-5, err_msg=name)
    return None if forward else gradient


def test_a_shrunk_elastic_net_on_its_default_grid():
    y, mask = np.where(np.arange(N) == 5, np.nan, Y), ~np.isnan(X)
    mask[:, 11] = False
    hidden = np.where(mask, X, np.where(np.arange(P) % 2, np.nan, np.inf))

    def function(X, y, weights, ratio, l1_ratio, factors, lower, upper, eps, mu_factor, min_prob):
        penalty = lpdjax.ElasticNet(l1_ratio, factors=factors, lower=lower, upper=upper)
        method = lpdjax.LPD(eps=eps, mu_factor=mu_factor, min_prob=min_prob)
        grid = {"n_lambdas": 4, "lambda_min_ratio": ratio}
        return fit(X, mask, y, weights=weights, method=method, penalty=penalty, **grid)

    at = {"X": hidden, "y": y, "weights": WEIGHTS, "ratio": 0.02, "l1_ratio": 0.6}
    at |= {"factors": FACTORS, "lower": LOWER, "upper": UPPER}
    at |= {"eps": 0.05, "mu_factor": 1.5, "min_prob": 0.45}
    assert function(**at).shrinkage.alpha < 1
    gradient = assert_right(lambda **at: numbers(function(**at)), **at)
    assert all(np.isfinite(one).all() for one in gradient.values())
    assert not gradient["X"][~mask].any()
    assert not gradient["X"][[0, 5]].any()
    assert gradient["y"][5] == gradient["weights"][0] == 0


def test_forward_mode_with_more_columns_than_rows_and_many_responses(monkeypatch):
    monkeypatch.setattr(eigen, "_MAX_DIRECT", 96)  # so that Lanczos finds the eigenvalues
    X, y = gappy(30, 100, missing=0.1)
    Y = np.stack([y, np.where(np.arange(30) % 7, -y, np.nan)], axis=1)

    def function(X, Y, weights, lambdas):
        found = fit(X, None, Y, weights=weights, lambdas=lambdas, probabilities="independent")
        return numbers(found), found.shrinkage.mu

    assert_right(function, True, X=X, Y=Y, weights=WEIGHTS[:30], lambdas=[0.6, 0.2] * np.ones(2))


def test_the_kernels_with_no_shrink_and_in_each_norm():
    def function(X, y, lambdas, gram):
        moments = lpdjax.ipw_moments(X, None, y)
        matrix = lpdjax.lpd_shrink(moments.gram, compile=False).matrix
        coef = lpdjax.lasso_path(matrix, moments.rho, lambdas, tol=1e-12, compile=False).coef
        shrunk = [lpdjax.lpd_shrink(gram, norm).matrix for norm in ("frobenius", "inf", "max")]
        return coef, moments.center, moments.scale, shrunk

    few_gaps, y = gappy(missing=0.03)
    assert lpdjax.lpd_shrink(np.asarray(lpdjax.ipw_moments(few_gaps, None, y).gram)).alpha == 1
    gram = np.asarray(lpdjax.ipw_moments(X, None, Y, standardize=False).gram)
    assert_right(function, X=few_gaps, y=y, lambdas=LAMBDAS, gram=gram)


TIMES = np.ceil(4 * np.exp(-Y / 3)), np.arange(N) % 4 > 0  # with many ties
RESPONSES = {
    "binomial": Y > 1,
    "multinomial": np.digitize(Y, [0, 2]),
    "poisson": np.round(np.exp(Y / 3)),
    "cox": TIMES,
}


@pytest.mark.parametrize("family", RESPONSES)
def test_each_family_through_its_predictions(family):
    def function(X, weights, factors, new):
        options = {"weights": weights, "method": "mean", "penalty": lpdjax.Lasso(factors)}
        found = fit(X, None, RESPONSES[family], lambdas=LAMBDAS, family=family, **options)
        return found.predict_survival(new, [2, 4]) if family == "cox" else found.predict(new)

    # The first column is unpenalised, which makes a multinomial's Hessian singular.
    factors = FACTORS if family == "multinomial" else np.linspace(0.5, 2, P)
    gradient = assert_right(function, X=X, weights=WEIGHTS, factors=factors, new=NEW)
    assert not gradient["X"][np.isnan(X)].any()
    assert not gradient["new"][np.isnan(NEW)].any()


def test_a_learned_fill_in_the_new_rows_and_its_shift(monkeypatch):
    calibration = imputation.calibrate(X, np.ones(N))  # X is fixed, so spare compiling this
    monkeypatch.setattr(imputation, "calibrate", lambda *rows: calibration)

    def function(y, shift, new):
        return fit(X, None, y, lambdas=LAMBDAS, method=lpdjax.Censored(shift)).predict(new)

    gradient = assert_right(function, y=Y, shift=1.0, new=NEW)
    assert not gradient["new"][np.isnan(NEW)].any()


def test_under_vmap_only_the_unsolved_points_are_nan(monkeypatch):
    # With these, the three points are solved in each capacity, and by conjugate gradients.
    monkeypatch.setattr(implicit, "_CAPACITIES", (2, 4))
    z = complete()[0][:, :9]
    gram, rho = np.corrcoef(z.T), np.linspace(-1, 1.3, 9)
    lambdas = np.array([1.2, 0.8, 0.4, 0.0])

    def solve(rho):
        return lpdjax.lasso_path(gram, rho, lambdas, tol=1e-12, max_features=8)

    def jacobians(rho):
        _, push, solution = jax.linearize(lambda r: ((s := solve(r)).coef, s), rho, has_aux=True)
        pull = jax.vmap(jax.linear_transpose(push, rho))(np.eye(36).reshape(36, 4, 9))[0]
        return solution, jax.vmap(push, out_axes=2)(np.eye(9)), pull.reshape(4, 9, 9)

    solutions, *both = jax.tree.map(np.asarray, jit(jax.vmap(jacobians))(np.stack([rho, -rho])))
    assert solutions.converged.tolist() == [[True, True, True, False]] * 2
    supports = solutions.coef[0, :3] != 0
    assert np.digitize(supports.sum(axis=1), [3, 5]).tolist() == [0, 1, 2]
    for jacobian in both:
        assert np.isnan(jacobian[:, 3]).all()
        for point, support in enumerate(supports):
            inverse = np.zeros((9, 9))
            inverse[np.ix_(support, support)] = np.linalg.inv(gram[np.ix_(support, support)])
            assert_allclose(jacobian[:, point], [inverse] * 2, atol=1e-9)


def test_outside_jit_in_float32_with_two_equal_columns():
    gram, rho = np.ones((2, 2), np.float32), np.ones(2, np.float32)

    def coef(lam):
        return lpdjax.lasso_path(gram, rho, lam, compile=False).coef[0]

    values, pull_back = jax.vjp(coef, np.float32([0.25]))
    assert_allclose(values, [0.375, 0.375], rtol=1e-3)
    assert_allclose(pull_back(np.float32([1, 1]))[0], -1, rtol=1e-5)
    assert np.isnan(pull_back(np.float32([1, 0]))[0])  # only the sum is determined


REFUSED = {
    "SCAD": lambda X: lpdjax.lasso_path(np.eye(P), X[0], [1.0], "scad").coef,
    "RelaxedLasso": lambda X: lpdjax.lasso_path(np.eye(P), X[0], 1, lpdjax.RelaxedLasso(0)).coef,
    "Calibrated": lambda X: lpdjax.fit_path(X, None, Y, method="calibrated"),
    "Censored": lambda X: lpdjax.fit_path(NEW, None, Y[:9], weights=X[:9, 0], method="censored"),
    "CoCo": lambda X: lpdjax.fit_path(X, None, Y, method="coco"),
    "cv_path": lambda X: lpdjax.cv_path(X, None, Y),
    "bolasso": lambda X: lpdjax.bolasso(X, None, Y),
    "stability_selection": lambda X: lpdjax.stability_selection(X, None, Y),
    "cv_ncl": lambda X: lpdjax.cv_ncl(NEW, None, Y[:9], weights=X[:9, 0]),
    "infer": lambda X: lpdjax.infer(X, None, Y),
    "Sums": lambda X: lpdjax.Sums.of(X, None, Y),
    "class labels": lambda X: lpdjax.fit_path(NEW, None, X[:9, 0], family="binomial"),
    "event": lambda X: lpdjax.fit_path(NEW, None, (np.ones(9), X[:9, 0]), family="cox"),
    "twice": jax.grad(lambda X: lpdjax.lpd_shrink(X[:P]).alpha),
    "new rows' gaps": lambda X: fit(X, None, Y, lambdas=LAMBDAS).predict(NEW),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_not_covered_is_refused_by_name(name):
    with pytest.raises(NotImplementedError, match=f"cannot differentiate.*{name}"):
        jax.eval_shape(lambda X: jax.jvp(REFUSED[name], (X,), (X,)), X)


def test_a_traced_gap_in_a_new_row_is_nan_in_the_training_rows_alone():
    found, new = fit(X, None, Y, lambdas=LAMBDAS), np.stack([NEW[0], np.nan_to_num(NEW[0])])

    def predict(x, new):
        rule = found._rule._replace(basis=found._rule.basis._replace(x=x))
        return found._replace(_rule=rule).predict(new)[:, 0]

    with_gap, without = jit(jax.jacrev(predict))(X, new)
    assert np.isnan(with_gap).any()
    assert not np.any(without)


def test_a_gradient_lowers_for_cuda_with_full_precision():
    def loss(X, weights):
        return fit(X, None, Y, weights=weights, lambdas=LAMBDAS).coef.sum()

    program = jax.jit(jax.grad(loss, (0, 1)))
    text = jax.export.export(program, platforms=["cuda"])(X, WEIGHTS).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert "lapack" not in text
    assert not re.search(r"custom_call @\w*callback", text)
