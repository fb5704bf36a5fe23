import jax
import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import f1_score, roc_curve

from lpdjax import simulate

LARGE = {"n": 20_000, "p": 10, "sparsity": 0.3, "theta": 0.7, "correlation": 0.3, "noise": 2}


def test_the_complete_data_follow_the_design():
    sample = jax.device_get(simulate.draw(0, **LARGE))
    assert sorted(sample.beta) == [0] * 7 + [1] * 3
    np.testing.assert_allclose(np.cov(sample.X.T), 0.3 + 0.7 * np.eye(10), atol=0.04)
    assert np.std(sample.complete_y - sample.X @ sample.beta) == pytest.approx(2, abs=0.04)
    seen = np.isfinite(sample.y)
    assert seen.mean() == pytest.approx(0.7, abs=0.015)
    assert abs(np.corrcoef(seen, sample.complete_y)[0, 1]) < 0.03
    np.testing.assert_array_equal(sample.y[seen], sample.complete_y[seen])


@pytest.mark.parametrize(
    ("mechanism", "causes"), [("MCAR", None), ("MAR", [0, 3, 6]), ("MNAR", [2, 5, 8])]
)
def test_each_mechanism_hides_every_third_column(mechanism, causes):
    sample = jax.device_get(simulate.draw(0, **LARGE, mechanism=mechanism))
    gappy = sample.mask[:, [2, 5, 8]]
    assert np.delete(sample.mask, [2, 5, 8], axis=1).all()
    np.testing.assert_allclose(gappy.mean(axis=0), 0.7, atol=0.015)
    np.testing.assert_array_equal(sample.X, simulate.draw(0, **LARGE).X)
    if causes:
        np.testing.assert_array_equal(gappy, sample.X[:, causes] >= norm.ppf(0.3))
    else:
        assert np.abs(np.corrcoef(gappy.T, sample.X.T) - np.eye(13))[:3].max() < 0.03


def test_vmap_over_keys_and_theta_matches_single_draws(x64):
    def draw(key, theta):
        return simulate.draw(key, n=20, p=40, theta=theta)

    keys, thetas = jax.random.split(jax.random.key(0), 2), np.array([0.5, 1])
    batched = jax.jit(jax.vmap(draw))
    samples = batched(keys, thetas)
    assert samples.X.dtype == np.float64
    np.testing.assert_allclose(samples.y[0], draw(keys[0], 0.5).y)
    assert samples.mask[1].all()
    assert (samples.beta[0] != samples.beta[1]).any()
    assert jax.export.export(jax.jit(lambda k: draw(k, 0.5).X), platforms=["cuda"])(keys[0])


@pytest.mark.parametrize("max_fpr", [0.2, 1])
def test_metrics_match_their_definitions(max_fpr):
    rng = np.random.default_rng(0)
    beta = (np.arange(40) < 8) * 1.0
    estimate = beta + rng.normal(size=40)
    strength = np.abs(estimate)
    path = np.where(strength >= np.sort(strength)[::-1, None], estimate, 0)
    coef, error = path[12], path[12] - beta
    found = simulate.metrics(coef, rng.permutation(path), beta, correlation=0.4, max_fpr=max_fpr)
    fpr, tpr, _ = roc_curve(beta, strength)
    expected = {
        "pe": error @ (0.4 + 0.6 * np.eye(40)) @ error,
        "mse": error @ error,
        "pauc": np.diff(np.minimum(fpr, max_fpr)) @ tpr[:-1] / max_fpr,
        "f1": f1_score(beta, coef != 0),
        "tp": np.count_nonzero(coef[:8]),
        "fp": np.count_nonzero(coef[8:]),
    }
    assert jax.tree.map(float, vars(found)) == pytest.approx(expected, 1e-5)


def test_an_empty_fit_scores_zero_and_a_failed_one_nan():
    coef = np.array([[0, 0, 0], [np.nan, 0, 0]])
    found = jax.vmap(lambda own: simulate.metrics(own, own[None], [1, 0, 0]))(coef)
    assert (found.f1[0], found.pauc[0], found.pe[0]) == (0, 0, 1)
    assert all(np.isnan(values[1]) for values in vars(found).values())


@pytest.mark.parametrize(
    "bad",
    [
        {"mechanism": "mar"},
        {"theta": 0},
        {"sparsity": 2},
        {"correlation": 1},
        {"noise": -1},
        {"n": 0},
    ],
)
def test_a_bad_option_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        simulate.draw(0, **bad)


def test_metrics_refuse_mismatched_shapes():
    with pytest.raises(ValueError, match="must have shape"):
        simulate.metrics(np.ones(3), np.ones(3), np.ones(3))
