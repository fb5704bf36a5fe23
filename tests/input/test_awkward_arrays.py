"""Faults that users have reported against neighbouring libraries."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import lpdjax
from tests import reference
from tests.samples import N, P, complete, gappy, wide


def fit_and_warnings(*args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return lpdjax.fit_path(*args, **options), [str(warning.message) for warning in caught]


def test_a_gap_in_every_row():
    X, y = complete()
    X[np.arange(N), np.arange(N) % P] = np.nan
    path, said = fit_and_warnings(X, None, y)
    assert (path.n_rows, said) == (N, [])
    assert_allclose(path.coef[20], reference.fit(X, y, path.lambdas[20:21])[0][0], atol=1e-3)


def test_pairwise_correlations_that_no_data_could_have():
    _ = np.nan
    X = np.array([[1, 1, _], [-1, -1, _], [1, _, 1], [-1, _, -1], [_, 1, -1], [_, -1, 1]])
    path = lpdjax.fit_path(X, None, np.arange(6))
    assert_allclose(path.shrinkage.min_eigenvalue, -1, atol=1e-6)
    assert_allclose(path.shrinkage.ridge - path.shrinkage.alpha, 0.01, atol=1e-6)
    assert path.converged.all()


def test_columns_never_observed_together():
    X, y = complete()
    X[:30, 0] = X[30:, 2] = X[30:, 3] = np.nan
    path, said = fit_and_warnings(X, None, y)
    assert np.isfinite(path.coef).all()
    assert len(said) == 1
    assert "2 pairs of columns never observed together" in said[0]


def test_a_rare_column_is_named_with_its_count_among_the_rows_used():
    X, y = complete()
    X[20:, 5], y[:14] = np.nan, np.nan
    assert any("5 (6 rows)" in message for message in fit_and_warnings(X, None, y)[1])


@pytest.mark.parametrize("method", ["lpd", "mean", "calibrated"])
def test_empty_constant_and_once_observed_columns(method):
    X, y = complete()
    X[:, 0], X[:, 2], X[1:, 3] = np.nan, 0.1, np.nan
    X[:, 5] = np.where(np.arange(N) % 2, 0.1 + 0.2, 0.3)
    path, said = fit_and_warnings(X, None, y, method=method)
    assert len(said) == 1
    assert "0, 2, 3, 5" in said[0]
    assert not np.asarray(path.coef)[:, [0, 2, 3, 5]].any()
    expected = reference.fit(np.delete(X, [0, 2, 3, 5], axis=1), y, path.lambdas[30:31])[0][0]
    assert_allclose(np.delete(np.asarray(path.coef[30]), [0, 2, 3, 5]), expected, atol=1e-3)
    assert np.isfinite(path.predict(X)).all()


@pytest.mark.parametrize(("unit", "offset"), [(1e-10, 0), (1e10, 0), (1, 1e9), (1e10, 1e19)])
def test_extreme_units_change_nothing(unit, offset):
    X, y = gappy()
    moved = X.copy()
    moved[:, 1] = X[:, 1] * unit + offset
    plain, found = lpdjax.fit_path(X, None, y), lpdjax.fit_path(moved, None, y)
    assert np.array_equal(found.coef[:40] != 0, plain.coef[:40] != 0)
    assert_allclose(found.predict(moved)[:, :40], plain.predict(X)[:, :40], atol=2e-3)
    rows = complete()[0]
    rows[:, 1] = rows[:, 1] * unit + offset
    by_hand = rows @ np.asarray(found.coef, float).T + np.asarray(found.intercept, float)
    assert_allclose(by_hand, found.predict(rows), atol=1e-4)


def test_a_response_far_from_zero():
    X, y = gappy()
    plain, found = lpdjax.fit_path(X, None, y), lpdjax.fit_path(X, None, y + 1e9)
    assert_allclose(found.predict(X)[:, :40] - 1e9, plain.predict(X)[:, :40], atol=2e-3)


def test_one_column():
    X, y = complete()
    path = lpdjax.fit_path(X[:, 1:2], None, y)
    assert_allclose([path.coef[-1, 0], path.intercept[-1]], np.polyfit(X[:, 1], y, 1), rtol=1e-3)


def test_only_constant_columns():
    y = complete()[1]
    path = lpdjax.fit_path(np.ones((N, P)), None, y)
    assert path.converged.all()
    assert not path.coef.any()
    assert_allclose(path.intercept, y.mean(), rtol=1e-6)


def test_duplicate_columns():
    X, y = complete()
    X[:, 0] = X[:, 1]
    path = lpdjax.fit_path(X, None, y)
    expected = reference.fit(X[:, 1:], y, path.lambdas[30:31])[0][0]
    assert path.converged.all()
    assert_allclose(path.coef[30, :2].sum(), expected[0], atol=1e-3)


@pytest.mark.parametrize("value", [0, 0.1, 3e9 + 0.1])
def test_a_constant_response(value):
    path = lpdjax.fit_path(gappy()[0], None, np.full(N, value))
    assert path.converged.all()
    assert not path.coef.any()
    assert np.all(np.isfinite(path.lambdas) & (path.lambdas > 0))
    assert_allclose(path.intercept, value, rtol=1e-7)


def test_missing_responses_keep_the_weights_aligned():
    X, y = gappy()
    weights = np.arange(N) % 3 + 1
    y[:9] = np.nan
    path = lpdjax.fit_path(X, None, y, weights=weights)
    expected = reference.fit(X.repeat(weights, 0), y.repeat(weights), path.lambdas[10:11])[0]
    assert_allclose(path.coef[10], expected[0], atol=1e-3)


def test_other_ways_to_write_the_same_gaps():
    X, y = gappy()
    mask, expected = ~np.isnan(X), lpdjax.fit_path(X, None, y).coef
    objects = np.where(mask, X, None)
    for values, marks in [
        (np.ma.masked_array(np.nan_to_num(X), ~mask), None),
        (np.nan_to_num(X), mask.astype(int)),
        (np.asfortranarray(X), mask.astype(float)),
        (objects, None),
        (X.tolist(), mask.tolist()),
    ]:
        assert np.array_equal(lpdjax.fit_path(values, marks, y).coef, expected)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    X, y = (values.astype(np.float32) for values in gappy())
    original, weights = X.copy(), np.ones(N, np.float32)
    path = lpdjax.fit_path(X, None, y, weights=weights)
    assert np.array_equal(X, original, equal_nan=True)
    expected = lpdjax.fit_path(original, None, y).predict(original)
    X[:], y[:], weights[:] = 0, 0, 0
    assert np.array_equal(path.predict(original), expected)


def with_cell(values, value):
    values = np.array(values, float)
    values.flat[14] = value
    return values


X, Y = gappy()
FULL = complete()[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y[1:]}, r"y must have shape \(60,\)"),
        ({"X": X[0]}, "two dimensions"),
        ({"mask": np.ones((N, 3))}, "mask must have the shape of X"),
        ({"X": with_cell(X, np.inf)}, "infinite at row 1, column 2"),
        ({"y": with_cell(Y, -np.inf)}, "y is infinite at row 14"),
        (
            {"X": with_cell(FULL, np.nan), "mask": np.ones((N, P))},
            "says observed, at row 1, column 2",
        ),
        ({"mask": np.isnan(X)}, "looks inverted"),
        ({"mask": with_cell(~np.isnan(X), 0.5)}, "only 0 and 1"),
        ({"X": with_cell(X, 1e60)}, "too large for float32, in column 2"),
        ({"y": with_cell(Y * np.nan, 1)}, "at least 2 rows with a response"),
        ({"weights": np.zeros(N)}, "at least 2 rows"),
        ({"weights": with_cell(np.ones(N), -1)}, "weights must be finite and not negative"),
        ({"weights": np.ones(3)}, "weights must have shape"),
        ({"lambdas": [1, -1]}, "lambdas must be finite and not negative"),
        ({"lambda_min_ratio": 2}, "lambda_min_ratio"),
        ({"n_lambdas": 0}, "n_lambdas"),
        ({"tol": 0}, "tol"),
        ({"probabilities": 0}, r"probabilities must be in \(0, 1\]"),
        ({"probabilities": np.full(P, 1.5)}, r"probabilities must be in \(0, 1\]"),
        ({"probabilities": np.ones(3)}, "probabilities must be one number"),
        ({"missing_y": "keep"}, "missing_y"),
        ({"method": "auto"}, "Only cv_path"),
        ({"penalty": "bridge"}, "penalty must be"),
        ({"X": np.full((N, P), "a")}, "real numbers"),
        ({"X": FULL * 1j}, "real numbers"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lpdjax.fit_path(**{"X": X, "mask": None, "y": Y, **changes})


def test_an_oversized_gram_matrix_is_refused_before_it_is_made():
    with pytest.raises(MemoryError, match='probabilities="independent"'):
        lpdjax.fit_path(np.broadcast_to(1.0, (3, 10**7)), None, [1, 2, 3])


def test_a_sparse_matrix_is_its_dense_form_within_the_memory_limit():
    X, y = gappy()
    X = np.nan_to_num(X)
    path = lpdjax.fit_path(scipy.sparse.csr_matrix(X), None, y)
    assert np.array_equal(
        path.predict(scipy.sparse.coo_array(X)), lpdjax.fit_path(X, None, y).predict(X)
    )
    with pytest.raises(MemoryError, match="is sparse"):
        lpdjax.fit_path(scipy.sparse.coo_array((10**7, 10**6)), None, y)


@pytest.mark.parametrize("sample", [gappy, wide])
def test_zero_as_sas_stores_it(sample):
    X, y = sample()
    X[:, 0], X[:, 2], X[-1, 2] = 0, 0, 1
    stored = np.where((X == 0) & (np.arange(len(X)) % 3 > 0)[:, None], 2.0**-260, X)
    assert np.array_equal(lpdjax.fit_path(stored, None, y).coef, lpdjax.fit_path(X, None, y).coef)


@pytest.mark.parametrize("method", ["lpd", "mean", "calibrated"])
def test_a_column_of_ones_stands_in_for_the_intercept(method):
    X, y = complete()
    ones = np.c_[np.ones(N), X]
    path = lpdjax.fit_path(ones, None, y + 10, lambdas=[0], fit_intercept=False, method=method)
    assert_allclose(path.coef[0], np.linalg.lstsq(ones, y + 10)[0], atol=1e-3)


@pytest.mark.parametrize("fill", [9.96921e36, -1e20, 2147483647])
def test_a_fill_value_is_named(fill):
    X, y = gappy()
    with pytest.warns(lpdjax.DataWarning, match="y holds .* at row 17"):
        lpdjax.fit_path(X, None, np.where(np.arange(N) == 17, fill, y))
    X[5, 2] = fill
    with pytest.warns(lpdjax.DataWarning, match="X holds .* at row 5, column 2"):
        lpdjax.fit_path(X, None, y)
