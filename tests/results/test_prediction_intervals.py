import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from benchmarks.accuracy import sharing
from lpdjax._results.new_rows import gap_variances
from tests.samples import N, P, complete, gappy, wide

SHORT = {"n_lambdas": 12, "lambda_min_ratio": 0.02}


@pytest.mark.parametrize("table", [gappy, wide])
def test_a_rows_variance_is_that_of_the_conditional_normal(table):
    X, y = table()
    filler = lpdjax.fit_path(X, None, y, method="calibrated", lambdas=[1.0])._filler()
    rng, p = np.random.default_rng(0), X.shape[1]
    coef, gaps = rng.normal(size=p), rng.random((5, p)) < np.linspace(0, 1, 5)[:, None]
    covariance = np.asarray(filler.covariance.dense(), float) + float(filler.ridge) * np.eye(p)
    effects = coef * np.asarray(filler.scaling.scale) / np.sqrt(np.diag(covariance))
    expected = []
    for m in gaps:
        given = covariance[m][:, ~m] @ np.linalg.solve(covariance[~m][:, ~m], covariance[~m][:, m])
        expected.append(effects[m] @ (covariance[m][:, m] - given) @ effects[m])
    assert_allclose(gap_variances(gaps, coef, filler), expected, rtol=2e-3)


def test_complete_rows_get_the_conformal_quantile_of_the_held_out_errors():
    (X, y), labels = complete(), np.arange(N) % 3
    cv = lpdjax.cv_path(X, None, y, labels, **SHORT)
    errors = []
    for held in (labels == fold for fold in range(3)):
        own = lpdjax.fit_path(X[~held], None, y[~held], lambdas=[cv.lambda_min])
        errors.extend(np.abs(y[held] - np.asarray(own.predict(X[held]))[:, 0]))
    lower, upper = cv.predict_interval(X, level=0.8)
    assert_allclose((upper - lower) / 2, np.sort(errors)[int(np.ceil(0.8 * (N + 1))) - 1], 1e-2)
    assert_allclose((upper + lower) / 2, cv.predict(X), atol=1e-4)


@pytest.mark.parametrize("method", ["lpd", "calibrated"])
def test_they_hold_whatever_a_row_lacks(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2400, 3)) @ rng.normal(size=(3, 20)) / 2 + rng.normal(size=(2400, 20))
    y = X[:, :5].sum(axis=1) + rng.normal(size=2400)
    cv = lpdjax.cv_path(X[:400], rng.random((400, 20)) > 0.1, y[:400], method=method, **SHORT)
    widths = []
    for hidden in (0, 0.3, 0.7):
        lower, upper = cv.predict_interval(X[400:], rng.random((2000, 20)) >= hidden)
        assert 0.85 < np.mean((lower <= y[400:]) & (y[400:] <= upper)) < 0.95
        widths.append(np.mean(upper - lower))
    assert widths[2] > 1.1 * widths[1] > 1.5 * widths[0]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "repeats": 2},
        {"method": "mean", "weights": np.arange(N) % 3},
        {"penalty": "relaxedlasso"},
    ],
)
def test_each_response_has_its_own_in_any_units_and_after_saving(tmp_path, options):
    (X, y), new = gappy(), gappy(seed=1)[0]
    other = np.where(np.arange(N) % 7, y[::-1], np.nan)
    cv = lpdjax.cv_path(X, None, np.c_[y, 1e3 * other + 1e9], **options, **SHORT)
    lpdjax.save(cv, tmp_path / "model.lpd")
    both = np.asarray(cv.predict_interval(new))
    assert_allclose(lpdjax.load(tmp_path / "model.lpd").predict_interval(new), both, rtol=1e-5)
    alone = lpdjax.cv_path(X, None, other, **options, **SHORT).predict_interval(new)
    assert_allclose((both[:, 1] - 1e9) / 1e3, alone, atol=0.02)


def test_a_tall_table_keeps_the_errors_of_some_rows():
    X, y = sharing.draw(9000, 6, 0)
    cv = lpdjax.cv_path(X[:6000], None, y[:6000], method="calibrated", n_lambdas=5)
    lower, upper = cv.predict_interval(X[6000:])
    assert cv._interval_basis.gaps.shape == (2000, 6)
    assert np.mean((lower <= y[6000:]) & (y[6000:] <= upper)) == pytest.approx(0.9, abs=0.025)


def test_what_has_no_interval_says_why():
    X, y = gappy()
    cv = lpdjax.cv_path(X, None, y, **SHORT)
    assert cv.predict_interval(np.zeros((0, P)))[0].shape == (0,)
    with pytest.raises(ValueError, match=r"at least 99 held-out rows, and this model had 60"):
        cv.predict_interval(X, level=0.99)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        cv.predict_interval(X, level=90)
    with pytest.raises(TypeError, match="outside jit"):
        jax.eval_shape(cv.predict_interval, X)
    with pytest.raises(ValueError, match="numeric response"):
        lpdjax.cv_path(X, None, y > 1, family="binomial", **SHORT).predict_interval(X)
