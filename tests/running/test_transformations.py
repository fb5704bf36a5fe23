import re
import subprocess
import sys

import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests.samples import N, P, gappy, wide


def masked(seed=0):
    X, y = gappy(seed=seed)
    return np.nan_to_num(X), ~np.isnan(X), y


def assert_same_path(found, expected):
    assert np.all(found.converged)
    assert_allclose(found.lambdas, expected.lambdas, rtol=1e-5)
    # Further along, the smallest eigenvalue of 0.01 magnifies the tolerance.
    assert_allclose(found.coef[:25], expected.coef[:25], atol=2e-3)
    assert_allclose(found.intercept[:25], expected.intercept[:25], atol=2e-3)


@pytest.fixture(scope="module")
def jitted():
    chex.clear_trace_counter()
    return jax.jit(chex.assert_max_traces(lambda *data: lpdjax.fit_path(*data), n=1))


def test_jit_traces_once_and_equals_the_eager_fit(jitted):
    for seed in range(3):
        assert_same_path(jitted(*masked(seed)), lpdjax.fit_path(*masked(seed)))


def test_under_jit_bad_input_reaches_the_status(jitted):
    X, mask, y = masked()
    for bad in [
        (np.where(np.eye(N, P), np.inf, X), mask, y),
        (np.where(np.eye(N, P), np.nan, X), mask, y),
        (X, mask, np.where(np.arange(N) == 3, np.inf, y)),
        (X, mask, y * np.nan),
    ]:
        assert np.all(jitted(*bad).status == lpdjax.Status.INVALID_INPUT)


@pytest.mark.parametrize("outer", [lambda f: f, jax.jit], ids=["vmap", "jit of vmap"])
def test_vmap_over_problems(outer):
    problems = [masked(seed) for seed in range(3)]
    batch = outer(jax.vmap(lpdjax.fit_path))(*map(np.stack, zip(*problems, strict=True)))
    assert "3 fits" in repr(batch)
    X, mask, _ = problems[0]
    for index, problem in enumerate(problems):
        alone = lpdjax.fit_path(*problem)
        assert_same_path(jax.tree.map(lambda leaf, i=index: leaf[i], batch), alone)
        assert_allclose(
            batch.predict(X, mask)[index, :, :25], alone.predict(X, mask)[:, :25], atol=5e-3
        )


def test_vmap_over_weights_through_lanczos_and_a_working_set():
    X, y = wide()
    weights = np.random.default_rng(0).poisson(1, (2, len(y))).astype(float)
    batch = jax.vmap(lambda w: lpdjax.fit_path(X, None, y, weights=w))(weights)
    for index, own in enumerate(weights):
        alone = lpdjax.fit_path(X, None, y, weights=own)
        assert_same_path(jax.tree.map(lambda leaf, i=index: leaf[i], batch), alone)


def test_float64_under_jit_with_many_responses(x64):
    X, mask, y = masked()
    Y = np.stack([y, np.where(np.arange(N) % 5, y, np.nan), -y], axis=1)
    found = jax.jit(lambda *data: lpdjax.fit_path(*data, tol=1e-11))(X, mask, Y)
    assert_allclose(found.coef, lpdjax.fit_path(X, mask, Y, tol=1e-11).coef, atol=1e-7)


def test_float32_stays_float32_when_float64_is_on(x64):
    X, mask, y = masked()
    path = lpdjax.fit_path(X.astype(np.float32), mask, y)
    assert path.coef.dtype == path.predict(X, mask).dtype == np.float32


def test_a_path_predicts_inside_jit():
    X, mask, y = masked()
    path = lpdjax.fit_path(X, mask, y)
    assert_allclose(jax.jit(lpdjax.Path.predict)(path, X, mask), path.predict(X, mask), atol=1e-3)


def test_cross_validation_and_resampling_under_jit():
    @jax.jit
    def everything(X, mask, y, key):
        return run(X, mask, y, key)

    def run(X, mask, y, key):
        return (
            lpdjax.cv_path(X, mask, y, key=key).score[:25],
            lpdjax.bolasso(X, mask, y, key, 8, lam=0.3).frequency,
            lpdjax.stability_selection(X, mask, y, key, q=3, cutoff=0.6, n_pairs=4).frequency,
        )

    data = *masked(), jax.random.key(1)
    for found, expected in zip(everything(*data), run(*data), strict=True):
        assert_allclose(found, expected, rtol=2e-3)


PENALTIES = [
    lpdjax.ElasticNet(factors=np.ones(400)),
    lpdjax.SCAD(),
    lpdjax.MCP(),
    lpdjax.GroupLasso(np.arange(400) // 4),
    lpdjax.RelaxedLasso(0.5),
]
PUBLIC = {
    "ipw_moments": lambda X, y: lpdjax.ipw_moments(X, None, y, centering="unbiased"),
    "lpd_shrink": lambda X, y: [
        lpdjax.lpd_shrink(X[:, None, 0] * X[None, :, 0], norm) for norm in ("inf", "max")
    ],
    "lasso_path": lambda X, y: [
        lpdjax.lasso_path(X[0, :, None] * X[:1], X[0], y, one) for one in PENALTIES
    ],
    "fit_path": lambda X, y: lpdjax.fit_path(X, None, y).predict(X),
    "wide": lambda X, y: [
        lpdjax.fit_path(X.repeat(6, axis=1), None, y, probabilities=kind)
        for kind in (None, "independent")
    ],
    "cv_path": lambda X, y: lpdjax.cv_path(X, None, y, method="auto", chunk_size=5),
    "bolasso": lambda X, y: lpdjax.bolasso(
        X, None, y, lam=0.1, bootstrap="residual", method="mean"
    ),
    "stability": lambda X, y: lpdjax.stability_selection(
        X, None, y, q=5, cutoff=0.7, chunk_size=20
    ),
    "infer": lambda X, y: lpdjax.infer(X, None, y),
    "Sums": lambda X, y: lpdjax.Sums.of(X, None, y).update(X, None, y).fit(),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_lowers_for_cuda_with_full_precision_and_no_host_callback(name):
    program = jax.jit(lambda X, y: jax.tree.leaves(PUBLIC[name](X, y)))
    text = jax.export.export(program, platforms=["cuda"])(*wide()).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products or name == "lpd_shrink"
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert "lapack" not in text
    assert not re.search(r"custom_call @\w*callback", text)


def test_importing_changes_no_setting_and_loads_no_extra():
    script = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
from lpdjax import *
assert before == (dict(os.environ), dict(jax.config.values))
assert not {"pandas", "narwhals", "sklearn", "matplotlib", "optax"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
