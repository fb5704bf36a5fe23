"""`ConditionalImputer`. scikit-learn's own checks are in test_sklearn.py."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import lpdjax
from lpdjax.sklearn import ConditionalImputer


def correlated(n, p, missing=0.2):
    """The whole table, the same with gaps, and the covariance behind it."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(3, p))
    whole = rng.normal(size=(n, 3)) @ loadings + 0.5 * rng.normal(size=(n, p))
    gappy = np.where(rng.random((n, p)) < missing, np.nan, whole)
    return whole, gappy, loadings.T @ loadings + 0.25 * np.eye(p)


def error(filled, whole, gappy):
    return np.sqrt(np.mean((filled - whole)[np.isnan(gappy)] ** 2))


@pytest.mark.parametrize(("n", "p", "most"), [(600, 12, 1.05), (120, 300, 1.25)])
def test_it_comes_near_the_conditional_mean_under_the_true_covariance(n, p, most):
    whole, X, covariance = correlated(n, p)
    best = X.copy()
    for row, gaps in zip(best, np.isnan(X), strict=True):
        solved = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], row[~gaps])
        row[gaps] = covariance[np.ix_(gaps, ~gaps)] @ solved
    imputer, half = ConditionalImputer(), n // 2
    filled = np.r_[imputer.fit_transform(X[:half]), imputer.transform(X[half:])]
    for part in (slice(half), slice(half, n)):  # training rows are no better off than new ones
        assert (
            0.97
            < error(filled[part], whole[part], X[part]) / error(best[part], whole[part], X[part])
            < most
        )
    np.testing.assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])


def test_training_rows_are_left_out_of_their_own_fill():
    whole, X, _ = correlated(60, 300)
    imputer = ConditionalImputer()
    left_out = imputer.fit_transform(X)
    assert np.abs(left_out - imputer.transform(X)).max() > 0.05
    alone = ConditionalImputer().fit(X[1:]).transform(X[:1])
    assert error(left_out[:1], alone, X[:1]) < 0.2 * error(left_out[:1], whole[:1], X[:1])


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_it_is_the_fill_of_the_methods(shift):
    whole, X, _ = correlated(100, 6)
    y = whole[:, 0] - whole[:, 1]
    path = lpdjax.fit_path(
        X[:80], None, y[:80], method=lpdjax.Censored(shift), lambdas=[0], tol=1e-8
    )
    pipeline = make_pipeline(ConditionalImputer(shift), LinearRegression()).fit(X[:80], y[:80])
    np.testing.assert_allclose(pipeline[1].coef_, path.coef[0], atol=1e-4)
    np.testing.assert_allclose(pipeline.predict(X[80:]), path.predict(X[80:])[:, 0], atol=1e-4)


def test_a_shift_lowers_only_measurements():
    X = correlated(100, 6)[1]
    X[:, 0] = np.sign(X[:, 0])
    moved = ConditionalImputer().fit_transform(X) - ConditionalImputer(2).fit_transform(X)
    np.testing.assert_allclose(
        moved, np.isnan(X) * 2 * np.nanstd(X, axis=0) * (np.arange(6) > 0), atol=1e-6
    )


@pytest.mark.parametrize("p", [6, 300])
def test_names_units_and_the_callers_table_are_kept(p):
    X = correlated(60, p)[1]
    frame = pd.DataFrame(1e9 + X, [f"s{i}" for i in range(60)]).add_prefix("x")
    before, imputer = frame.copy(), ConditionalImputer().set_output(transform="pandas")
    filled = imputer.fit_transform(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(filled.where(frame.notna()), frame, check_exact=True)
    np.testing.assert_allclose(filled - 1e9, ConditionalImputer().fit_transform(X), atol=0.02)
    again = pickle.loads(pickle.dumps(imputer)).transform(frame.astype("Float64"))
    pd.testing.assert_frame_equal(again, imputer.transform(frame))


def test_a_row_of_weight_zero_is_filled_as_a_new_one():
    X = correlated(60, 6)[1]
    filled = ConditionalImputer().fit_transform(X, sample_weight=np.arange(60) >= 10)
    np.testing.assert_allclose(
        filled[:10], ConditionalImputer().fit(X[10:]).transform(X[:10]), atol=0.02
    )


def test_empty_and_constant_columns_and_empty_rows_are_filled():
    X = correlated(60, 6)[1]
    X[:, 0], X[:, 1], X[5] = np.nan, 7 + 0 * X[:, 1], np.nan
    with pytest.warns(lpdjax.DataWarning, match="1 column never observed, and filled with 0: 0"):
        filled = ConditionalImputer(1).fit_transform(X)
    assert np.isfinite(filled).all()
    np.testing.assert_allclose(filled[:, :2], np.tile([0, 7], (60, 1)))


def test_bad_input_is_refused_and_leaves_no_fit():
    X = correlated(60, 6)[1]
    imputer = ConditionalImputer().fit(X)
    with pytest.raises(ValueError, match="infinite at row 0"):
        imputer.transform(np.full((1, 6), np.inf))
    with pytest.raises(ValueError, match="shift must be finite and not negative"):
        imputer.set_params(shift=-1).fit(X)
    with pytest.raises(ValueError, match="not fitted"):
        imputer.transform(X)


def test_a_column_that_no_new_row_has_is_not_read_as_undetected():
    X = correlated(100, 6)[1]
    new = X[60:].copy()
    new[:, 2] = np.nan
    with pytest.warns(lpdjax.DataWarning, match="No new row has a value of 2"):
        shifted = ConditionalImputer(2).fit(X[:60]).transform(new)
    np.testing.assert_allclose(shifted[:, 2], ConditionalImputer().fit(X[:60]).transform(new)[:, 2])


def test_rows_on_another_scale_draw_a_warning():
    X = 20 + correlated(60, 6)[1]
    with pytest.warns(lpdjax.DataWarning, match="far outside the training range"):
        ConditionalImputer().fit(X).transform(2**X)
