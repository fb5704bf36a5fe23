import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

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


def test_a_response_or_mask_whose_index_disagrees_is_an_error():
    X, y = frame_and_series()
    for arguments in ({"y": y[::-1]}, {"mask": X.notna()[::-1]}, {"weights": y.abs().rename(str)}):
        with pytest.raises(ValueError, match=f"indexes of X and {next(iter(arguments))} disagree"):
            lpdjax.cv_path(**{"X": X, "mask": None, "y": y, **arguments})
    nullable = X.set_axis(pd.Index(range(N), dtype="Int64"))
    assert np.array_equal(lpdjax.fit_path(nullable, None, y).coef, lpdjax.fit_path(X, None, y).coef)


@pytest.mark.parametrize("name", ["weights", "folds", "groups", "offset"])
def test_values_of_rows_go_by_index(name):
    X, y = frame_and_series()
    values = pd.Series(np.arange(N) % 7 + 1)

    def score(given):
        return lpdjax.cv_path(X, None, y, lambdas=[0.3], **{name: given}).score

    assert score(values[::-1]) == score(values[::-1].to_dict()) == score(values.to_numpy())
    with pytest.raises(ValueError, match=f"{name} has no value for 3"):
        score(values.drop(3))


def test_values_of_columns_go_by_name():
    X, y = frame_and_series()
    ramp = pd.Series(np.linspace(0.1, 1, P), NAMES)
    groups = pd.Series(list("aabbbcccddee"), NAMES)

    def fit(order):
        kinds = [
            {"penalty": lpdjax.Lasso(order(ramp), order(-ramp), order(ramp))},
            {"penalty": lpdjax.SCAD(factors=order(ramp))},
            {
                "penalty": lpdjax.GroupLasso(
                    order(groups), order(pd.Series([1, 2, 3, 0, 5], list("abcde")))
                )
            },
            {"probabilities": order(0.5 + ramp / 2)},
        ]
        return [lpdjax.fit_path(X, None, y, lambdas=[0.1], **options).coef for options in kinds]

    expected = fit(lambda series: series.to_numpy())
    assert np.array_equal(fit(lambda series: series[::-1]), expected)
    assert np.array_equal(fit(lambda series: series[::-1].to_dict()), expected)
    assert np.array_equal(fit(lambda series: series.reset_index(drop=True)), expected)
    only = lpdjax.fit_path(X, None, y, lambdas=[99], penalty=lpdjax.Lasso({"x3": 0}))
    assert np.flatnonzero(only.coef) == [3]
    for factors, message in (({"age": 0}, "data lack: age"), (ramp.drop("x2"), "no value for x2")):
        with pytest.raises(ValueError, match=message):
            lpdjax.fit_path(X, None, y, penalty=lpdjax.Lasso(factors))


def as_anndata(frame):
    return pytest.importorskip("anndata").AnnData(frame.rename(index=str))


@pytest.mark.parametrize("convert", [pa.table, xr.DataArray, as_anndata])
def test_other_labelled_tables_keep_their_names(convert):
    X, y = frame_and_series()
    path = lpdjax.fit_path(convert(X), None, y.to_numpy())
    assert path.names == tuple(NAMES)
    assert np.array_equal(
        path.predict(convert(X[NAMES[::-1]])), lpdjax.fit_path(X, None, y).predict(X)
    )


def test_an_object_column_that_starts_with_a_long_gap():
    X, y = gappy(n=150)
    X[:120, 0] = np.nan
    frame = pd.DataFrame(X).astype({0: object}).replace(np.nan, None)
    assert np.array_equal(lpdjax.fit_path(frame, None, y).coef, lpdjax.fit_path(X, None, y).coef)


def test_results_convert_to_frames_and_show_names_as_text():
    X, y = frame_and_series()
    X = X.rename(columns={"x1": "<b>x1"})
    path = lpdjax.fit_path(X, None, pd.DataFrame({"a": y, "b": -y}), n_lambdas=4)
    assert np.array_equal(path.to_frame()["b"].T, path.coef[1])
    cv = lpdjax.cv_path(X, None, y, n_lambdas=10)
    assert cv.to_frame()["coef"].to_dict() == dict(zip(X.columns, cv.coef.tolist(), strict=True))
    stable = lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, n_pairs=3)
    assert list(stable.to_frame().query("selected").index) == stable.columns
    for result in (path, cv, stable):
        assert "<td>&lt;b&gt;x1</td>" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_text_and_repeated_columns_are_named():
    X, y = frame_and_series()
    with pytest.raises(TypeError, match="are not: site"):
        lpdjax.fit_path(X.assign(site="north"), None, y)
    with pytest.raises(ValueError, match="more than one column named x0"):
        lpdjax.fit_path(X.rename(columns={"x1": "x0"}), None, y)
