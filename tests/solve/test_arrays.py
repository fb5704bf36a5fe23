"""The array solver on hard problems. NumPy runs the code that XLA would compile."""

import numpy as np
import pytest

import lpdjax
from lpdjax import Status
from lpdjax._solve import path as paths
from lpdjax._solve.arrays import driver, working_set
from tests.solve import test_hard_problems as hard


@pytest.fixture(autouse=True)
def by_arrays(monkeypatch):
    monkeypatch.setattr(paths, "_points", driver.follow)


@pytest.mark.parametrize("make", [hard.duplicates, hard.spectra])
@pytest.mark.parametrize("name", hard.CONVEX)
def test_the_polish_reaches_the_optimum(make, name):
    (X, y), (penalty, described) = hard.centred(make), hard.CONVEX[name]
    path = hard.fit(X, y, hard.grid_for(X, y), penalty=penalty)
    assert np.all(path.converged)
    hard.assert_optimal(X, y, path, [6, 14], **described)


def test_a_support_too_wide_to_factorise_is_left_to_fista(monkeypatch):
    monkeypatch.setattr(working_set, "_can_factorise", lambda _: False)
    monkeypatch.setattr(working_set, "polish", None)
    (X, y), (penalty, described) = hard.centred(hard.correlated), hard.CONVEX["factors and bounds"]
    path = hard.fit(X, y, hard.grid_for(X, y)[:5], penalty=penalty)
    assert np.all(path.converged)
    hard.assert_optimal(X, y, path, [2, 4], **described)


@pytest.mark.filterwarnings("ignore::lpdjax.ConvergenceWarning")
def test_a_point_that_float32_cannot_certify_is_still_near_the_optimum(monkeypatch):
    monkeypatch.setattr("lpdjax._input.data._SMALL", 0)
    monkeypatch.setattr(paths, "fits_in_float64", lambda _: False)
    X, y = hard.spectra(np.random.default_rng(0))
    options = {"family": "binomial", "method": "mean", "penalty": lpdjax.Lasso(hard.FACTORS)}
    path = lpdjax.fit_path(X, None, y > y.mean(), n_lambdas=24, lambda_min_ratio=1e-3, **options)
    assert Status.UNCERTIFIED in np.asarray(path.status)
    assert np.max(path.kkt_violation) < 0.01
