"""Which gaps can be values below a detection limit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._fill.assays import find_assays
from lpdjax._fill.detection import detection_limits


def limited(n, p, seed=0, correlation=0.4, share=0.25):
    rng = np.random.default_rng(seed)
    X = correlation**0.5 * rng.normal(size=(n, 1)) + (1 - correlation) ** 0.5 * rng.normal(
        size=(n, p)
    )
    return np.where(np.quantile(X, share, axis=0) > X, np.nan, X + 20), X


def test_only_a_measurement_that_had_low_values_is_lowered():
    rng = np.random.default_rng(0)
    X, true = limited(150, 3)
    sex, stage = rng.integers(2, size=150), rng.integers(1, 5, 150)
    others = np.c_[sex, (sex[::-1] - 0.47) / 0.3, stage, rng.normal(60, 9, 150)]
    X = np.c_[X, np.where(rng.random((150, 4)) < 0.1, np.nan, others), rng.normal(size=150)]
    y = true.sum(axis=1) + others @ [3, 1, 1, 0.1] + X[:, -1]
    penalty = lpdjax.Lasso(np.arange(8) != 6)
    path = lpdjax.fit_path(X, None, y, method="censored", penalty=penalty, lambdas=[0.01])
    assert np.asarray(path._rule.lowering).tolist() == [1, 1, 1, 0, 0, 0, 0, 0]
    rows = np.tile([20, 20, 20, 0, 1, 2, 60, 0.0], (3, 1))
    rows[:, 3] = [0, np.nan, 1]
    assert (np.diff(path.predict(rows)[:, 0]) > 0).all()


@pytest.mark.parametrize("share", [0, 0.2], ids=["otherwise complete", "with low values too"])
@pytest.mark.parametrize(("n", "p", "width"), [(100, 30, 10), (60, 400, 80), (300, 60, 25)])
def test_assays_are_found(n, p, width, share):
    X = limited(n, p, share=share)[0]
    blocks = np.zeros((n, p), bool)
    blocks[: n // 3, :width] = blocks[n // 4 : n // 2, -width:] = True
    gaps = np.isnan(X) | blocks
    low = detection_limits(np.where(gaps, np.nan, X), np.ones(n)).below(gaps)
    assert not (low & blocks).any()
    assert (low & ~blocks).sum() >= 0.75 * (gaps & ~blocks).sum()


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
@pytest.mark.parametrize("shape", [(12, 2000), (60, 12), (200, 8), (100, 300)], ids=str)
def test_a_limit_alone_makes_no_assay(shape, correlation):
    for seed in range(5):
        assert not find_assays(np.isnan(limited(*shape, seed, correlation, 0.35)[0])).any()


def test_correlated_columns_that_fall_below_a_limit_together_are_no_assay():
    for seed in range(5):
        modules = [limited(150, 8, 10 * seed + k, 0.8, 0.3)[0] for k in range(4)]
        assert not find_assays(np.isnan(np.hstack(modules))).any()


def test_an_assay_that_was_not_run_keeps_its_mean_in_training_and_in_a_saved_model(tmp_path):
    X, true = limited(150, 12)
    X[:50, :7], y = np.nan, true[:, 0] + true[:, 1]
    path = lpdjax.fit_path(X, None, y, method=lpdjax.Censored(2), lambdas=[0.02])
    lpdjax.save(path, tmp_path / "model.lpd")
    rows = np.full((2, 12), 20.0)
    rows[0, :7] = rows[1, :2] = np.nan
    not_run, undetected = np.asarray(path.predict(rows))[:, 0]
    assert abs(not_run) < 0.4 and undetected < -1.5
    assert_allclose(
        lpdjax.load(tmp_path / "model.lpd").predict(rows), path.predict(rows), atol=1e-5
    )


def test_auto_does_not_try_to_lower_what_cannot_be_low():
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(80, 6)).astype(float)
    cv = lpdjax.cv_path(X, rng.random(X.shape) > 0.2, X[:, 0], method="auto", n_lambdas=8)
    assert np.isinf(cv.candidate_scores["censored"])
