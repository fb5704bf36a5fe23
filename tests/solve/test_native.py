"""The native solver against FISTA."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lpdjax
from lpdjax import Status
from lpdjax._solve.arrays import driver as arrays
from lpdjax._solve.host import driver
from lpdjax._solve.host import kernel as native
from lpdjax._solve.host import work as native_work
from tests.family_reference import sample

FAMILIES = ["gaussian", "binomial", "multinomial", "poisson", "efron", "breslow"]
P = 70
PENALTIES = {
    "lasso": lpdjax.Lasso(),
    "net": lpdjax.ElasticNet(0.4, factors=np.r_[0, np.inf, np.linspace(0.5, 2, P - 2)]),
    "bounds": lpdjax.Lasso(lower=np.where(np.arange(P) % 2, 0, -0.2), upper=0.3),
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
    with mock.patch.object(native.NativeSolver, "of", return_value=None):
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


def test_a_support_too_large_to_factorise_is_left_to_fista(monkeypatch):
    X, y, options = study("gaussian")
    expected = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    monkeypatch.setattr(native_work, "_MOST_FREE", 9)
    found = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    assert found.converged.all() and np.count_nonzero(found.coef[-1]) > 30
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-3)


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
