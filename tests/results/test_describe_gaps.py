import io

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import plot


def scattered(n=120, p=300, missing=0.2, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random((n, p)) < missing, np.nan, rng.normal(size=(n, p)))


def below_a_limit():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 200)) + rng.normal(20, 2, 200)
    return np.where(X < 18, np.nan, X)


def test_the_figures_are_those_of_pandas():
    X = pd.DataFrame(below_a_limit()).add_prefix("x")
    gaps, shares = lpdjax.describe_gaps(X), X.isna().mean()
    seen = X.dropna(axis=1, how="all").notna().to_numpy(int)
    assert gaps.names == tuple(X.columns)
    assert gaps.missing == pytest.approx(shares.mean())
    assert_allclose(gaps.by_column, shares)
    assert_allclose(gaps.by_row, X.isna().mean(axis=1))
    assert_allclose(gaps.means, X.mean())
    assert gaps.never_together == np.sum(seen.T @ seen == 0) / 2 > 0
    assert gaps.abundance_correlation == pytest.approx(X.mean().corr(shares, method="spearman"))
    assert "as under a detection limit" in repr(gaps)
    assert f"most gaps: {shares.idxmax()} " in repr(gaps)


def test_what_is_under_the_mask_is_not_read():
    X = scattered()
    masked = lpdjax.describe_gaps(np.nan_to_num(X, nan=np.inf), ~np.isnan(X))
    assert repr(masked) == repr(lpdjax.describe_gaps(X))


def test_blocks_are_found_among_scattered_gaps():
    X = scattered()
    X[60:80, 20:90] = X[:30, :40] = np.nan
    gaps = lpdjax.describe_gaps(X)
    found = [(block.rows.tolist(), block.columns.tolist()) for block in gaps.blocks]
    assert found == [([*range(60, 80)], [*range(20, 90)]), ([*range(30)], [*range(40)])]
    assert "20 rows lack 70 columns" in repr(gaps)


@pytest.mark.parametrize("missing", [0.02, 0.3, 0.9])
@pytest.mark.parametrize("shape", [(20, 1000), (2000, 15), (120, 300)])
def test_random_gaps_show_no_block_and_no_limit(shape, missing):
    gaps = lpdjax.describe_gaps(scattered(*shape, missing))
    assert gaps.blocks == ()
    assert "detection limit" not in repr(gaps)


def test_complete_and_empty_tables_print_and_bad_ones_are_refused():
    assert repr(lpdjax.describe_gaps([[1.0]])) == "Gaps: 1 row x 1 column, none missing"
    assert "100.0% missing" in repr(lpdjax.describe_gaps(np.full((3, 2), np.nan)))
    with pytest.raises(ValueError, match="no rows"):
        lpdjax.describe_gaps(np.ones((0, 2)))
    with pytest.raises(ValueError, match="infinite at row 0, column 1"):
        lpdjax.describe_gaps([[1, -np.inf]])
    with pytest.raises(TypeError, match="outside jit"):
        jax.eval_shape(lpdjax.describe_gaps, np.ones((3, 2)))


def test_the_plot_has_a_point_for_each_observed_column_and_a_falling_trend():
    X, figure = below_a_limit(), Figure()
    ax = plot.abundance(lpdjax.describe_gaps(X), ax=figure.add_subplot())
    X = X[:, ~np.isnan(X).all(axis=0)]
    points = np.column_stack([np.nanmean(X, axis=0), np.isnan(X).mean(axis=0)])
    assert_allclose(ax.collections[0].get_offsets(), points[np.argsort(points[:, 0])])
    assert np.all(np.diff(ax.lines[0].get_ydata()) <= 0)
    plot.abundance(np.full((3, 2), np.nan), ax=figure.add_subplot())
    figure.savefig(io.BytesIO(), format="png")


def test_crimes_block_and_csfs_limit_are_seen(real):
    (block,) = lpdjax.describe_gaps(real.crime()[0]).blocks
    assert (len(block.rows), len(block.columns)) == (1675, 22)
    csf = lpdjax.describe_gaps(real.csf()[0])
    assert csf.never_together == 4184
    assert "as under a detection limit" in repr(csf)


def test_an_assay_that_was_not_run_is_named_and_is_no_detection_limit():
    X = scattered(missing=0.05)
    X[:, :100] += 20
    X[:50, 100:] = np.nan
    gaps = lpdjax.describe_gaps(X)
    assert [(len(each.rows), len(each.columns)) for each in gaps.assays] == [(50, 200)]
    assert "50 rows lack 200 columns" in repr(gaps) and "not run" in repr(gaps)
    assert "detection limit" not in repr(gaps)
    assert_allclose(gaps.undetected[100:], np.isnan(X[50:, 100:]).mean(axis=0))


def test_a_limit_is_still_seen_beside_an_assay_that_was_not_run():
    other = scattered(60, 40, missing=0) + 100
    other[:25] = np.nan
    gaps = lpdjax.describe_gaps(np.c_[below_a_limit(), other])
    assert len(gaps.assays) == 1 and "as under a detection limit" in repr(gaps)


def test_unknown_levels_are_no_detection_limit():
    levels = np.sign(scattered(p=30, missing=0.3, seed=1))
    gaps = lpdjax.describe_gaps(np.c_[levels, scattered(p=30, missing=0.02) + 20])
    assert np.isnan(gaps.undetected[:30]).all() and "detection limit" not in repr(gaps)
