import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax._input.arguments import progress_bar
from lpdjax._input.resampling import read_seed
from lpdjax._resample.bounds import complete_triple, error_bound
from lpdjax._resample.draws import Draws, bootstrap_sample, half_sample
from lpdjax._running.jobs import Batching, run_jobs
from tests.samples import SIGNALS, N, complete, gappy

ONES = np.ones(N, np.float32)


def draws(sample, count, key=None):
    return np.array(
        [sample(Draws(read_seed(key)), np.int32(index), ONES) for index in range(count)]
    )


def test_the_bounds_match_the_r_package_stabs():
    for assumption, expected in [
        ("none", [0.05, 1.25, 5]),
        ("unimodal", [0.02631579, 0.6578947, 2.631579]),
    ]:
        assert_allclose(
            [error_bound(q, 0.6, 100, 50, assumption) for q in (1, 5, 10)], expected, rtol=1e-6
        )
    assert complete_triple(None, 0.6, 0.2, 200, 50, "unimodal")[0] == 3
    assert complete_triple(7, None, 0.2, 200, 50, "unimodal")[1] == 0.81


def test_half_samples_come_in_complementary_pairs():
    halves = draws(half_sample, 6)
    assert np.all(halves[::2] + halves[1::2] == 1)
    assert np.all(halves.sum(axis=1) == N // 2)
    assert len(np.unique(halves, axis=0)) == 6


def test_bootstrap_weights_are_multinomial():
    weights = draws(bootstrap_sample, 400)
    assert np.all(weights.sum(axis=1) == N)
    assert_allclose(weights.mean(axis=0), 1, atol=0.2)
    assert_allclose(np.mean(weights == 0), (1 - 1 / N) ** N, atol=0.01)


@pytest.mark.parametrize("method", ["lpd", lpdjax.Calibrated(refill=True)])
def test_bolasso_equals_a_loop_over_the_same_weights(method):
    X, y = gappy()
    found = lpdjax.bolasso(X, None, y, 3, 10, method=method)
    paths = np.array(
        [
            lpdjax.fit_path(X, None, y, weights=weights, lambdas=found.lambdas, method=method).coef
            for weights in draws(bootstrap_sample, 10, 3)
        ]
    )
    assert found.lam == lpdjax.cv_path(X, None, y, key=3, method=method).lambda_min
    assert_allclose(found.coefs, paths[:, np.argmax(found.lambdas == found.lam)], atol=1e-5)
    assert_allclose(found.path_frequency, np.mean(paths != 0, axis=0), atol=1e-6)
    assert np.array_equal(found.selected, np.count_nonzero(found.coefs, axis=0) >= 9)


@pytest.mark.parametrize("method", ["lpd", "floored", "mean"])
def test_stability_counts_the_first_q_columns_whatever_their_signs(method):
    X, y = gappy()
    # On so coarse a grid, supports jump past q.
    options = {"lambda_min_ratio": 1e-20, "method": method}
    found = lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, n_pairs=5, **options)
    supports = []
    for weights in draws(half_sample, 10):
        coef = np.asarray(lpdjax.fit_path(X, None, y, weights=weights, **options).coef)
        past = np.argmax(np.count_nonzero(coef, axis=1) > 3)
        own = X[weights > 0]
        spread = np.nanstd(own, axis=0) * np.mean(own == own, axis=0) ** (0.5 * (method == "mean"))
        sizes = np.where(coef[past - 1] != 0, np.inf, np.abs(coef[past]) * spread)
        supports.append(np.isin(np.arange(len(sizes)), np.argsort(-sizes)[:3]))
    assert_allclose(found.frequency, np.mean(supports, axis=0), atol=1e-6)
    assert found.frequency[4] > 0  # a negative coefficient
    assert found.frequency.sum() == pytest.approx(3)


def test_the_chunk_size_and_the_count_do_not_change_a_replicate():
    X, y = gappy()
    threads, chunks = (
        lpdjax.bolasso(X, None, y, 1, n, lambdas=[0.3], chunk_size=size)
        for n, size in ((10, None), (7, 3))
    )
    assert_allclose(chunks.coefs, threads.coefs[:7], atol=1e-3)
    assert not np.allclose(
        lpdjax.bolasso(X, None, y, 2, 10, lam=0.3).coefs, threads.coefs, atol=0.1
    )


def test_false_selections_stay_below_the_bound_and_signals_are_found():
    false, true = [], []
    for seed in range(8):
        X, y = gappy(200, 60, seed, missing=0.15)
        result = lpdjax.stability_selection(X, None, y, seed, cutoff=0.75, pfer=1, n_pairs=25)
        true.append(np.isin(SIGNALS, result.columns).sum())
        false.append(len(result.columns) - true[-1])
    assert (result.q, result.pfer) == (5, pytest.approx(25 / 30))
    assert np.mean(false) < result.pfer
    assert np.mean(true) > 2.5


def test_the_cutoff_changes_without_a_refit():
    X, y = gappy()
    low, high = (
        lpdjax.stability_selection(X, None, y, q=3, cutoff=cutoff) for cutoff in (0.6, 0.9)
    )
    moved = low.with_cutoff(0.9)
    assert (moved.columns, moved.pfer, moved.cutoff) == (high.columns, high.pfer, 0.9)
    assert len(low.columns) > len(high.columns)
    assert moved.bounds["unimodal"] < moved.bounds["none"] == moved.pfer


def test_a_run_that_selects_nothing_says_what_it_saw():
    X, y = gappy()
    said = r"q=3, cutoff=1, at most 0.75 false .* top frequencies are \d+ \(0\.\d\d\)"
    with pytest.warns(lpdjax.DataWarning, match=said):
        result = lpdjax.stability_selection(X, None, y[::-1], q=3, cutoff=1)
    assert "nearest" in repr(result)


def test_failed_replicates_are_counted_and_reported():
    X, y = gappy()
    with pytest.warns(lpdjax.ConvergenceWarning) as caught:
        result = lpdjax.bolasso(X, None, y, n_boot=10, lam=0.01, max_iter=2)
    assert result.n_failed == 10
    assert any("10 of 10 replicates" in str(warning.message) for warning in caught)
    with pytest.warns(lpdjax.ConvergenceWarning, match="half-samples"):
        assert lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, max_iter=1).n_failed > 0


def test_the_residual_bootstrap_has_the_spread_of_least_squares():
    X, y = complete()
    result = lpdjax.bolasso(X, None, y, n_boot=400, lam=0.0, bootstrap="residual", threshold=0.5)
    design = np.c_[X, np.ones(N)]
    kept = np.where(np.isin(range(12), SIGNALS), np.linalg.lstsq(design, y)[0][:-1], 0)
    se = np.std(y - X @ kept) * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))[:-1]
    assert np.all(np.abs(result.coefs.mean(axis=0) - kept) < 4 * se / np.sqrt(400))
    assert_allclose(result.coefs.std(axis=0), se, rtol=0.15)


@pytest.mark.parametrize("method", ["lpd", "mean", "calibrated"])
def test_the_residual_bootstrap_finds_signals_through_gaps(method):
    X, y = gappy(200, 60, missing=0.15)
    result = lpdjax.bolasso(X, None, y, n_boot=30, lam=0.15, bootstrap="residual", method=method)
    assert result.columns == SIGNALS


def test_ctrl_c_stops_the_remaining_jobs():
    started = []

    def job(_, index):
        started.append(index)
        if index == 3:
            raise KeyboardInterrupt
        return np.zeros(1)

    with pytest.raises(KeyboardInterrupt):
        run_jobs(job, None, np.arange(10_000), Batching())
    assert len(started) < 1000


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    clock = iter(range(0, 1000, 10))
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    with progress_bar(4, "fold") as advance:
        advance(2)
    assert ("2/4" in stream.getvalue()) == bool(stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 3, "cutoff": 0.5}, r"cutoff must be in \(0.5, 1\]"),
        ({"q": 3}, "exactly two"),
        ({"q": 3, "cutoff": 0.7, "pfer": 1}, "exactly two"),
        ({"q": 13, "cutoff": 0.7}, "at most the number of columns"),
        ({"cutoff": 0.6, "pfer": 0.01}, "Even q=1"),
        ({"q": 9, "pfer": 1}, "Even cutoff=1"),
        ({"q": 6, "cutoff": 0.55, "assumption": "unimodal"}, "needs a cutoff above"),
    ],
)
def test_bad_settings_are_named(options, message):
    X, y = gappy()
    with pytest.raises(ValueError, match=message):
        lpdjax.stability_selection(X, None, y, **options)


def test_signals_that_enter_together_are_not_lost():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 12))
    found = lpdjax.stability_selection(X, None, X[:, :6].sum(axis=1), q=5, cutoff=0.6, n_pairs=3)
    assert found.frequency[:6].sum() == pytest.approx(5)


def test_a_group_larger_than_q_is_named():
    X, y = gappy()
    penalty = lpdjax.GroupLasso(["big"] * 5 + list("abcdefg"))
    with pytest.warns(lpdjax.DataWarning, match=r"q=4 .* big \(5 columns\)"):
        found = lpdjax.stability_selection(X, None, y, q=4, cutoff=0.6, n_pairs=2, penalty=penalty)
    assert not found.frequency[:5].any()
    with pytest.warns(lpdjax.DataWarning, match="1 unpenalised column, which leaves no room"):
        lpdjax.stability_selection(
            X, None, y, q=1, cutoff=1, n_pairs=1, penalty=lpdjax.Lasso({0: 0})
        )


def test_groups_are_drawn_whole():
    groups = Draws(read_seed(0), np.arange(N, dtype=np.int32) // 3)
    for sample, total in ((half_sample, N // 2), (bootstrap_sample, N)):
        weights = sample(groups, np.int32(1), ONES)
        assert weights.sum() == total and not np.ptp(weights.reshape(-1, 3), axis=1).any()


def test_groups_keep_the_bound_on_repeated_measurements():
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(30), 6)
    X = rng.normal(size=(30, 100))[patient] + 0.1 * rng.normal(size=(180, 100))
    y, options = rng.normal(size=30)[patient], {"cutoff": 0.75, "pfer": 1, "n_pairs": 10}
    assert lpdjax.stability_selection(X, None, y, **options).selected.sum() > 2
    assert lpdjax.stability_selection(X, None, y, groups=patient, **options).selected.sum() <= 1
    with pytest.raises(ValueError, match="independent rows"):
        lpdjax.bolasso(X, None, y, bootstrap="residual", groups=patient)


def test_a_response_of_one_column_is_one_response():
    X, y = gappy()
    found, expected = (lpdjax.bolasso(X, None, v, n_boot=3, lambdas=[0.3]) for v in (y[:, None], y))
    assert np.array_equal(found.coefs, expected.coefs)
