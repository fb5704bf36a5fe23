import numpy as np
import pandas as pd
import polars as pl
import pytest

import lpdjax
from tests.samples import N, P, gappy

NAMES = [f"x{index}" for index in range(P)]


def frame_and_series():
    X, y = gappy()
    return pd.DataFrame(X, columns=NAMES), pd.Series(y, name="y")


def test_nullable_types_and_nulls_are_numbers_and_gaps():
    X, y = gappy()
    X[:, 0], X[:, 1], y[3] = np.round(X[:, 0]), np.sign(X[:, 1]).clip(0), np.nan
    frame = pd.DataFrame(X, columns=NAMES).astype({"x0": "Int64", "x1": "boolean", "x2": "Float64"})
    objects = frame.astype(object)
    polars = pl.DataFrame(X, schema=NAMES).fill_nan(None).cast({"x0": pl.Int32, "x1": pl.Boolean})
    expected = lpdjax.fit_path(X, None, y).coef
    for table, response in [
        (frame, pd.Series(y, dtype="Float64")),
        (objects, y),
        (polars, pl.Series(y).fill_nan(None)),
    ]:
        path = lpdjax.fit_path(table, None, response)
        assert np.array_equal(path.coef, expected)
        assert path.names == tuple(NAMES)


def test_names_reach_results_and_warnings():
    X, y = frame_and_series()
    X["x9"] = 1.0
    with pytest.warns(lpdjax.DataWarning, match="x9"):
        assert "first in:  x1" in repr(lpdjax.fit_path(X, X.notna(), y))
    assert "x1" in lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, n_pairs=5).columns
    responses = pd.DataFrame({"a": y, "b": -y, "c": y**2})
    assert lpdjax.fit_path(X, None, responses).response_names == ("a", "b", "c")


def test_new_columns_are_matched_by_name():
    X, y = frame_and_series()
    path = lpdjax.fit_path(X, None, y)
    expected, shuffled = path.predict(X.to_numpy()), X[NAMES[::-1]]
    assert np.array_equal(path.predict(shuffled.assign(note="text")), expected)
    assert np.array_equal(path.predict(shuffled.fillna(0), shuffled.notna().to_numpy()), expected)
    assert np.array_equal(path.predict(shuffled.fillna(0), X.notna()), expected)
    assert np.array_equal(path.predict(pl.DataFrame(shuffled.to_dict("list"))), expected)
    with pytest.raises(ValueError, match="lacks the columns x3"):
        path.predict(X.drop(columns="x3"))


def test_indexes_that_disagree_are_an_error():
    X, y = frame_and_series()
    backward = pd.Series(np.arange(N) % 5)[::-1]
    for arguments in (
        {"y": y[::-1]},
        {"mask": X.notna()[::-1]},
        {"weights": backward},
        {"folds": backward},
    ):
        with pytest.raises(ValueError, match=f"indexes of X and {next(iter(arguments))} disagree"):
            lpdjax.cv_path(**{"X": X, "mask": None, "y": y, **arguments})


def test_text_and_repeated_columns_are_named():
    X, y = frame_and_series()
    with pytest.raises(TypeError, match="are not: site"):
        lpdjax.fit_path(X.assign(site="north"), None, y)
    with pytest.raises(ValueError, match="more than one column named x0"):
        lpdjax.fit_path(X.rename(columns={"x1": "x0"}), None, y)
