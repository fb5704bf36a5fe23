"""The quick spellings of products and table passes, against the plain ones."""

import jax
import numpy as np
import pytest

from lpdjax._running import linalg
from lpdjax._running.arrays import column_range, zeroed_unless
from lpdjax._running.threads import blas_has_one_thread, blas_threads_shared, cpu_count


@pytest.mark.parametrize(("k", "n", "p"), [(8, 300, 1001), (2, 900, 1000), (16, 125, 900)])
def test_a_worker_multiplies_by_strips(k, n, p, monkeypatch):
    rng, calls, by_strips = np.random.default_rng(0), [], linalg._by_strips
    monkeypatch.setattr(linalg, "_by_strips", lambda *both: calls.append(1) or by_strips(*both))
    vectors, rows = rng.normal(size=(k, n)), rng.normal(size=(p, n))
    wide, square = rng.normal(size=(k, p)), rows @ rows.T
    with blas_threads_shared(cpu_count()):
        products = linalg.matmul(vectors, rows.T), linalg.symmetric_product(wide, square)
    assert len(calls) == 2
    assert not blas_has_one_thread()
    np.testing.assert_allclose(products[0], vectors @ rows.T, atol=1e-9)
    np.testing.assert_allclose(products[1], wide @ square, atol=1e-8)


@pytest.mark.parametrize("size", [17, 32, 650])
def test_a_repeated_product_is_the_plain_one(size):
    rng = np.random.default_rng(0)
    half, vectors = (rng.normal(size=(rows, size)).astype(np.float32) for rows in (size, 3))

    def product(matrix, vectors):
        return linalg.repeated_product(matrix)(vectors)

    for run in (product, jax.jit(product)):
        np.testing.assert_allclose(
            run(half + half.T, vectors), vectors @ (half + half.T), atol=1e-3
        )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", ["C", "F"])
def test_zeroing_clears_any_value(dtype, order):
    values = np.array([[np.nan, -np.inf, -1.5], [np.nan, np.inf, -1.5]], dtype, order=order)
    kept = np.array([[False], [True]])
    expected = np.where(kept, values, 0)
    np.testing.assert_array_equal(zeroed_unless(kept, values), expected, strict=True)


@pytest.mark.parametrize("run", [column_range, jax.jit(column_range)])
def test_a_range_reads_only_the_flagged_rows_numbers(run):
    table = np.array([[1, np.nan, np.nan], [-9, 9, 9], [3, -2, np.nan]], np.float32)
    low, high = run(table, np.array([True, False, True]))
    np.testing.assert_array_equal(low, [1, -2, np.inf])
    np.testing.assert_array_equal(high, [3, -2, -np.inf])
    assert np.isposinf(run(table, np.zeros(3, bool))[0]).all()
