"""Survival times under proportional hazards."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._native import layout
from lpdjax._running.arrays import namespace, take
from lpdjax._running.linalg import matmul
from lpdjax._running.record import static
from lpdjax._running.tracing import surely
from lpdjax._solve.families.baseline import Baseline
from lpdjax._solve.families.family import Family, Outcome, gram_of
from lpdjax._solve.families.risk_sets import LOG_ZERO, RiskSets, risk_sets
from lpdjax._solve.linear_map import LinearMap


class _Hazards(NamedTuple):
    """In the order of the risk sets, shape (n, k). Sums of risks are logs, so none overflows."""

    eta: Array
    log_risk: Array  # with the row's weight
    log_so_far: Array
    log_at_risk: Array  # the denominator of an event's term in the partial likelihood


class Cox(Family):
    """Survival times under proportional hazards: `eta` is the log of the relative risk.

    The response is the tuple `(time, event)`, with `event` 1 for a death and 0 for a censoring.
    There is no intercept.

    Attributes:
        ties: "efron" or "breslow", the approximation for events at one time. A row that is
            censored at that time is still at risk.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 4))
        >>> y = rng.exponential(np.exp(-X[:, 1])), rng.random(100) < 0.8  # time and event
        >>> path = lpdjax.fit_path(X, None, y, family=lpdjax.Cox("breslow"), lambdas=[0.2])
        >>> np.flatnonzero(path.coef[0]).tolist()
        [1]

    References:
        Cox (1972). Regression models and life-tables. Journal of the Royal Statistical Society B
        34(2).

        Efron (1977). The efficiency of Cox's likelihood function for censored data. Journal of the
        American Statistical Association 72(359).
    """

    ties: Literal["efron", "breslow"] = static(default="efron")

    _has_intercept: ClassVar[bool] = False
    _scorings: ClassVar[tuple[str, ...]] = ("deviance", "C")
    _native_kind: ClassVar[int] = layout.COX

    def __post_init__(self) -> None:
        if self.ties not in ("efron", "breslow"):
            raise ValueError(f'ties must be "efron" or "breslow"; got {self.ties!r}.')

    def _mean(self, eta: Array) -> Array:
        return namespace(eta).exp(eta)

    def _allows(self, outcome: Outcome) -> Array:
        coded = True if outcome.event is None else (outcome.event == 0) | (outcome.event == 1)
        return (outcome.y >= 0) & coded

    def _prepare(self, outcome: Outcome) -> RiskSets:
        return risk_sets(outcome, efron=self.ties == "efron")

    def _native_rows(self, outcome: RiskSets) -> tuple[Any, dict[str, Any]]:
        sets, n_used = outcome, np.count_nonzero(outcome.weights)
        fields = {name: getattr(sets, name) for name in ("stratum_first", "tie_first", "tie_last")}
        fields |= {"y": sets.weights[:, 0] * sets.event, "weight": sets.weights[:, 0]}
        fields |= {"tied_weight": sets.tied_weights[:, 0], "tied_share": sets.gone[:, 0]}
        return sets.order[:n_used], {name: values[:n_used] for name, values in fields.items()}

    def _baseline(self, eta: Array, outcome: Outcome) -> Baseline:
        """Breslow's estimate for `eta` (L, n), with Efron's correction if the fit has it."""
        sets = self._prepare(outcome.cleaned())
        log_hazard = sets.log_sum_from_here(_log_jumps(_hazards(eta[:, None], sets), sets))
        return Baseline(sets.times[::-1], sets.strata[::-1], log_hazard[::-1].T)

    def _derivatives(self, eta: Array, outcome: RiskSets, intercept: bool) -> tuple[Array, Array]:
        xp, sets = namespace(eta), outcome
        expected = _expected(_hazards(eta, sets), sets)
        slopes = expected - xp.where(sets.event[:, None], sets.weights, 0)
        return take(slopes, sets.position).T[:, None], take(expected, sets.position).T[:, None]

    def _summed_deviance(self, eta: Array, outcome: RiskSets) -> Array:
        xp, sets = namespace(eta), outcome
        hazards, own = _hazards(eta, sets), xp.where(sets.event[:, None], sets.weights, 0)
        # At best, the tied events hold all the risk of their time, in equal measure.
        least = xp.log(xp.where(own > 0, sets.sum_over_ties(own) * (1 - sets.gone), 1))
        terms = sets.tied_weights * (hazards.log_at_risk - least) - own * hazards.eta
        return 2 * matmul(xp.ones_like(terms[:, 0]), terms)

    def _hessian(self, eta: Array, outcome: RiskSets, linear: LinearMap, intercept: bool) -> Gram:
        # The covariances of nested risk sets are sums of one set of squares (Welford 1962): each
        # row's distance from the mean of those before it. So nothing cancels.
        xp, sets = namespace(eta), outcome
        hazards, z = _hazards(eta, sets), take(linear.z, sets.order)
        before = xp.arange(len(z), dtype=np.int32) - 1
        means = sets.mean_so_far(z, xp.exp(hazards.log_risk - hazards.log_so_far))
        earlier = take(hazards.log_so_far, before) - hazards.log_so_far
        earlier = xp.exp(xp.where((before >= sets.stratum_first)[:, None], earlier, LOG_ZERO))
        curvatures = xp.maximum(_expected(hazards, sets), 0) * earlier
        return gram_of((z - take(means, before)) * xp.sqrt(curvatures))


def _hazards(eta: Array, sets: RiskSets) -> _Hazards:
    xp, used = namespace(eta), sets.weights > 0
    eta = xp.where(used, take(eta[:, 0].T, sets.order), 0)
    log_risk = xp.where(used, eta + xp.log(xp.where(used, sets.weights, 1)), LOG_ZERO)
    log_so_far = sets.log_sum_so_far(log_risk)
    log_at_risk = take(log_so_far, sets.tie_last)
    if not surely(sets.gone == 0):
        leads = (sets.tie_first == sets.stratum_first)[:, None]
        before = take(log_so_far, sets.tie_first - 1) + xp.where(leads, LOG_ZERO, 0 * sets.gone)
        log_at_risk += xp.log(1 - sets.gone + sets.gone * xp.exp(before - log_at_risk))
    return _Hazards(eta, log_risk, log_so_far, log_at_risk)


def _log_jumps(hazards: _Hazards, sets: RiskSets) -> Array:
    """Of the baseline hazard."""
    xp, jumps = namespace(hazards.eta), sets.tied_weights > 0
    log_weights = xp.log(xp.where(jumps, sets.tied_weights, 1))
    return xp.where(jumps, log_weights - hazards.log_at_risk, LOG_ZERO)


def _expected(hazards: _Hazards, sets: RiskSets) -> Array:
    """Each row's expected number of events, times its weight."""
    xp, log_jumps = namespace(hazards.eta), _log_jumps(hazards, sets)
    expected = xp.exp(hazards.log_risk + take(sets.log_sum_from_here(log_jumps), sets.tie_first))
    if surely(sets.gone == 0):
        return expected
    # Under Efron's rule a tied event is spared a part of its own time's hazard.
    whole = take(hazards.log_so_far, sets.tie_last)
    spared = sets.sum_over_ties(sets.gone * xp.exp(log_jumps + whole))
    return expected - xp.exp(hazards.log_risk - whole) * spared
