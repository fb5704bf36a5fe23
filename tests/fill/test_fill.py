"""Rows with gaps at prediction, and the methods that fill the training rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._fill.calibration import calibrate
from tests import reference
from tests.samples import N, P, complete, gappy, wide


def factor_data(n, seed, noise=0.3, missing=0.3):
    """Three factors behind 60 columns; the columns' covariance; y's coefficients."""
    loadings = np.random.default_rng(0).normal(size=(3, 60))
    rng, beta = np.random.default_rng(seed), np.isin(range(60), [1, 4, 7]).astype(float)
    X = rng.normal(size=(n, 3)) @ loadings + noise * rng.normal(size=(n, 60))
    y = X @ beta + 0.3 * rng.normal(size=n)
    X[rng.random(X.shape) < missing] = np.nan
    return X, y, loadings.T @ loadings + noise**2 * np.eye(60), beta


@pytest.mark.parametrize("table", [gappy, wide])
def test_the_fill_is_the_clipped_conditional_mean(table):
    X, y = table()
    path = lpdjax.fit_path(X, None, y)
    filler = path._filler()
    covariance = np.asarray(filler.covariance.dense(), float) + float(filler.ridge) * np.eye(
        X.shape[1]
    )
    center = np.asarray(filler.scaling.center, float)  # the means of the filled rows
    z = (X - center) / np.nanstd(X, axis=0)
    low, high = np.nanmin(z, axis=0), np.nanmax(z, axis=0)
    for row in z:
        gaps = np.isnan(row)
        means = covariance[:, ~gaps] @ np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], row[~gaps])
        row[gaps] = np.clip(means, low, high)[gaps]
    filled = z * np.nanstd(X, axis=0) + center
    assert_allclose(
        path.predict(X), filled @ np.asarray(path.coef).T + np.asarray(path.intercept), atol=1e-3
    )


@pytest.mark.parametrize("noise", [0.3, 0.01], ids=["correlated", "nearly collinear"])
def test_predictions_come_near_those_of_the_true_model(noise):
    X, y, covariance, beta = factor_data(200, 1, noise)
    X_new, y_new, _, _ = factor_data(200, 2, noise)
    best = [
        beta @ covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], row[seen])
        for row, seen in zip(X_new, ~np.isnan(X_new), strict=True)
    ]
    cv = lpdjax.cv_path(X, None, y, method="auto")
    assert np.mean((cv.predict(X_new) - y_new) ** 2) < 1.3 * np.mean((best - y_new) ** 2)


def test_a_rows_prediction_does_not_depend_on_its_batch():
    X, y = gappy()
    path = lpdjax.fit_path(X, None, y)
    others = np.vstack([X[:1], np.full((1, P), np.nan), 1e6 * X[2:]])
    alone = path.predict(X[:1])
    assert_allclose(path.predict(X)[:1], alone, atol=1e-4)
    assert_allclose(path.predict(others)[:1], alone, atol=1e-4)
    assert_allclose(path.predict(others)[1], y.mean(), rtol=1e-5)
    assert path.predict(X[:0]).shape == (0, 100)


def test_an_empty_row_gets_the_mean_response_unless_gaps_are_low():
    (X, y), empty = gappy(), np.full((1, P), np.nan)
    y[:9] = np.nan
    calibrated, censored = (
        lpdjax.fit_path(X, None, y, method=name).predict(empty)
        for name in ("calibrated", "censored")
    )
    assert_allclose(calibrated, np.nanmean(y), rtol=1e-5)
    assert censored[0, -1] < np.nanmean(y) - 0.5  # the true coefficients have a positive sum


def test_an_outlier_cannot_push_a_fill_outside_the_observed_range():
    X, y = gappy()
    row = np.full((1, P), 1e6, np.float32)
    row[0, 1] = np.nan
    filled = lpdjax.fit_path(X, None, y)._filler().fill(row)[0]
    assert np.nanmean(X[:, 1]) < filled[0, 1] <= np.nanmax(X[:, 1]) + 1e-5


def test_nothing_is_learned_until_a_row_has_a_gap(monkeypatch):
    monkeypatch.setattr("lpdjax._fit.fill_basis.calibrate", None)
    X, y = gappy()
    assert np.isfinite(lpdjax.fit_path(X, None, y).predict(complete()[0])).all()


@pytest.mark.parametrize("missing_y", ["drop", "ipw"])
def test_mean_is_the_lasso_on_mean_imputed_data(missing_y):
    X, y = gappy()
    y[:6] = np.nan
    path = lpdjax.fit_path(X, None, y, method="mean", missing_y=missing_y)
    used = slice(6 if missing_y == "drop" else 0, None)
    filled = np.where(np.isnan(X), np.nanmean(X[used], axis=0), X)
    coef, intercept = reference.fit(
        filled[used], np.nan_to_num(y, nan=np.nanmean(y))[used], path.lambdas[::9]
    )
    assert_allclose(path.predict(X)[:, ::9], filled @ coef.T + intercept, atol=2e-3)


def test_calibration_changes_nothing_on_complete_data():
    X, y = complete()
    assert_allclose(
        lpdjax.fit_path(X, None, y, method="calibrated").coef,
        lpdjax.fit_path(X, None, y).coef,
        atol=1e-3,
    )


def test_calibration_is_the_lasso_on_the_filled_rows_at_the_observed_scale():
    X, y = gappy()
    X[4:, 0] = np.nan  # its filled values hardly vary
    path, scale = lpdjax.fit_path(X, None, y, method="calibrated"), np.nanstd(X, axis=0)
    filled = np.asarray(calibrate(X.astype(np.float32), np.ones(N, np.float32)).x, float)
    z = (filled - filled.mean(axis=0)) / scale
    expected = reference.lasso(z.T @ z / N, y @ z / N, path.lambdas[:40:5])
    assert_allclose(np.asarray(path.coef[:40:5]) * scale, expected, atol=3e-3)


def test_calibration_never_reads_the_response():
    X, y = gappy()
    first, second = (
        lpdjax.fit_path(X, None, v, method="calibrated")._rule.center for v in (y, y[::-1])
    )
    assert np.array_equal(first, second)


def test_a_heavy_shrink_names_its_size_its_columns_and_a_remedy():
    X, y = complete()
    X[:, 3] = X[:, 8] = np.nan
    X[:2, 3], X[:2, 8] = [9, -9], [9, -9]
    X[2:30, 3], X[30:, 8] = np.linspace(-1, 1, 28), np.linspace(-1, 1, N - 30)
    lift = 0.01 - np.linalg.eigvalsh(reference.moments(X, y).gram)[0]
    said = rf"by {lift:.1f} times .* responsible are (3, 8|8, 3).*method=\"calibrated\""
    with pytest.warns(lpdjax.HeavyShrinkWarning, match=said):
        lpdjax.fit_path(X, None, y)
    assert lpdjax.fit_path(X, None, y, method="floored").shrinkage.lift < lift / 10
