import jax
import numpy as np
import pytest

from lpdjax import diagnostics
from tests import reference
from tests.samples import SIGNALS, P, complete

CHOSEN = np.isin(np.arange(P), SIGNALS)
BETA = CHOSEN * 2.0


def easy_problem():
    """Nearly orthogonal columns and little noise, so that the conditions hold."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, P))
    return X.T @ X / 2000, X.T @ (X @ BETA + 0.3 * rng.normal(size=2000)) / 2000


def by_definition(gram):
    block = gram[np.ix_(CHOSEN, CHOSEN)]
    leak = gram[np.ix_(~CHOSEN, CHOSEN)] @ np.linalg.inv(block)
    return np.linalg.norm(leak, np.inf), np.linalg.eigvalsh(block)[0]


def both(gram, support):
    return (
        diagnostics.irrepresentability(gram, support),
        diagnostics.restricted_eigenvalue(gram, support),
    )


@pytest.mark.parametrize("support", [SIGNALS, SIGNALS[::-1], CHOSEN])
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_c1_and_c3_match_their_definitions(support, transform):
    gram = np.cov(complete()[0].T)
    np.testing.assert_allclose(transform(both)(gram, support), by_definition(gram), rtol=1e-5)


def test_compound_symmetry_has_a_closed_form(x64):
    found = both(0.5 + 0.5 * np.eye(P), SIGNALS)
    np.testing.assert_allclose(found, [3 / 4, 0.5], rtol=1e-12)


def test_the_lasso_obeys_the_proposition():
    gram, rho = easy_problem()
    value, curvature = by_definition(gram)
    tau = 1 - value
    least = 4 * (2 - tau) / tau * np.abs(gram @ BETA - rho).max()
    assert diagnostics.gradient_bound(gram, rho, BETA) == pytest.approx(least, 1e-3)
    lambdas = least * np.array([3, 1.01, 0.99])
    sharp = np.asarray(diagnostics.error_bound(gram, rho, BETA, lambdas))
    printed = diagnostics.error_bound(gram, rho, BETA, lambdas, covariance=np.eye(P), mu=0.8)
    numerator = (1 + tau / 4) * np.sqrt(3) * lambdas * [1, 1, np.inf]
    np.testing.assert_allclose(sharp, 2 * numerator / curvature, rtol=1e-5)
    np.testing.assert_allclose(printed, 4 * numerator / 0.8, rtol=1e-5)
    coef = reference.lasso(gram, rho, lambdas[:2])
    assert not coef[:, ~CHOSEN].any()
    assert (np.linalg.norm(coef - BETA, axis=1) < sharp[:2]).all()


def test_a_failed_condition_gives_no_bound():
    gram, rho = easy_problem()
    assert diagnostics.error_bound(gram, rho, BETA, 1, covariance=3 * np.eye(P)) == np.inf
    mixing = np.eye(P)
    mixing[0] = 0.5 * CHOSEN
    assert diagnostics.gradient_bound(mixing @ gram @ mixing.T, rho, BETA) == np.inf
    assert diagnostics.irrepresentability(np.ones((P, P)), SIGNALS) == np.inf


def test_under_vmap_and_for_cuda():
    gram, rho = (part.astype("f4") for part in easy_problem())
    bounds = jax.jit(jax.vmap(lambda beta: diagnostics.error_bound(gram, rho, beta, 1.0)))
    betas = np.stack([BETA, -BETA]).astype("f4")
    expected = [diagnostics.error_bound(gram, rho, BETA, 1.0), np.inf]
    assert np.isfinite(expected[0])
    np.testing.assert_allclose(bounds(betas), expected, rtol=1e-5)
    assert jax.export.export(bounds, platforms=["cuda"])(betas).platforms == ("cuda",)


@pytest.mark.parametrize(
    ("support", "message"),
    [
        ([], "empty"),
        ([P], "from 0 to 11"),
        ([0.5], "positions"),
        (CHOSEN.astype(int), "as booleans"),
        ([True, False], "must have shape"),
    ],
)
def test_a_bad_support_is_explained(support, message):
    with pytest.raises(ValueError, match=message):
        diagnostics.irrepresentability(np.eye(P), support)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"rho": np.ones(3)}, "rho must have shape"),
        ({"beta": BETA * np.nan}, "beta must be finite"),
        ({"lam": -1}, "lam must be"),
        ({"mu": 1}, "pass covariance"),
        ({"covariance": np.eye(3)}, "covariance must have shape"),
    ],
)
def test_a_bad_argument_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        diagnostics.error_bound(np.eye(P), **{"rho": BETA, "beta": BETA, "lam": 1} | bad)
