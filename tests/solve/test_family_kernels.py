"""The families' losses under the working-set solver, and their held-out scores."""

import numpy as np
import pytest
from sklearn import metrics

import lpdjax
from lpdjax._resample.scores import held_out_scores
from lpdjax._results.survival_curves import survival
from lpdjax._running.arrays import cast_floats
from lpdjax._running.executor import executing
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Outcome
from lpdjax._solve.families.multinomial import Multinomial
from lpdjax._solve.families.poisson import Poisson
from lpdjax._solve.likelihood import likelihood_of
from lpdjax._solve.path import Stopping, solve_path
from lpdjax._solve.status import Status
from tests import family_reference as reference
from tests.family_reference import NAMES, sample

FAMILIES = {
    "binomial": Binomial(),
    "multinomial": Multinomial(3),
    "poisson": Poisson(),
    "efron": Cox(),
    "breslow": Cox("breslow"),
}


def solve(name, z, fields, ratios, penalty=None, tol=1e-7, intercept=True, may_saturate=False):
    """The loss, the lambdas and the solution, at these shares of the largest gradient."""
    family, p = FAMILIES[name], z.shape[1]
    loss = likelihood_of(
        family, z, cast_floats(Outcome(**fields), z.dtype), intercept, may_saturate
    )
    penalty = (penalty or lpdjax.Lasso())._scaled(np.ones(p, z.dtype))
    penalty = penalty._take(np.arange(family._n_outputs * p) % p)
    lambdas = abs(loss.gradient_at_zero()).max() * np.asarray(ratios, z.dtype)
    return loss, lambdas, solve_path(loss, lambdas, penalty, Stopping(tol))[0]


def with_everything(name, fields):
    """Uneven weights, some of them 0, an offset, and for Cox strata."""
    rng, n = np.random.default_rng(1), len(fields["y"])
    fields = fields | {"weights": rng.integers(0, 4, n) * 0.7}
    fields["offset"] = 0.5 * rng.normal(size=(n, FAMILIES[name]._n_outputs))
    return fields | ({"strata": rng.integers(0, 3, n, np.int32)} if "event" in fields else {})


def worst_violation(name, z, fields, loss, lambdas, solution):
    intercepts = loss.intercept(np.asarray(solution.coef))
    return max(
        reference.lasso_violation(coef, reference.gradient(name, z, fields, coef, intercept), lam)
        for coef, intercept, lam in zip(solution.coef, intercepts, lambdas, strict=True)
    ) / float(lambdas[0])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n", "p", "dtype"), [(80, 12, np.float64), (40, 450, np.float32)])
def test_paths_meet_their_conditions(name, n, p, dtype):
    z, fields = sample(name, n, p)
    fields, tol = with_everything(name, fields), 1e-7 if dtype == np.float64 else 1e-4
    unread = {
        key: np.where(fields["weights"] == 0, np.nan, fields[key].T).T
        for key in fields.keys() & {"y", "offset", "event"}
    }
    loss, lambdas, solution = solve(
        name, z.astype(dtype), fields | unread, np.geomspace(1, 0.02, 20), tol=tol
    )
    assert solution.converged.all() and solution.coef.dtype == dtype
    assert worst_violation(name, z, fields, loss, lambdas, solution) < 1.1 * tol
    assert np.count_nonzero(solution.coef[0]) == 0 < np.count_nonzero(solution.coef[1])
    eta = np.swapaxes(loss.predictor(solution.coef), 1, 2)[-1].astype(float)
    assert abs(reference.slopes(name, eta, fields).sum(axis=0)).max() < tol


def test_survival_curves_by_stratum():
    z, fields = sample("breslow")
    fields, eta = with_everything("breslow", fields), z[:, :2]
    y, weights, event, strata = (fields[key] for key in ("y", "weights", "event", "strata"))
    times = np.array([-1, 0, 2.5, 3, 1e9])
    baseline = Cox("breslow")._baseline(eta.T, Outcome(**fields))
    curves = survival(baseline, eta[:4], np.arange(4, dtype=np.int32), times)
    at_risk = ((y >= y[:, None]) & (strata == strata[:, None])) @ (weights * np.exp(eta[:, 1]))
    jumps = weights * event / np.where(weights > 0, at_risk, 1)
    for stratum in range(3):
        hazard = ((y <= times[:, None]) & (strata == stratum)) @ jumps
        np.testing.assert_allclose(curves[stratum, :, 1], np.exp(-hazard * np.exp(eta[stratum, 1])))
    assert np.isnan(curves[3]).all()


@pytest.mark.parametrize("name", NAMES[:4])
@pytest.mark.parametrize(
    "penalty",
    [
        lpdjax.Lasso(factors=[0, np.inf, *[1.0] * 10], lower=-0.1, upper=0.4),
        lpdjax.SCAD(),
        lpdjax.MCP(),
        lpdjax.GroupLasso(np.arange(12) // 3),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
def test_every_penalty_is_stationary(name, penalty):
    z, fields = sample(name, n=150)
    loss, lambdas, solution = solve(name, z, fields, np.geomspace(1, 0.1, 8), penalty)
    assert solution.converged.all() and solution.coef[-1].any()
    coef = solution.coef[-1:]
    gradient = reference.gradient(name, z, fields, coef, loss.intercept(coef)[0])[None]
    tiled = penalty._scaled(np.ones(12))._take(np.arange(coef.size) % 12)
    np.testing.assert_allclose(tiled._prox(coef - gradient / 2, 0.5, lambdas[-1]), coef, atol=1e-6)


@pytest.mark.parametrize("name", ["binomial", "multinomial", "poisson", "breslow"])
@pytest.mark.parametrize("p", [5, 30])
def test_hessians_and_derivatives_match_differences(name, p):
    z, fields = sample(name, n=24, p=p)
    outcome = Outcome(**with_everything(name, fields))
    loss = likelihood_of(FAMILIES[name], z, outcome, True, False)
    coef, move = 0.3 * np.random.default_rng(0).normal(size=(2, 1, loss.linear.width))
    change = (loss.gradient(coef + 1e-5 * move) - loss.gradient(coef - 1e-5 * move)) / 2e-5
    hessian = loss.hessian_at(loss.predictor(coef))
    np.testing.assert_allclose(hessian.apply(move), change, atol=1e-6)
    np.testing.assert_allclose(move @ hessian.dense(), change, atol=1e-6)
    np.testing.assert_allclose(hessian.diagonal(), np.diag(hessian.dense()), atol=1e-12)


@pytest.mark.parametrize("name", ["binomial", "multinomial", "efron"])
def test_separation_saturates_with_finite_coefficients(name):
    z, fields = sample(name, n=30)
    ranks = np.argsort(np.argsort(z[:, 0])).astype(float)
    fields["y"] = {"binomial": ranks // 15, "multinomial": ranks // 10, "efron": -ranks + 30}[name]
    z[:, 0] = (fields["y"] - fields["y"].mean()) / fields["y"].std()
    ratios = np.geomspace(1, 1e-5, 30)
    _, _, solution = solve(name, z, fields, ratios, may_saturate=True)
    assert set(solution.status) == {Status.CONVERGED, Status.SATURATED}
    loss, lambdas, solution = solve(name, z, fields, ratios)
    assert solution.converged.all()
    assert worst_violation(name, z, fields, loss, lambdas, solution) < 1.1e-7
    free = lpdjax.Lasso(factors=np.arange(12) > 0)
    _, _, solution = solve(name, z.astype(np.float32), fields, ratios, free, 1e-4, True, True)
    assert np.isfinite(solution.coef).all() and solution.status[-1] == Status.SATURATED


@pytest.mark.parametrize("name", NAMES[:4])
def test_a_fold_with_nothing_to_explain_is_solved_by_zeros(name):
    z, fields = sample(name)
    fields["weights"] = (fields.get("event", fields["y"]) == 0).astype(float)
    loss = likelihood_of(FAMILIES[name], z, Outcome(**fields), True, True)
    solution, _ = solve_path(loss, np.array([0.1, 0.0]), lpdjax.Lasso(), Stopping())
    assert solution.converged.all() and not solution.coef.any()
    assert np.isfinite(loss.intercept(solution.coef)).all()


def test_a_missing_class_leaves_the_fit_of_the_others():
    z, fields = sample("multinomial")
    fields["weights"] = (fields["y"] < 2).astype(float)
    loss, _, three = solve("multinomial", z, fields, [0.5, 0.1])
    _, _, two = solve("binomial", z, fields, [0.5, 0.1])
    coef = three.coef.reshape(2, 3, -1)
    np.testing.assert_allclose(coef[:, 1] - coef[:, 0], two.coef, atol=1e-5)
    assert not coef[:, 2].any() and np.isfinite(loss.intercept(three.coef)).all()


def test_huge_counts_and_a_cold_start_do_not_overflow():
    z, fields = sample("poisson")
    fields["y"] = np.round(2e3 * np.exp(2.5 * z[:, 0]) * (1 + fields["y"]))
    loss, lambdas, solution = solve("poisson", z.astype(np.float32), fields, [1, 1e-3], tol=1e-4)
    assert fields["y"].max() > 1e6 and solution.converged.all()
    assert worst_violation("poisson", z, fields, loss, lambdas, solution) < 1.1e-4


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        *[("binomial", "y", 2), ("multinomial", "y", 3), ("multinomial", "y", 0.5)],
        *[("poisson", "y", -1), ("poisson", "y", np.inf), ("poisson", "weights", -1)],
        *[("efron", "y", -1), ("efron", "y", np.nan), ("efron", "event", 2)],
    ],
)
def test_invalid_outcomes_get_a_status(name, field, value):
    z, fields = sample(name)
    fields[field][3] = value
    loss = likelihood_of(FAMILIES[name], z, Outcome(**fields), True, True)
    solution, _ = solve_path(loss, np.array([0.1]), lpdjax.Lasso(), Stopping())
    assert solution.status[0] == Status.INVALID_INPUT


@pytest.mark.parametrize("compile", [False, True])
def test_ranks_and_errors_match_their_definitions(compile):
    z, fields = sample("efron", n=70)
    fields = with_everything("efron", fields)
    eta, held, labels = np.round(z.T[:3, :, None]), fields["weights"], fields["event"]
    with executing(compile=compile):
        C, weight = held_out_scores(Cox(), "C", eta, Outcome(**fields), 0 * held, held)
        scores = {
            scoring: held_out_scores(Binomial(), scoring, eta, Outcome(labels, held), held, held)[0]
            for scoring in ("auc", "class", "deviance")
        }
        undefined = held_out_scores(Binomial(), "auc", eta, Outcome(labels, held), held, labels)
    assert weight == pytest.approx(held.sum()) and undefined[1] == 0
    for at, each in enumerate(eta[:, :, 0]):
        expected = reference.concordance(each, fields["y"], held, labels, fields["strata"])
        assert C[at] == pytest.approx(expected)
        assert [scores[name][at] for name in scores] == pytest.approx(
            [
                metrics.roc_auc_score(labels, each, sample_weight=held),
                metrics.zero_one_loss(labels, each > 0, sample_weight=held),
                2 * metrics.log_loss(labels, 1 / (1 + np.exp(-each)), sample_weight=held),
            ]
        )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_cox_fold_is_scored_by_what_it_adds_to_the_likelihood(ties):
    z, fields = sample(ties)
    fields = with_everything(ties, fields)
    held = fields["weights"] * (np.arange(80) < 20)
    training, eta = fields["weights"] - held, z.T[:2]
    scores, _ = held_out_scores(
        Cox(ties), "deviance", eta[:, :, None], Outcome(**fields), training, held
    )
    added = [
        reference.partial_likelihood(each, ties, **fields)[0]
        - reference.partial_likelihood(each, ties, **fields | {"weights": training})[0]
        for each in eta
    ]
    np.testing.assert_allclose(np.diff(scores), 2 * np.diff(added) / held.sum())
