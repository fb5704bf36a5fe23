"""The native solver against FISTA."""

import signal
import threading
from functools import partial
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lpdjax
from lpdjax import Status
from lpdjax._native import loading
from lpdjax._solve.arrays import driver as arrays
from lpdjax._solve.host import driver
from lpdjax._solve.host import kernel as native
from lpdjax._solve.host import work as native_work
from tests.family_reference import path_gradient, sample, table

FAMILIES = ["gaussian", "binomial", "multinomial", "poisson", "efron", "breslow"]
P = 70
PENALTIES = {
    "lasso": lpdjax.Lasso(),
    "net": lpdjax.ElasticNet(0.4, factors=np.r_[0, np.inf, np.linspace(0.5, 2, P - 2)]),
    "bounds": lpdjax.Lasso(lower=np.where(np.arange(P) % 2, 0, -0.2), upper=0.3),
    "ridge": lpdjax.ElasticNet(0.0, lower=np.where(np.arange(P) % 2, 0, -np.inf)),
    "groups": lpdjax.GroupLasso(np.arange(P) % 20, factors=np.r_[0, np.inf, np.full(18, 2.0)]),
}


def study(name, n=90):
    """X, y and options, with uneven weights, and for Cox ties and strata."""
    z, fields = sample("poisson" if name == "gaussian" else name, n, P)
    rng = np.random.default_rng(0)
    options = {"family": name, "weights": rng.integers(0, 4, n), "method": "mean"}
    if "event" not in fields:
        return z, fields["y"], options
    y = fields["y"], fields["event"], np.arange(n) % 3
    return z, y, options | {"family": lpdjax.Cox(name)}


@pytest.fixture
def unaided(monkeypatch):
    """No lambda may be left to the arrays."""
    monkeypatch.setattr(arrays, "follow", None)


def by_fista(*given, **options):
    with mock.patch.object(loading, "_functions", return_value={}):
        return lpdjax.fit_path(*given, **options)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", FAMILIES)
def test_it_solves_every_point_as_fista_does(name, penalty, request):
    X, y, options = study(name)
    options |= {"penalty": PENALTIES[penalty], "n_lambdas": 12, "lambda_min_ratio": 0.05}
    expected = by_fista(X, None, y, tol=1e-7, **options)
    request.getfixturevalue("unaided")
    found = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    assert_array_equal(found.status, expected.status)
    assert_allclose(found.predict(X, kind="link"), expected.predict(X, kind="link"), atol=2e-4)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "multinomial", "efron"])
def test_a_large_table_is_solved_on_working_sets(name, x64, unaided, monkeypatch):
    z, fields = sample("poisson" if name == "gaussian" else name, 60, 900)
    y, family = ((fields["y"], fields["event"]), "cox") if name == "efron" else (fields["y"], name)
    options = {"family": family, "method": "mean", "lambda_min_ratio": 0.05, "tol": 1e-7}
    whole = lpdjax.fit_path(z, None, y, **options)
    monkeypatch.setattr(native, "_CACHED_BYTES", 0)
    with mock.patch.object(driver, "_strong_set", wraps=driver._strong_set) as check:
        parts = lpdjax.fit_path(z, None, y, **options)
    assert check.call_count > 3 and parts.converged.all()
    assert_allclose(parts.predict(z, kind="link"), whole.predict(z, kind="link"), atol=2e-4)


@pytest.mark.parametrize("name", ["gaussian", "multinomial", "efron"])
def test_a_support_too_large_to_factorise_takes_conjugate_steps(name, monkeypatch, unaided):
    X, y, options = study(name)
    options |= {"lambda_min_ratio": 0.05}
    expected = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    monkeypatch.setattr(native_work, "_MOST_FREE", 15)
    found = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    assert found.converged.all() and np.count_nonzero(found.coef[-1]) > 30
    assert_allclose(found.predict(X, kind="link"), expected.predict(X, kind="link"), atol=1e-3)


@pytest.mark.parametrize("name", ["gaussian", "binomial"])
@pytest.mark.parametrize("n", [50, 700])
def test_copies_of_a_column_share_its_coefficient(name, n, unaided):
    X, y, options = study(name, n)
    alone = lpdjax.fit_path(X, None, y, lambda_min_ratio=0.1, **options)
    best = int(np.argmax(np.abs(alone.coef[-1])))
    copied = np.c_[X, X[:, best], -X[:, best]]
    coef = np.asarray(lpdjax.fit_path(copied, None, y, lambda_min_ratio=0.1, **options).coef)
    assert_allclose(
        coef[:, [best, -2, -1]], np.outer(alone.coef[:, best], [1, 1, -1]) / 3, atol=2e-3
    )


@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_a_level_that_separates_takes_no_more_steps_than_another(name, unaided):
    X, y, options = study(name)
    options["penalty"] = lpdjax.Lasso(factors=np.arange(P + 1) < P)
    level = np.arange(len(y)) % 3 == 0
    paths = [
        lpdjax.fit_path(np.c_[X, own], None, y, lambda_min_ratio=0.1, **options)
        for own in (level, level & (y == 0))
    ]
    assert all(set(np.asarray(path.status)) == {Status.CONVERGED} for path in paths)
    assert paths[1].n_iter.sum() < 2 * paths[0].n_iter.sum()


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("family", ["binomial", "multinomial", "poisson", "cox"])
def test_a_concave_penalty_ends_at_stationary_points(family, penalty, unaided):
    X, y = table(family, n=150, p=40)
    options = {"family": family, "penalty": penalty, "n_lambdas": 15, "lambda_min_ratio": 0.05}
    path = lpdjax.fit_path(X, None, y, **options)
    assert path.converged[:8].all() and np.count_nonzero(path.coef[-1]) > 5
    for at in np.flatnonzero(path.converged):
        lam, coef = float(path.lambdas[at]), np.asarray(path.coef[at]) * X.std(axis=0)
        gradient = path_gradient(path, at, X, y).reshape(coef.shape) / X.std(axis=0)
        falling = lam - abs(coef) / 3 if penalty == "mcp" else (3.7 * lam - abs(coef)) / 2.7
        slope = np.clip(falling, 0, lam)
        left = np.where(coef == 0, abs(gradient) - lam, abs(gradient + np.sign(coef) * slope))
        assert left.max() < 2e-4 * path.lambdas[0]


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
def test_a_refit_on_copies_of_a_column_needs_no_arrays(family, unaided):
    X, y = table(family)
    options = {"family": family, "penalty": lpdjax.RelaxedLasso(0), "n_lambdas": 8}
    copied = np.c_[X, X[:, 0]]
    alone, twice = (lpdjax.fit_path(each, None, y, **options) for each in (X, copied))
    assert twice.converged.all()
    assert_allclose(twice.predict(copied, kind="link"), alone.predict(X, kind="link"), atol=2e-3)


def test_a_narrow_margin_gets_the_intercept_that_parts_the_classes(x64):
    x = np.r_[np.linspace(0, 1, 40), np.linspace(1.0001, 1.2, 8)][:, None]
    y = x[:, 0] > 1.00005
    with pytest.warns(lpdjax.DataWarning, match="separate"):
        path = lpdjax.fit_path(x, None, y, family="binomial", lambdas=[0], tol=1e-7)
    assert_array_equal(path.predict(x, kind="class")[:, 0], y)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it sends a POSIX signal")
@pytest.mark.parametrize("call", [lpdjax.fit_path, lpdjax.cv_path])
def test_ctrl_c_reaches_the_native_code(call, monkeypatch):
    """Each call into it here waits for its flag, and so ends only if the flag is set."""
    X, y = table("binomial", n=300, p=200)
    once, solved = threading.Lock(), []

    def run(work):
        if once.acquire(blocking=False):
            threading.Event().wait(0.2)  # until the pool has started
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(1000):
            threading.Event().wait(0 if work.interrupted[0] else 0.01)
        loading.run(work)
        solved.append(int(work.state["n_solved"]))

    monkeypatch.setattr(native, "run", run)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        call(X, None, y, family="binomial", method="mean")
    signal.signal(signal.SIGINT, earlier)
    assert solved and max(solved) <= 1


@pytest.mark.parametrize("penalty", [lpdjax.Lasso, partial(lpdjax.ElasticNet, 0.0)])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_a_full_set_of_unpenalised_indicators_changes_nothing(family, penalty, unaided):
    X, y = table("poisson" if family == "gaussian" else family, p=20)
    levels, paths = np.eye(4)[np.arange(len(X)) % 4], []
    for count in (3, 4):
        own, factors = np.c_[levels[:, :count], X], np.arange(count + 20) >= count
        options = {"lambdas": np.geomspace(0.3, 0.01, 10), "penalty": penalty(factors=factors)}
        path = lpdjax.fit_path(own, None, y, family=family, method="mean", **options)
        eta = np.asarray(path.predict(own, kind="link"))
        assert path.converged.all() and np.abs(path.coef).max() < 10
        paths.append(eta - eta.mean(axis=0))
    assert_allclose(*paths, atol=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_ridge_is_solved_at_its_largest_lambdas(family):
    X, y = table("poisson" if family == "gaussian" else family, n=200, p=300)
    path = lpdjax.fit_path(X, None, y, family=family, penalty="ridge", n_lambdas=10)
    assert path.converged.all() and path.kkt_violation.max() <= 1e-4
    # So large a ridge leaves each coefficient its own gradient over lambda.
    gradient = (X - X.mean(axis=0)).T @ y / len(y) / X.var(axis=0)
    assert_allclose(path.coef[0] * path.lambdas[0], gradient, atol=0.02 * np.abs(gradient).max())
