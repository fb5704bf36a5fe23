"""No public call's result depends on units, on the order of rows or columns, or on names.

Each row keeps its label as a group, or its fold, so that a random key draws the same rows. The
tables have an indicator, a column of a few levels, tied times, and gaps of two kinds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import sklearn as estimators

FAMILIES = ("gaussian", "binomial", "poisson", "multinomial", "cox")
GRID = {"n_lambdas": 6, "lambda_min_ratio": 0.1}


class Study(NamedTuple):
    """With what takes a result back to the first table's units and order."""

    family: str
    X: np.ndarray | pd.DataFrame
    y: np.ndarray | tuple
    rows: np.ndarray
    columns: np.ndarray
    units: np.ndarray

    def call(self, function, *more, **options):
        return function(self.X, None, self.y, *more, family=self.family, **options)

    def by_column(self, values):
        return np.asarray(values, float)[..., np.argsort(self.columns)]

    def slopes(self, values):
        return self.by_column(values) * self.units

    def by_row(self, values):
        return np.asarray(values, float)[np.argsort(self.rows)]

    def predictions(self, model):
        kind = "relative" if self.family == "cox" else "response"
        return self.by_row(model.predict(self.X, kind=kind))


def studies(family, seed, n=80, p=8, one_unit=False):
    """A table, and the same in other units, in another order, and with names."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    z = 0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, p))
    eta = 1.5 * z[:, 0] - z[:, 2]
    y = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": 1 * (eta + rng.logistic(size=n) > 0),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "multinomial": np.argmax(np.c_[0 * eta, eta, z[:, 2]] + rng.gumbel(size=(n, 3)), axis=1),
        "cox": np.ceil(10 * rng.exponential(np.exp(-eta))),
    }[family]
    event = rng.random(n) < 0.8
    low = z + 0.5 * rng.normal(size=z.shape) < rng.uniform(-2, -0.5, p)
    z[:, 1], z[:, -1] = z[:, 1] > 0, np.round(z[:, -1])
    X = np.where(low if seed % 2 else rng.random(z.shape) < 0.15, np.nan, z)
    rows, columns = rng.permutation(n), rng.permutation(p)
    units = 10 ** rng.uniform(-4, 4, 1 if one_unit else p) * np.ones(p)
    other = pd.DataFrame(
        ((X + 7) * units)[rows][:, columns], columns=rng.permutation(p).astype(str)
    )
    other_y = np.array(list("abc"))[y[rows]] if "nomial" in family else y[rows]
    if family == "cox":
        y, other_y = (y, event), (other_y * 365.25, event[rows])
    return (
        Study(family, X, y, np.arange(n), np.arange(p), np.ones(p)),
        Study(family, other, other_y, rows, columns, units),
    )


def figures(evaluation):
    """A time is rounded in its own units, so the measures at one are left out."""
    found = [*evaluation.measures.items(), *evaluation.gains.items()]
    return [own for name, own in found if "@" not in name]


def fit_path(s):
    path = s.call(lpdjax.fit_path, **GRID)
    return s.slopes(path.coef), path.lambdas, s.predictions(path)


def cv_path(s):
    cv = s.call(lpdjax.cv_path, s.rows % 3, method="auto", **GRID)
    return (
        s.slopes(cv.coef),
        cv.score,
        s.predictions(cv),
        figures(lpdjax.evaluate(cv, s.X, None, s.y)),
    )


def infer(s):
    for options in {}, {"method": "censored"}, {"groups": s.rows // 2}:
        found = s.call(lpdjax.infer, **options)
        yield from (s.slopes(found.coef), s.slopes(found.se), s.by_column(found.p_value))


def associate(s):
    return [s.by_column(s.call(lpdjax.associate, groups=g).p_value) for g in (None, s.rows // 2)]


def selections(s):
    stable = s.call(lpdjax.stability_selection, q=2, cutoff=0.75, n_pairs=2, groups=s.rows, **GRID)
    bootstrap = s.call(lpdjax.bolasso, n_boot=4, groups=s.rows, **GRID)
    return s.by_column(stable.frequency), s.by_column(bootstrap.frequency)


def panel(s):
    return [s.predictions(s.call(lpdjax.fit_panel, q=2, n_pairs=2, folds=2, groups=s.rows))]


def nested_cv(s):
    return [figures(s.call(lpdjax.nested_cv, folds=2, inner_folds=2, groups=s.rows, **GRID))]


def estimator(s):
    name = {"gaussian": "LPD", "poisson": "Poisson", "cox": "Cox"}.get(s.family, "Logistic")
    fitted = getattr(estimators, f"{name}Lasso")(alpha=0.05).fit(s.X, s.y)
    return s.slopes(fitted.coef_), fitted.score(s.X, s.y)


def gaps(s):
    filled = s.by_row(estimators.ConditionalImputer(shift=1).fit_transform(s.X))
    return [s.by_column(filled - filled.mean(axis=0)) / s.units]


def numbers_only(s):
    cv = s.call(lpdjax.cv_path, s.rows % 3, method="lpd", **GRID)
    ncl = lpdjax.cv_ncl(s.X, None, s.y, s.rows % 3, n_radii=3)
    return *map(s.by_row, cv.predict_interval(s.X)), s.slopes(ncl.coef)


def same(call, first, second, tolerance=3e-3):
    for found, expected in zip(call(second), call(first), strict=True):
        assert np.any(expected)
        assert_allclose(found, expected, tolerance, tolerance)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "call", [fit_path, cv_path, infer, associate, selections, panel, nested_cv, estimator]
)
def test_each_family(call, family):
    # A test borrows its variance from the other columns, which must therefore share a unit.
    for seed in (0, 1) if call in (infer, associate) else (1,):
        same(call, *studies(family, seed, one_unit=call is associate))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("call", [gaps, numbers_only])
def test_a_numeric_response(call, seed):
    same(call, *studies("gaussian", seed))


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_credible_sets_to_within_their_own_error(family):
    first, second = studies(family, 1)
    one, other = (s.call(lpdjax.credible_sets) for s in (first, second))
    errors = np.hypot(one.error, second.by_column(other.error))
    assert np.all(np.abs(second.by_column(other.probability) - one.probability) < 4 * errors + 0.01)


def test_a_tall_table_whose_rows_are_sampled():
    def call(s):
        path = s.call(lpdjax.fit_path, lambdas=[0.01])
        return s.predictions(path), figures(lpdjax.evaluate(path, s.X, None, s.y))

    same(call, *studies("gaussian", 0, n=2500), tolerance=1e-4)
