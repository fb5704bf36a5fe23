"""What `credible_sets` finds, takes and refuses."""

import jax
import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax import ConvergenceWarning, DataWarning

N, P = 200, 30


def study(seed=0):
    """Columns 0 and 1 are near copies. The signals are 0 and 5."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(N, P)) + 0.6 * rng.normal(size=(N, 1))
    x[:, 1] = x[:, 0] + 0.02 * rng.normal(size=N)
    mask = rng.random(x.shape) > 0.15
    mask[:, 1] = mask[:, 0]
    return rng, x, mask, x[:, 0] - 0.8 * x[:, 5]


def sets_of(found):
    return sorted(map(sorted, found.sets))


RESPONSES = {
    "gaussian": lambda rng, eta: eta + rng.normal(size=N),
    "binomial": lambda rng, eta: 2 * eta + rng.logistic(size=N) > 0,
    "poisson": lambda rng, eta: rng.poisson(np.exp(1 + eta / 2)),
    "cox": lambda rng, eta: (rng.exponential(np.exp(-eta)), rng.random(N) < 0.8),
}


@pytest.mark.parametrize("family", RESPONSES)
def test_near_copies_share_a_set_and_noise_has_none(family):
    rng, x, mask, eta = study()
    found = lpdjax.credible_sets(x, mask, RESPONSES[family](rng, eta), family=family)
    assert sets_of(found) == [[0, 1], [5]] and found.converged
    size = {"binomial": 2, "poisson": 0.5}.get(family, 1)
    assert found.effect[5] == pytest.approx(-0.8 * size, rel=0.35)
    assert found.correlation[0] > 0.99 and found.coverage[0] == found.coverage[1] >= 0.95
    assert lpdjax.credible_sets(x, mask, RESPONSES[family](rng, 0 * eta), family=family).sets == []


def test_well_separated_classes_keep_their_signals():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(120, 500))
    sick = 4 * x[:, :3].sum(axis=1) + rng.logistic(size=120) > 0
    assert sets_of(lpdjax.credible_sets(x, None, sick, family="binomial")) == [[0], [1], [2]]


def test_overdispersed_counts_give_no_false_set():
    rng, x, mask, _ = study()
    y = rng.poisson(50 * np.exp(0.6 * x[:, 5] + rng.normal(size=N)))
    assert lpdjax.credible_sets(x, mask, y, family="poisson").sets == [(5,)]


def test_the_default_fill_suits_the_gaps():
    rng, x, mask, eta = study()
    y = eta + rng.normal(size=N) / 2
    assert lpdjax.credible_sets(x, mask, y).method == "calibrated"
    limited = lpdjax.credible_sets(x, x > -0.5, y)
    assert 1.5 <= limited.shift <= 2.5 and 5 in limited.lead
    assert lpdjax.credible_sets(x, x > -0.5, y, method="censored").method == "censored"
    assert lpdjax.credible_sets(x, None, y, method="auto").method == "calibrated"


def test_covariates_offsets_and_strata_take_their_share():
    rng, x, _, eta = study()
    y = eta + rng.normal(size=N)
    found = lpdjax.credible_sets(x, None, y, always=[0])
    assert found.sets == [(5,)] and found.probability[0] == 0 and found.always == (0,)
    counts = RESPONSES["poisson"](rng, eta)
    assert lpdjax.credible_sets(x, None, counts, family="poisson", offset=x[:, 0] / 2).sets == [
        (5,)
    ]
    strata = x[:, 9] > 0
    time = rng.exponential(np.exp(-3 * strata - x[:, 5]))
    assert (9,) in lpdjax.credible_sets(x, None, (time, time > 0), family="cox").sets
    assert lpdjax.credible_sets(x, None, (time, time > 0, strata), family="cox").sets == [(5,)]


def test_only_the_ratios_of_weights_count_and_copies_of_a_row_count_once():
    rng, x, _, eta = study()
    y = eta / 4 + rng.normal(size=N)
    plain = lpdjax.credible_sets(x[:100], None, y[:100]).probability
    weighted = lpdjax.credible_sets(x, None, y, weights=50.0 * (np.arange(N) < 100))
    np.testing.assert_allclose(weighted.probability, plain, atol=0.1)
    rows = np.arange(400) % 100
    np.testing.assert_allclose(
        lpdjax.credible_sets(x[rows], None, y[rows], groups=rows).probability, plain, atol=0.1
    )
    assert np.abs(lpdjax.credible_sets(x[rows], None, y[rows]).probability - plain).max() > 0.3


def test_one_key_gives_one_answer_in_any_units():
    rng, x, mask, eta = study()
    y = eta + rng.normal(size=N)
    first, again, other = (
        lpdjax.credible_sets(x, mask, y, key) for key in (1, jax.random.key(1), 2)
    )
    assert np.array_equal(first.probability, again.probability)
    assert 0 < np.abs(first.probability - other.probability).max() < 0.15
    moved = lpdjax.credible_sets(x * 10.0 ** (np.arange(P) % 7) + 1e4, mask, 1e-6 * y + 3, 1)
    np.testing.assert_allclose(moved.probability, first.probability, atol=0.02)
    assert moved.effect[5] == pytest.approx(1e-11 * float(first.effect[5]), rel=0.01)


def test_signals_are_found_among_more_columns_than_the_chains_visit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(120, 1500)).astype(np.float32)
    x[:, 1400] = x[:, 3]
    found = lpdjax.credible_sets(x, None, 30 * x[:, 3] + x[:, 900] + rng.normal(size=120) / 2)
    assert sets_of(found) == [[3, 1400], [900]] and found.probability[900] == 1


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_overwhelming_signals_with_exact_copies_survive_float32(family):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2000, 60)).astype(np.float32)
    x[:, 20:] = np.tile(x[:, :4], 10)
    eta = x[:, :4].sum(axis=1)
    y = (
        eta + 0.01 * rng.normal(size=2000)
        if family == "gaussian"
        else rng.poisson(1e4 * np.exp(eta / 3))
    )
    found = lpdjax.credible_sets(x, None, y, family=family)
    assert sorted({j % 4 for j in members}.pop() for members in found.sets) == [0, 1, 2, 3]
    assert found.n_effects < 4.5


def test_many_responses_print_briefly_and_give_a_long_frame():
    rng, x, mask, eta = study()
    X = pd.DataFrame(np.where(mask, x, np.nan)).add_prefix("p").assign(flat=1.0)
    Y = pd.DataFrame({"drug": eta + rng.normal(size=N), "placebo": rng.normal(size=N)})
    Y.loc[:19, "drug"] = np.nan
    found = lpdjax.credible_sets(X, None, Y)
    drug, frame = found["drug"], found.to_frame()
    assert found.sets == [drug.sets, []] and sets_of(drug) == [["p0", "p1"], ["p5"]]
    assert "1 of 2 responses have a set" in repr(found) and "likeliest" in repr(found[1])
    assert len(repr(drug).splitlines()) == 6
    assert list(frame.response) == ["drug"] * (P + 1) + ["placebo"] * (P + 1)
    frame = drug.to_frame()
    assert frame.set["p5"] == 1 and frame.set["p0"] == frame.set["p1"] == 2 and frame.set["p7"] == 0
    assert frame.lead["p0"] == drug.sets[1][0] and frame.probability["flat"] == 0
    assert list(frame.n_seen) == list(X[20:].count())


def test_chains_that_disagree_or_overflow_draw_a_warning():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 80))
    x[:, 0] = x[:, 1] - x[:, 2]  # with column 3, it explains y as well as 4 and 5 do
    x[:, 3] = x[:, 4] + x[:, 5] - x[:, 0]
    with pytest.warns(ConvergenceWarning, match="The chains disagree on whether"):
        found = lpdjax.credible_sets(
            x[:, [0, 3, 4, 5, *range(40, 80)]], None, x[:, 0] + x[:, 3] + x[:, 9] / 5
        )
    assert not found.converged
    with pytest.warns(ConvergenceWarning, match="More than 64 columns"):
        lpdjax.credible_sets(x, None, x[:, 1:].sum(axis=1) + rng.normal(size=400), n_draws=64)


def test_bad_calls_are_refused():
    _, x, _, eta = study()
    with pytest.warns(DataWarning, match="y or every column is constant"):
        assert lpdjax.credible_sets(x, None, np.ones(N)).sets == []
    with pytest.raises(ValueError, match="not for the multinomial family"):
        lpdjax.credible_sets(x, None, np.arange(N) % 3, family="multinomial")
    with pytest.raises(ValueError, match="cannot use LPD"):
        lpdjax.credible_sets(x, None, eta, method="lpd")
    with pytest.raises(ValueError, match="at least 6 rows"):
        lpdjax.credible_sets(x[:5], None, eta[:5])


def test_it_runs_under_jit_and_vmap_and_lowers_for_cuda():
    rng, x, mask, eta = study()
    x, ys = x.astype(np.float32), (eta + rng.normal(size=(2, N))).astype(np.float32)
    batched = jax.jit(jax.vmap(lpdjax.credible_sets, (None, None, 0, 0)))
    traced = batched.trace(x, mask, ys, jax.random.split(jax.random.key(0)))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    found = traced.lower().compile()(x, mask, ys, jax.random.split(jax.random.key(0)))
    for lane, y in enumerate(ys):
        eager = lpdjax.credible_sets(x, mask, y)
        assert sets_of(found[lane]) == sets_of(eager)
        np.testing.assert_allclose(found[lane].probability, eager.probability, atol=0.15)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_other_families_can_be_traced(family):
    rng, x, mask, eta = study()
    y = RESPONSES[family](rng, eta)
    found = jax.eval_shape(lambda x: lpdjax.credible_sets(x, mask, y, family=family), x)
    assert found.probability.shape == (P,)


def test_columns_seen_only_in_noisy_rows_make_no_sets():
    rng = np.random.default_rng(0)
    X, few = rng.normal(size=(240, 120)), np.arange(240) < 24
    X[np.ix_(~few, np.arange(120) >= 30)] = np.nan
    y = 1.2 * X[:, [0]] + rng.normal(size=(240, 4)) * np.where(few, 8, 1)[:, None]
    assert lpdjax.credible_sets(X, None, y).sets == [[(0,)]] * 4
