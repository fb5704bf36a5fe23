"""With a GPU's branches taken on the CPU: where a call runs, and that it agrees with the host."""

import inspect

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from benchmarks.gpu.branches import as_if_on_a_gpu
from benchmarks.gpu.checks import CHECKS, compare
from lpdjax._input.frames import TooLargeError
from lpdjax._running import executor, memory
from lpdjax._running.jobs import Batching
from tests.samples import SIGNALS, N, P, complete, gappy


@pytest.fixture
def gpu():
    with as_if_on_a_gpu():
        yield


@pytest.mark.filterwarnings("error:Explicitly requested dtype")
@pytest.mark.parametrize("name", CHECKS)
def test_a_public_call_agrees_with_the_host(gpu, name):
    error, limit = compare(name, "float32")
    assert error <= limit


def test_every_call_that_can_be_compiled_is_checked():
    named = {name for names in CHECKS for name in names.split(", ")}
    for name in lpdjax.__all__:
        if inspect.isfunction(call := getattr(lpdjax, name)):
            assert name in named or "compile" not in inspect.signature(call).parameters


def test_a_small_call_stays_on_the_host_and_in_float64(request, compiling):
    X, y = gappy(n=47, p=9)
    calls = [
        lambda: lpdjax.cv_path(jax.device_put(np.float32(X)), None, y, method="auto").predict(X),
        lambda: lpdjax.fit_path(X, None, 1e35 * y).coef,
        lambda: lpdjax.bolasso(X, None, y, n_boot=8, lam=0.2).coefs,
        lambda: lpdjax.infer(X, None, y > 1, family="binomial").se,
        lambda: lpdjax.Sums.of(X, None, y).update(X, None, y).fit().coef,
        lambda: lpdjax.lpd_shrink(lpdjax.ipw_moments(X, None, y).gram).matrix,
    ]
    expected = [call() for call in calls]
    request.getfixturevalue("gpu")
    for call, alone in zip(calls, expected, strict=True):
        assert isinstance(found := call(), jax.Array) and np.array_equal(found, alone)
    assert compiling() == 0


class Compiled(Exception):
    pass


@pytest.mark.parametrize(
    ("n_fits", "call"),
    [
        (1, lambda X, y: lpdjax.fit_path(X, None, y)),
        (3, lambda X, y: lpdjax.fit_path(X, None, np.c_[y, y, y])),
        (6, lambda X, y: lpdjax.cv_path(X, None, y)),
        (8, lambda X, y: lpdjax.cv_path(X, None, y, 3, method="auto")),
        (7, lambda X, y: lpdjax.bolasso(X, None, y, n_boot=7, lam=0.3)),
        (8, lambda X, y: lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, n_pairs=4)),
    ],
)
def test_the_rule_counts_cells_times_fits(gpu, monkeypatch, n_fits, call):
    def compile_now(*_, **__):
        raise Compiled

    monkeypatch.setattr(executor, "_compile", compile_now)
    monkeypatch.setattr(executor, "_CELLS_TO_REPAY", n_fits * N * P + 1)
    call(*gappy())
    monkeypatch.setattr(executor, "_CELLS_TO_REPAY", n_fits * N * P)
    with pytest.raises(Compiled):
        call(*gappy())


def test_a_call_is_judged_by_the_memory_of_where_it_runs(gpu, monkeypatch):
    monkeypatch.setattr(memory, "_accelerator_bytes", lambda: 500)
    X, y = gappy()
    assert lpdjax.fit_path(X, None, y).converged.all()
    with pytest.raises(TooLargeError):
        lpdjax.fit_path(X, None, y, compile=True)
    monkeypatch.setattr(memory, "_accelerator_bytes", lambda: 40 * 10**9)
    monkeypatch.setattr(memory, "_host_bytes", lambda: 500)
    with pytest.raises(TooLargeError):
        lpdjax.fit_path(X, None, y)
    with executor.executing(compile=True):
        assert [Batching(size).chunk() for size in (10**5, 10**8, 10**11)] == [256, 100, 1]


def assert_same_choice(found, expected):
    assert found.method == expected.method
    assert_allclose(found.lambdas, expected.lambdas, rtol=1e-4)
    assert_allclose(found.predict(gappy()[0]), expected.predict(gappy()[0]), atol=0.01)
    for name, score in expected.candidate_scores.items():
        assert_allclose(found.candidate_scores[name], score, rtol=2e-3, err_msg=name)
    assert np.array_equal(found._close, expected._close)


def test_auto_compiles_a_few_programs_once_and_follows_the_hosts_rule(gpu, compiling):
    def both(X, y):
        options = {"method": "auto", "n_lambdas": 20}
        return [lpdjax.cv_path(X, None, y, compile=flag, **options) for flag in (True, False)]

    found, expected = both(*gappy())
    assert_same_choice(found, expected)
    assert (count := compiling()) <= 12

    X, y = complete()
    rival, expected = both(np.where(np.quantile(X, 0.35, axis=0) > X, np.nan, X), y)
    assert_same_choice(rival, expected)
    assert rival.method != found.method

    # With no noise, and no gap in a signal, the last lambda is the best, and the grid is lowered.
    idle_gaps = np.where(np.isin(np.arange(P), SIGNALS), X, gappy()[0])
    deep, expected = both(idle_gaps, complete(noise=0)[1])
    assert_allclose(deep.predict(X), expected.predict(X), atol=1e-3)
    assert np.min(lambdas := np.asarray(deep.lambdas)) < 2e-5 * lambdas[0]
    assert compiling() == count
