"""Awkward classes, counts and survival times, each with its right result."""

import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax import ConvergenceWarning, DataWarning, Status
from tests import family_reference as reference
from tests.family_reference import FAMILIES, rows_of, table

GRID = [0.1, 0.03]


def fit(X, y, family, **options):
    return lpdjax.fit_path(X, None, y, family=family, **{"lambdas": GRID, "tol": 1e-6, **options})


def same(a, b, atol=1e-4):
    np.testing.assert_allclose(np.asarray(a, float), np.asarray(b, float), atol=atol)


def separated():
    X = table("binomial", n=40)[0]
    y = X[:, 2] > np.median(X[:, 2])
    X[:, 2] += 3 * y
    return pd.DataFrame(X, columns=list("abcdef")), y


def test_separated_classes_end_the_default_path_with_a_status():
    X, y = separated()
    with pytest.warns(ConvergenceWarning, match="separated"):
        path = fit(X, y, "binomial", lambdas=None, n_lambdas=20)
    assert path.status[0] == Status.CONVERGED and path.status[-1] == Status.SATURATED
    given = fit(X, y, "binomial", lambdas=[1e-2, 1e-6, 1e-9])
    assert np.isfinite(path.coef).all() and np.all(given.converged)
    assert np.all(np.diff(np.asarray(given.coef)[:, 2]) > 0)


@pytest.mark.filterwarnings("ignore::lpdjax.ConvergenceWarning")
@pytest.mark.parametrize("family", ["binomial", "multinomial"])
@pytest.mark.parametrize("wholly", [True, False])
def test_an_unpenalised_column_that_separates_is_named(family, wholly):
    X, y = separated()
    if not wholly:  # a marker that only cases carry
        X["c"] = y & (np.arange(40) % 2 == 0)
    with pytest.warns(DataWarning, match="separate the classes: c\\."):
        path = fit(X, y, family, lambdas=None, n_lambdas=8, penalty=lpdjax.Lasso({"c": 0}))
    assert np.isfinite(path.coef).all() and np.max(path.n_iter) < 5000


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("binomial", ["ill"] * 4, "only one class .*ill"),
        ("multinomial", [2, 2, 2, np.nan], "only one class"),
        ("binomial", [0, 1, 2, 0], "has 3.*multinomial"),
        ("multinomial", [0.1, 0.2, 0.7, 0.9], "continuous"),
        ("poisson", [1, -2.5, 0, 3], "not negative; got -2.5, in row 1"),
        ("cox", ([1, 2, 3, 4], [0, 0, 0, 0]), "no events"),
        ("cox", ([1, 2, -3, 4], [1, 0, 1, 0]), "negative; got -3, in row 2"),
        ("cox", ([1, 2, 3, 4], [1, 2, 2, 1]), "subtract 1.*got 2"),
        ("cox", np.ones((4, 2)), r"\(time, event\)"),
    ],
)
def test_a_response_that_cannot_be_fitted_is_refused(family, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(np.arange(8.0).reshape(4, 2) ** 2, y, family)


@pytest.mark.parametrize("method", ["lpd", "floored", "coco", "hm"])
def test_a_repair_says_what_to_use_instead(method):
    with pytest.raises(ValueError, match=r"(?i)calibrated"):
        fit(*table("poisson"), "poisson", method=method)


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
def test_a_class_too_rare_for_the_resampling_is_named(family):
    X, y = table("binomial", n=40)
    y = {
        "binomial": np.where(np.arange(40) == 3, "rare", "common"),
        "multinomial": np.where(np.arange(40) == 3, "rare", np.array(["a", "b"])[y]),
        "cox": (np.arange(40.0), np.arange(40) == 3),
    }[family]
    options, named = {"family": family, "lambdas": GRID}, "events" if family == "cox" else "'rare'"
    with pytest.warns(DataWarning, match=named):
        cv = lpdjax.cv_path(X, None, y, 3, **options)
    assert cv.fold_scores.shape == (3, 2) and np.isfinite(cv.score).all()
    with pytest.warns(DataWarning, match=named):
        boot = lpdjax.bolasso(X, None, y, n_boot=6, lam=0.1, **options)
    with pytest.warns(DataWarning, match=named):
        stable = lpdjax.stability_selection(X, None, y, q=2, cutoff=0.6, n_pairs=2, **options)
    assert boot.frequency.shape == stable.frequency.shape == (6,)
    assert np.isfinite(boot.coefs).all()


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["control", "patient"]),
        np.array([False, True]),
        np.array([-1, 1]),
        np.array([1.0, 2.0]),
        pd.Series(pd.Categorical(["no", "yes"], ["maybe", "no", "yes"])),
    ],
    ids=["text", "booleans", "signs", "floats", "categorical"],
)
def test_labels_of_any_kind_give_one_fit(labels):
    X, y = table("binomial")
    expected, given = fit(X, y, "binomial"), labels.take(y)
    path = fit(X, given.reset_index(drop=True) if hasattr(given, "index") else given, "binomial")
    same(path.coef, expected.coef)
    assert path.classes.tolist() == list(labels) and f"of {list(labels.tolist())[1]!r}" in repr(
        path
    )
    chosen = np.asarray(labels)[np.asarray(expected.predict(X, kind="class"))]
    np.testing.assert_array_equal(path.predict(X, kind="class"), chosen)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_label_is_a_row_without_a_response(gap):
    X, y = table("multinomial")
    labels = np.array(["a", "b", "c"], object)[y]
    labels[:9] = gap
    same(fit(X, pd.Series(labels), "multinomial").coef, fit(X[9:], y[9:], "multinomial").coef)


def test_swapping_the_labels_changes_the_signs():
    X, y = table("binomial", missing=0.1)
    one, other = fit(X, y, "binomial"), fit(X, 1 - y, "binomial")
    same(one.coef, -np.asarray(other.coef))
    same(one.predict(X), 1 - np.asarray(other.predict(X)))


def test_a_fit_with_an_offset_needs_one_to_predict():
    X, y = table("poisson")
    with pytest.raises(ValueError, match="offset="):
        fit(X, y, "poisson", offset=X[:, 2]).predict(X)


def test_huge_counts_and_rates_scale_the_fit():
    X, y = table("poisson")
    plain = fit(X, y, "poisson")
    for unit in (1e6, 0.37, 1e-20, 1e30):
        scaled = fit(X, unit * y, "poisson", lambdas=unit * np.array(GRID))
        same(scaled.coef, plain.coef)
        same(np.asarray(scaled.intercept) - np.log(unit), plain.intercept)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_row_far_outside_the_data_gives_no_nan(family):
    X, y = table(family, missing=0.1)
    path, far = fit(X, y, family), np.array([[1e6, np.nan, 0, 0, 0, 0], [-1e30, 1e30, 0, 0, 0, 0]])
    assert not np.isnan(path.predict(far)).any()
    if family == "cox":
        same(np.asarray(path.predict_survival(far, [1.0]))[:, 0, 1], [0, 1])


def test_times_of_zero_and_early_censorings_are_accepted():
    X, (time, event) = table("cox")
    order = np.argsort(time)
    time[order[:4]], event[order[:12]] = 0, False
    kept = order[12:]  # the others leave before any event, so only count as rows
    expected = fit(X[kept], (time[kept], event[kept]), "cox", lambdas=[0.0])
    same(fit(X, (time, event), "cox", lambdas=[0.0]).coef, expected.coef)
    event[order[0]] = True
    path = fit(X, (time, event), "cox")
    assert np.all(path.converged) and np.all(np.asarray(path.predict_survival(X, [0.0])) < 1)


def test_survival_curves_do_not_depend_on_units():
    X, (time, event) = table("cox", missing=0.1)
    moved, times = X * [1e-8, 1, 1e8, 1, 1, 1] + [0, 1e9, 0, 0, 0, 300], np.array([0.2, 1, 3])
    expected = fit(X, (time, event), "cox").predict_survival(X, times)
    same(fit(moved, (time, event), "cox").predict_survival(moved, times), expected)


def test_a_curve_drops_at_exactly_the_time_of_an_event():
    X, (time, event) = table("cox")
    curves = fit(X, (time, event), "cox").predict_survival(X[:1], np.sort(time[event]))
    assert np.all(np.diff(np.r_[1, np.asarray(curves)[0, :, 0]]) < 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_whole_weights_act_as_repeated_rows(family):
    X, y = table(family, missing=0.1)
    weights, family = np.arange(len(X)) % 4, lpdjax.Cox("breslow") if family == "cox" else family
    rows = np.repeat(np.arange(len(X)), weights)
    weighted, repeated = fit(X, y, family, weights=weights), fit(X[rows], rows_of(y, rows), family)
    same(weighted.coef, repeated.coef)
    same(weighted.predict(X, kind="link"), repeated.predict(X, kind="link"), 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_bounds_are_honoured(family):
    X, y = table(family)
    path = fit(X, y, family, penalty=lpdjax.Lasso(lower=-0.05, upper=0.1), lambdas=[0.02, 0])
    coef, slopes = np.asarray(path.coef)[1].reshape(-1, 6), reference.path_gradient(path, 1, X, y)
    assert np.all(path.converged) and coef.min() == np.float32(-0.05)
    same(np.clip(coef - slopes, -0.05, 0.1), coef, 1e-5)
