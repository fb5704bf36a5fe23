"""NumPy and XLA run one source, and the choice between them follows only the call."""

import inspect
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._running.memory import group_limits
from lpdjax._running.random import uniform
from tests.samples import P, gappy, wide

METHODS = ["lpd", "floored", "mean", "calibrated", "censored", "coco", "hm"]
PENALTIES = [
    "elasticnet",
    "scad",
    "mcp",
    lpdjax.RelaxedLasso(0.5),
    lpdjax.GroupLasso(np.arange(P) // 3),
]
SHORT = {"n_lambdas": 6, "lambda_min_ratio": 0.05, "tol": 1e-6}


def assert_same_result(found, expected, atol):
    for (path, one), other in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        assert isinstance(one, jax.Array) and isinstance(other, jax.Array)
        assert (one.shape, one.dtype) == (other.shape, other.dtype), path
        if getattr(path[-1], "name", "") in (
            "coef",
            "intercept",
            "lambdas",
            "score",
            "folds",
            "status",
            "frequency",
        ):
            assert_allclose(one, other, atol=atol, err_msg=str(path))


@pytest.mark.parametrize(
    "options", [{"method": m} for m in METHODS] + [{"penalty": p} for p in PENALTIES], ids=str
)
def test_the_executors_agree(options):
    X, y = gappy()
    results = [
        lpdjax.fit_path(X, None, y, compile=flag, **SHORT, **options) for flag in (False, True)
    ]
    assert_same_result(*results, atol=1e-4)


def test_they_agree_in_float32_through_lanczos_and_a_working_set():
    X, y = wide()
    assert_same_result(
        *(lpdjax.fit_path(X, None, y, compile=flag) for flag in (False, True)), atol=2e-3
    )


def test_they_draw_the_same_folds_and_replicates():
    X, y = gappy()
    for run in (
        lambda **on: lpdjax.cv_path(X, None, y, key=5, **on),
        lambda **on: lpdjax.bolasso(X, None, y, 5, 4, lam=0.3, **on),
    ):
        assert_same_result(run(compile=False, **SHORT), run(compile=True, **SHORT), atol=1e-4)


def test_the_draws_are_those_of_jax_random():
    key = jax.random.key(2**31 - 5)
    expected = jax.random.uniform(jax.random.fold_in(key, 77), (101,))
    assert np.array_equal(uniform(np.asarray(jax.random.key_data(key)), 77, 101), expected)


def test_a_first_call_compiles_nothing_even_to_print_or_predict(compiling):
    X, y = gappy(n=53, p=9)
    for family, response in (("gaussian", y), ("binomial", y > 1)):
        cv = lpdjax.cv_path(X, None, response, method="auto", family=family, n_lambdas=20)
        assert "lambda_min" in repr(cv) and isinstance(cv.predict(X), jax.Array)
    lpdjax.stability_selection(X, None, y, q=2, cutoff=0.8, n_pairs=3).with_cutoff(0.6)
    lpdjax.Sums.of(X, None, y).update(X, None, y).fit()
    assert compiling() == 0


def test_repeated_calls_give_the_same_bits_and_never_compile(compiling):
    X, y = gappy(n=41, p=8)
    penalty = lpdjax.Lasso(factors=np.arange(8) > 0)
    options = {"family": "binomial", "method": "auto", "penalty": penalty, "n_lambdas": 20}
    first, *later = (lpdjax.cv_path(X, None, y > 1, **options).path.coef for _ in range(6))
    assert all(np.array_equal(first, again) for again in later) and compiling() == 0


def test_jax_arrays_on_a_cpu_compile_only_when_asked(compiling):
    matrix = jax.device_put(np.eye(3, dtype=np.float32))
    lpdjax.lpd_shrink(matrix)
    assert compiling() == 0
    lpdjax.lpd_shrink(matrix, compile=True)
    assert compiling() == 1


@pytest.mark.parametrize(
    "name", [n for n in lpdjax.__all__ if inspect.isfunction(getattr(lpdjax, n))]
)
def test_every_option_is_in_the_signature(name):
    parameters = inspect.signature(getattr(lpdjax, name)).parameters
    assert all(one.kind != one.VAR_KEYWORD for one in parameters.values())
    assert "compile" in parameters or "y" not in parameters or "model" in parameters  # fits none


def test_results_follow_the_default_device():
    X, y = gappy()
    with jax.default_device(device := jax.devices()[2]):
        assert lpdjax.cv_path(X, None, y, **SHORT).predict(X).devices() == {device}
        assert lpdjax.ipw_moments(X, None, y, compile=True).gram.devices() == {device}


def test_under_a_mesh_that_the_caller_set():
    X, y = gappy()
    expected = lpdjax.cv_path(X, None, y, key=5, **SHORT)
    with jax.set_mesh(mesh := jax.make_mesh((4,), ("rows",))):
        sharded = jax.device_put(X, jax.P("rows"))
        for table in (X, sharded):
            found = lpdjax.cv_path(table, None, y, key=5, compile=table is sharded, **SHORT)
            assert_allclose(found.predict(X), expected.predict(X), atol=1e-3)
        assert lpdjax.Sums.of(X, None, y, mesh=mesh).n_rows == len(y)
        assert jax.eval_shape(lambda X: lpdjax.fit_path(X, None, y).coef, sharded).shape == (100, P)
        with pytest.raises(ValueError, match="set_mesh"):
            jax.eval_shape(lambda X: lpdjax.fit_path(X, None, y, mesh=mesh), X)


def test_a_float64_result_is_unpickled_whole_with_float64_off():
    X, y = gappy()
    with jax.enable_x64(True):
        path = lpdjax.fit_path(X + 1e9, None, y)
        expected, stored = np.asarray(path.predict(X + 1e9)), pickle.dumps(path)
    assert_allclose(pickle.loads(stored).predict(X + 1e9), expected, atol=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is the default only there")
def test_a_forked_worker_gets_an_answer_or_an_error():
    script = """
import multiprocessing, numpy as np, lpdjax
X = np.random.default_rng(0).normal(size=(30, 4))
def fit(compile):
    try:
        return float(lpdjax.cv_path(X, None, X[:, 0], compile=compile).predict(X)[0])
    except RuntimeError as error:
        return str(error)
expected = fit(None)
lpdjax.lpd_shrink(np.eye(2), compile=True)
with multiprocessing.get_context("fork").Pool(1) as pool:
    answer, error = pool.map(fit, [None, True])
assert answer == expected and "spawn" in error
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True, timeout=120)


def test_a_batch_jobs_memory_limit_is_found_above_its_own_group(tmp_path):
    (tmp_path / "slurm/job_7/step_0").mkdir(parents=True)
    (tmp_path / "slurm/job_7/memory.max").write_text("4096\n")
    (tmp_path / "slurm/job_7/step_0/memory.max").write_text("max\n")
    (tmp_path / "own").write_text("0::/slurm/job_7/step_0\n")
    assert group_limits(tmp_path / "own", tmp_path) == [4096]
