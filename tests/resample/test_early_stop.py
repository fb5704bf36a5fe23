import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lpdjax
from lpdjax import Status
from lpdjax._resample import early_stop
from tests.family_reference import response, table


def validated(X, y, family, monkeypatch, **options):
    """Whole, and then as if the table were large."""
    options |= {"family": family, "n_lambdas": 40}
    whole = lpdjax.cv_path(X, None, y, **options)
    monkeypatch.setattr(early_stop, "_CHEAP", len(X) * 8**2)
    return whole, lpdjax.cv_path(X, None, y, **options)


@pytest.mark.parametrize(
    ("family", "options"),
    [("binomial", {"method": "auto"}), ("cox", {}), ("multinomial", {})],
)
def test_the_choice_is_that_of_the_whole_grid(family, options, monkeypatch):
    whole, short = validated(*table(family, 300, 200, 0.02), family, monkeypatch, **options)
    solved = np.asarray(short.converged)
    assert whole.converged.all() and solved[: whole.index_min + 5].all() and not solved[-1]
    assert short.path.status[-1] == Status.PAST_BEST
    assert (short.index_min, short.index_1se) == (whole.index_min, whole.index_1se)
    assert short.method == whole.method
    assert_array_equal(short.lambdas, whole.lambdas)
    assert_allclose(short.score[solved], whole.score[solved], rtol=1e-4)
    assert_allclose(short.coef, whole.coef, atol=1e-4)


def test_a_noisy_score_keeps_its_choice(monkeypatch):
    whole, short = validated(*table("cox", 300, 200), "cox", monkeypatch, scoring="C")
    assert short.index_min == whole.index_min


def test_a_curve_that_goes_on_falling_is_followed(monkeypatch):
    X = np.random.default_rng(0).normal(size=(600, 40))
    whole, short = validated(X, response("poisson", X.sum(axis=1)), "poisson", monkeypatch)
    assert short.converged.all() and np.count_nonzero(short.coef) > 35
    assert_array_equal(short.score, whole.score)


def test_a_grid_that_was_chosen_is_solved_to_its_end(monkeypatch):
    X, y = table("binomial", 400, 100)
    assert validated(X, y, "binomial", monkeypatch, lambda_min_ratio=0.01)[1].converged.all()
