"""The sampler against the posterior, written out."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from lpdjax._sets import chains as gibbs
from lpdjax._sets.covers import cover_of


def exact_probabilities(z, y, ridge, most=4):
    """Over every list of up to `most` effects, with each one's precision integrated by sampling."""
    (n, p), rng, mass = z.shape, np.random.default_rng(0), {}
    for k in range(most + 1):
        prior = np.prod(gibbs.odds_of_one_more(np.arange(k))) / p**k
        for members in map(list, itertools.combinations(range(p), k)):
            ridges = ridge * rng.exponential(size=(4000, k))
            products = z[:, members].T @ z[:, members] + ridges[:, :, None] * np.eye(k)
            u = np.broadcast_to(z[:, members].T @ y, (4000, k))[:, :, None]
            rss = y @ y - np.sum(u * np.linalg.solve(products, u), axis=(1, 2))
            factors = np.sqrt(ridges.prod(axis=1) / np.linalg.det(products)) * (rss / (y @ y)) ** (
                -n / 2
            )
            mass[tuple(members)] = prior * math.factorial(k) * factors.mean()
    return [sum(v for s, v in mass.items() if j in s) / sum(mass.values()) for j in range(p)]


def test_the_chains_sample_the_posterior(monkeypatch):
    monkeypatch.setattr(gibbs, "MOST_EFFECTS", 4)
    rng = np.random.default_rng(3)
    z = rng.normal(size=(25, 4)) + rng.normal(size=(25, 1))
    y = 0.4 * z[:, 0] + rng.normal(size=25)
    table, log_prior = np.c_[z, y], np.r_[np.full(4, -np.log(4)), -np.inf]
    regression = gibbs.NormalEquations(table.T @ table, log_prior, np.array(10.0), np.array(25.0))
    chains = gibbs.started(regression, np.full((16, 4), 4, np.int32), np.zeros((16, 4)))
    visits = np.zeros(4)
    for _ in range(4000):
        dice = gibbs.dice_of(rng.random((gibbs.N_UNIFORMS, 16, 1)))
        chains = gibbs.step(chains, regression, np.array(1 / 3), dice)
        visits += (chains.members[:, :, None] == np.arange(4)).any(axis=1).mean(axis=0) / 4000
    np.testing.assert_allclose(visits, exact_probabilities(z, y, 10), atol=0.02)


def test_the_dice_have_their_laws():
    dice = gibbs.dice_of(np.random.default_rng(0).random((gibbs.N_UNIFORMS, 5000)))
    for values, law in zip(dice, ["uniform"] * 3 + ["expon"] + ["norm"] * 3, strict=True):
        assert stats.kstest(values, law).pvalue > 1e-3
    assert np.abs(np.corrcoef(dice) - np.eye(7)).max() < 0.06


def test_the_likeliest_member_leads_even_if_a_hub_joined_the_set_up():
    draws = np.zeros((100, 3))
    draws[:50, 0] = draws[50:90, 1] = draws[90:, 2] = 1
    rows = np.array([[1, 0, 0.6], [0, 1, 0.8]])
    cover = cover_of(draws, rows, np.array(0.95))
    assert cover.lead.tolist() == [0, 0, 0] and cover.correlation.tolist() == [1, 0, 0.6]


def test_a_set_takes_the_alike_columns_that_cover_the_most_new_draws():
    draws = np.zeros((100, 6))
    draws[:60, 0] = draws[:40, 1] = draws[60:96, 2] = 1  # column 1 adds nothing to column 0
    draws[:70, 3] = draws[70:, 4] = 1  # together sure, but unlike
    rows = np.eye(6)
    rows[:, 1], rows[:, 2] = [0.8, 0.6, 0, 0, 0, 0], [-0.6, 0, 0.8, 0, 0, 0]
    cover = cover_of(draws, rows, np.array(0.95))
    assert cover.lead.tolist() == [0, -1, 0, -1, -1, -1]
    assert (cover.coverage[2], cover.correlation[2]) == pytest.approx((0.96, -0.6))
    assert np.all(cover_of(draws, rows, np.array(0.97)).lead == -1)
