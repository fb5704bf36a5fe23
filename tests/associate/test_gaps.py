"""What missing values say, and what they must not."""

import numpy as np
import pytest

import lpdjax
from lpdjax import DataWarning


def study(n, shift=0.0, changed=100, p=1000, seed=0):
    """Two classes of n rows. With a limit at 0, a third of the table is missing."""
    rng = np.random.default_rng(seed)
    y = np.arange(2 * n) % 2
    x = rng.normal(0.8, 1.5, p) + rng.normal(size=(2 * n, p))
    x[:, :changed] += shift * (y[:, None] - 0.5)
    return rng, x, y


def two_classes(x, mask, y, **options):
    return lpdjax.associate(x, mask, y, family="binomial", **options)


def test_gaps_under_a_limit_add_discoveries_and_undo_the_bias():
    _, x, y = study(15, shift=1.5)
    found = two_classes(x, x > 0, y)
    assert found.rho > 0.9
    gappy = np.flatnonzero((found.n_seen[:100] > 6) & (found.n_seen[:100] < 26))
    seen = np.ma.masked_less(x[:, gappy], 0)
    assert np.mean(seen[y == 1].mean(axis=0) - seen[y == 0].mean(axis=0)) < 0.9
    assert np.mean(found.effect[gappy]) == pytest.approx(1.5, abs=0.2)
    assert np.mean((found.lower[gappy] < 1.5) & (found.upper[gappy] > 1.5)) > 0.88
    assert np.mean(found.q_value[gappy] <= 0.05) > 0.6
    assert 10 * np.sum(found.q_value[100:] <= 0.05) <= np.sum(found.q_value <= 0.05)
    assert {"level", "both", "detection"} <= set(found.evidence[:100])


@pytest.mark.parametrize(("noise", "rho"), [(0, 1), (1, 0.71)])
def test_rho_is_learned(noise, rho):
    rng, x, y = study(30)
    found = two_classes(x, x + noise * rng.normal(size=x.shape) > 0, y)
    assert found.rho == pytest.approx(rho, abs=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_of_each_columns_own_is_recognised(seed):
    rng, x, y = study(20, p=200, seed=seed)
    x += rng.normal(size=(40, 1)) * rng.normal(size=200)
    assert two_classes(x, x > np.quantile(x, 0.3, axis=0), y).rho > 0.7


def test_random_gaps_count_for_nothing_even_if_one_class_has_more():
    rng, x, y = study(20)
    mask = rng.random(x.shape) > 0.2
    mask[y == 1, :100] &= rng.random((20, 100)) > 0.7
    mask[y == 1, 0] = False
    found = two_classes(x, mask, y)
    assert found.rho == 0 and set(found.evidence) == {"level", ""}
    assert np.nanmin(found.q_value) > 0.05
    assert np.isnan(found.p_value[0]) and "one class only" in found.notes[0]


def test_a_few_columns_absent_from_a_class_are_found_with_open_intervals():
    _, x, y = study(12)
    x[:, :10] = np.where(y[:, None], -5, 4 + x[:, :10] - x[:, :10].mean(axis=0))
    found = two_classes(x, x > 0, y)
    assert np.all(found.p_value[:10] < 1e-4) and found.evidence[0] == "detection"
    assert found.lower[0] == -np.inf and found.effect[0] < found.upper[0] < 0


def test_three_against_three_finds_abundant_columns_that_vanish():
    hits = []
    for _, x, y in (study(3, seed=seed) for seed in range(10)):
        x[:, :50] = np.where(y[:, None], -5, x[:, :50] / 4 + 4)
        hits.append(np.asarray(two_classes(x, x > 0, y).q_value) <= 0.05)
    hits = np.array(hits)
    assert hits[:, :50].mean() > 0.8 and hits[:, 50:].sum() < 0.07 * hits.sum()


def test_a_class_of_shallower_samples_is_no_discovery():
    _, x, y = study(25)
    found = two_classes(x, x > 0.4 * y[:, None], y)
    assert np.sum((found.q_value <= 0.05) & (found.detection_share > 0.5)) == 0


def test_a_panel_that_one_batch_lacks_is_no_discovery():
    _, x, y = study(25)
    mask, batch = x > 0, (y == 1) & (np.arange(50) > 10)
    mask[batch, :40] = False
    found = two_classes(x, mask, y)
    assert found.rho > 0.9 and np.nanmin(found.q_value) > 0.05
    mask[y == 1, :40] = False
    with pytest.warns(DataWarning, match="as if a panel was not run"):
        found = two_classes(x, mask, y)
    assert np.isnan(found.p_value[:40]).all() and np.nanmin(found.q_value) > 0.05
    assert "panel was not run" in found.notes[np.argmax(found.n_seen[:40])]


def test_many_columns_that_fall_below_the_limit_are_no_panel():
    rng, x, y = study(10)
    x[:, :200] += 1 - np.outer(y, rng.uniform(2, 6, 200))
    found = two_classes(x, x > 0, y)
    absent = np.flatnonzero((found.n_seen_by_class[1, :200] == 0) & (found.n_seen[:200] > 8))
    assert len(absent) > 50 and np.all(found.q_value[absent] <= 0.05)


RESPONSES = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "binomial": lambda rng, n: np.arange(n) < max(2, n // 8),
    "multinomial": lambda rng, n: np.arange(n) % 3,
    "poisson": lambda rng, n: rng.poisson(np.exp(1 + rng.normal(size=n))),
    "cox": lambda rng, n: (rng.exponential(size=n), np.arange(n) % 4 > 0),
}


@pytest.mark.parametrize("n", [3, 30])
@pytest.mark.parametrize("family", RESPONSES)
def test_p_values_hold_their_rate_when_nothing_changes(family, n):
    rng, x, _ = study(n, p=10_000)
    p_value = lpdjax.associate(x, x > 0, RESPONSES[family](rng, 2 * n), family=family).p_value
    tested = np.asarray(p_value)[~np.isnan(p_value)]
    assert 0.025 < np.mean(tested <= 0.05) < 0.065
    assert np.mean(tested <= 0.001) < 0.002


@pytest.mark.parametrize("design", ["pairs", "clusters", "both", "weights", "covariate"])
def test_they_hold_it_in_each_design_which_still_finds_changes(design):
    rng, x, y = study(24, shift=2.5, p=3000)
    rows, options = np.arange(48), {}
    groups = {
        "pairs": rows // 2,
        "clusters": rows % 12,
        "both": np.where(rows < 24, rows // 2, 12 + rows % 8),
    }
    if design in groups:
        options["groups"] = groups[design]
        x += rng.normal(size=(48, 3000))[groups[design]]
    elif design == "weights":
        options["weights"] = rng.lognormal(size=48)
    else:
        age = y + rng.normal(size=48)
        x = np.c_[x + np.outer(age - 0.5, rng.normal(size=3000) / 2), 50 + age]
        options["always"] = [3000]
    p_value = np.asarray(two_classes(x, x > 0, y, **options).p_value)
    null = p_value[100:][~np.isnan(p_value[100:])]
    assert 0.025 < np.mean(null <= 0.05) < 0.065
    assert np.mean(p_value[:100] <= 0.05) > 0.7


def test_a_hazard_ratio_allows_for_the_values_below_the_limit():
    rng, x, _ = study(400, p=60)
    x[:, 0] -= x[:, 0].mean()
    y = rng.exponential(np.exp(-0.5 * x[:, 0])), np.ones(800, bool)
    found = lpdjax.associate(x, x > 0, y, family="cox")
    assert found.lower[0] < np.exp(0.5) < found.upper[0] < 1.35 * found.lower[0]
