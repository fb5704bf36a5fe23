"""Sums, chunked reading and wide tables."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests import reference
from tests.samples import N, P, gappy, wide


def in_chunks(X, y, weights, **options):
    first, second, third = (slice(0, 7), slice(7, 30), slice(30, None))
    sums = lpdjax.Sums.of(X[first], None, y[first], weights=weights[first], **options)
    other = lpdjax.Sums.of(X[third], None, y[third], weights=weights[third], **options)
    return other.merge(sums.update(X[second], None, y[second], weights=weights[second]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"missing_y": "ipw"},
        {"method": "mean"},
        {"method": "floored"},
        {"fit_intercept": False, "standardize": False},
        {"probabilities": "independent"},
    ],
    ids=str,
)
def test_chunks_equal_the_one_shot_fit(x64, options):
    X, y = gappy()
    X[:, 0] += np.arange(N)  # so that the centre drifts
    X[:30, 2], y[::7], weights = np.nan, np.nan, np.arange(N) % 3 / 2
    expected, options = (
        lpdjax.fit_path(X, None, y, weights=weights, tol=1e-11, **options),
        dict(options),
    )
    sums = in_chunks(X, y, weights, missing_y=options.pop("missing_y", "drop"))
    found = sums.fit(tol=1e-11, **options)
    assert_allclose(found.coef, expected.coef, atol=1e-6)
    assert_allclose(found.intercept, expected.intercept, atol=1e-5)
    assert found.n_rows == expected.n_rows


def test_float32_chunks_keep_a_column_far_from_zero():
    X, y = gappy()
    moved = X + np.where(np.arange(P) == 1, 1e9, 0)
    moved[:7, 1] = X[:7, 1] = np.nan
    found, expected = in_chunks(moved, y, np.ones(N)).fit(), lpdjax.fit_path(X, None, y)
    assert_allclose(found.coef[:25], expected.coef[:25], atol=1e-3)
    rows = np.nan_to_num(X)
    assert_allclose(
        found.predict(rows + 1e9 * (np.arange(P) == 1))[:, :25],
        expected.predict(rows)[:, :25],
        atol=5e-3,
    )
    assert np.corrcoef(found.predict(moved)[:, 20], expected.predict(X)[:, 20])[0, 1] > 0.9


def test_counts_stay_exact_past_two_to_the_24():
    X, y = gappy()
    one = many = lpdjax.Sums.of(X, None, y)
    for _ in range(24):
        many = many.merge(many)
    for _ in range(3):
        many = many.merge(one)
    seen = (~np.isnan(X)).astype(int)
    assert many.n_rows == N * (2**24 + 3)
    assert np.array_equal(many.pair_counts, (2**24 + 3) * (seen.T @ seen))
    assert_allclose(many.fit().coef[:25], one.fit().coef[:25], atol=1e-3)


def test_a_warm_start_gives_the_same_path_in_fewer_steps():
    X, y = gappy()
    sums = lpdjax.Sums.of(X, None, y)
    cold = sums.fit()
    warm = sums.fit(warm_start=cold)
    assert_allclose(warm.coef, cold.coef, atol=1e-2)
    assert 4 * warm.n_iter.sum() < cold.n_iter.sum()


def test_sums_update_under_jit():
    X, y = gappy()
    update = jax.jit(lambda sums, X, y: sums.update(X, None, y))
    sums = update(lpdjax.Sums.of(X[:30], None, y[:30]), X[30:], y[30:])
    assert_allclose(sums.fit().coef[:25], lpdjax.fit_path(X, None, y).coef[:25], atol=1e-3)


def test_a_memory_map_is_read_in_chunks(tmp_path, monkeypatch):
    X, y = gappy(300)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    expected = lpdjax.fit_path(X, None, y)
    monkeypatch.setattr("lpdjax._input.chunks._CHUNK_CELLS", 2 * 64 * P)
    monkeypatch.setattr("lpdjax._input.data.Data.rows", None)
    found = lpdjax.fit_path(mapped, None, np.c_[y, -y])
    assert_allclose(found.coef, np.stack([expected.coef, -expected.coef]), atol=1e-3)
    assert_allclose(found.predict(X)[0], expected.predict(X), atol=5e-3)
    X[200, 3] = np.inf
    np.save(tmp_path / "bad.npy", X)
    with pytest.raises(ValueError, match="row 200, column 3"):
        lpdjax.fit_path(np.load(tmp_path / "bad.npy", mmap_mode="r"), None, y)


def test_sums_that_do_not_belong_together_are_refused():
    X, y = gappy()
    sums = lpdjax.Sums.of(X, None, y)
    with pytest.raises(ValueError, match="12 columns, but the new rows have 3"):
        sums.update(X[:, :3], None, y)
    with pytest.raises(ValueError, match="different missing_y"):
        sums.merge(lpdjax.Sums.of(X, None, y, missing_y="ipw"))
    with pytest.raises(ValueError, match="sums no longer hold"):
        sums.fit(method="calibrated")
    with pytest.raises(ValueError, match="at least 2 rows"):
        lpdjax.Sums.of(X[:1], None, y[:1]).fit()


def test_independent_gaps_solve_the_problem_of_the_matrix_they_never_form():
    X, y = wide()
    path = lpdjax.fit_path(X, None, y, probabilities="independent")
    shares = np.mean(~np.isnan(X), axis=0)
    z = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    gram = z.T @ z / len(y) / (np.outer(shares, shares) + np.diag(shares - shares**2))
    rho, beta = (y - y.mean()) @ z / len(y) / shares, np.asarray(path.coef) * np.nanstd(X, axis=0)
    shrunk = float(path.shrinkage.alpha) * gram + float(path.shrinkage.ridge) * np.eye(400)
    lambdas = np.asarray(path.lambdas, float)[:, None]
    assert_allclose(shrunk, reference.shrink(gram), atol=1e-3)
    assert reference.violation(beta @ shrunk - rho, beta, lambdas) <= 1e-4 * lambdas[0]


def test_a_wide_fit_holds_no_square_matrix():
    shapes = jax.ShapeDtypeStruct((50, 20_011), np.float32), jax.ShapeDtypeStruct((50,), np.float32)
    program = jax.jit(lambda X, y: lpdjax.fit_path(X, None, y, probabilities="independent").coef)
    text = program.lower(*shapes).as_text()
    assert "20011x50x" in text
    assert "20011x20011x" not in text
