"""A coefficient with no finite best value is named, in every family and under every penalty."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import lpdjax
from lpdjax._measures.separation import endless_direction, orders_of
from lpdjax._solve.families.family import Outcome

FAMILIES = ["binomial", "multinomial", "poisson", "cox"]
STAGE = np.arange(90) % 3


def study(family, spared=None):
    """Three stages, of which `spared` has no case, count or event."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(90, 3)), columns=["a", "b", "age"])
    X["stage1"], X["stage2"] = (STAGE == 1) * 1.0, (STAGE == 2) * 1.0
    eta, hit = X["a"].to_numpy(), spared != STAGE
    X.loc[::7, "b"] = np.nan
    return X, {
        "binomial": (eta + rng.logistic(size=90) > 0) & hit,
        "multinomial": np.minimum(rng.integers(0, 3, 90), 1 + hit),
        "poisson": rng.poisson(np.exp(eta)) * hit,
        "cox": (np.ceil(5 * rng.exponential(np.exp(-eta))), (rng.random(90) < 0.7) & hit),
    }[family]


def named(function, X, y, **options):
    """The columns that the warnings call infinite."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(X, None, y, **options)
    texts = [str(each.message) for each in caught if "no finite best" in str(each.message)]
    return {name for text in texts for name in text.split(": ")[1].split(".")[0].split(", ")}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("spared", "expected"), [(None, set()), (1, {"stage1"}), (0, {"stage1", "stage2"})]
)
def test_an_unpenalised_level_without_outcomes_is_named(family, spared, expected):
    kept = lpdjax.Lasso({"age": 0, "stage1": 0, "stage2": 0})
    options = {"family": family, "penalty": kept, "lambdas": [0.1, 0.05]}
    assert named(lpdjax.fit_path, *study(family, spared), **options) == expected


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("penalty", "lam", "expected"),
    [
        ("lasso", 1e-3, set()),
        ("ridge", 1e-3, set()),
        ("lasso", 0, {"stage1"}),
        ("mcp", 1e-3, {"stage1"}),
        (lpdjax.RelaxedLasso(0.5), 1e-3, {"stage1"}),
        (lpdjax.RelaxedLasso(1.0), 1e-3, set()),
        (lpdjax.GroupLasso([0, 0, 0, 1, 1], [1, 0]), 0.1, {"stage1"}),
        (lpdjax.Lasso(0, lower=-3, upper=3), 0.1, set()),
    ],
)
def test_whatever_leaves_a_column_unshrunk_counts(family, penalty, lam, expected):
    options = {"family": family, "penalty": penalty, "lambdas": [1.0, lam]}
    assert named(lpdjax.fit_path, *study(family, 1), **options) == expected


def test_a_bound_on_the_other_side_does_not_help():
    X, y = study("poisson", 1)
    for bound, expected in (({"upper": 1}, {"stage1"}), ({"lower": -1}, set())):
        options = {"family": "poisson", "penalty": lpdjax.Lasso(0, **bound), "lambdas": [0.1]}
        assert named(lpdjax.fit_path, X, y, **options) == expected


@pytest.mark.parametrize(
    ("function", "own"),
    [
        (lpdjax.cv_path, {"folds": 3, "method": "auto"}),
        (lpdjax.bolasso, {"n_boot": 3, "lam": 0.1}),
        (lpdjax.stability_selection, {"q": 3, "cutoff": 0.8, "n_pairs": 2}),
    ],
)
def test_resampling_names_it_too(function, own):
    options = {"family": "cox", "penalty": lpdjax.Lasso({"stage1": 0}), "lambdas": [0.2, 0.1]}
    assert named(function, *study("cox", 1), **options, **own) == {"stage1"}


def test_a_row_of_weight_zero_does_not_rescue_a_level():
    X, y = study("binomial", 1)
    y[1] = True
    options = {"family": "binomial", "penalty": lpdjax.Lasso({"stage1": 0}), "lambdas": [0.1]}
    assert not named(lpdjax.fit_path, X, y, **options)
    assert named(lpdjax.fit_path, X, y, weights=np.arange(90) != 1, **options) == {"stage1"}


def test_many_columns_that_separate_only_together_are_found():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(420, 260)), np.arange(420) % 2
    assert named(lpdjax.fit_path, X, y, family="binomial", lambdas=[0.0])


@pytest.mark.filterwarnings("ignore::lpdjax.ConvergenceWarning")
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_response_that_is_all_zeros_is_named_among_others(family):
    X, y = study(family)
    with pytest.warns(lpdjax.DataWarning, match="response 1 .* no finite best"):
        lpdjax.fit_path(X, None, np.c_[y, 0 * y], family=family, lambdas=[0.1])


def every_order(family, x, y, event, strata):
    """The rows of A, straight from each likelihood."""
    if family == "cox":
        pairs = (event[:, None] > 0) & (y[None] >= y[:, None]) & (strata[None] == strata[:, None])
        return (x[:, None] - x[None])[pairs]
    if family == "multinomial":
        unit = np.eye(3)
        return np.array(
            [np.kron(unit[k] - o, row) for row, k in zip(x, y, strict=True) for o in unit]
        )
    return np.r_[x[y > 0], -x[y == 0] if family == "binomial" else -x]


@pytest.mark.parametrize("name", FAMILIES)
def test_the_search_agrees_with_a_linear_program(name):
    families = [lpdjax.Binomial(), lpdjax.Multinomial(3), lpdjax.Poisson(), lpdjax.Cox()]
    family, verdicts = families[FAMILIES.index(name)], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = rng.integers(5, 24)
        x = np.c_[rng.integers(0, 2, (n, 2)), rng.normal(size=n), np.ones(n)]
        y = rng.integers(0, 3 if name in ("multinomial", "cox") else 2, n)
        event, strata = rng.random(n) < 0.4, rng.integers(0, 2, n)
        A = np.r_[every_order(name, x, y, event, strata), np.zeros((1, 4 * family._n_outputs))]
        best = linprog(-A.sum(axis=0), -A, np.zeros(len(A)), bounds=(-1, 1)).fun
        orders = orders_of(family, Outcome(y, np.ones(n), None, event, strata))
        free = np.ones((family._n_outputs, 4), bool)
        verdicts.append(best < -1e-6)
        assert (endless_direction(x, orders, free, free) is not None) == verdicts[-1], seed
    assert 5 < sum(verdicts) < 55
