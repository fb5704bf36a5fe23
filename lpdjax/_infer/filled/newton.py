"""A fit on a few columns, with no penalty but a normal prior."""

from typing import NamedTuple

import numpy as np

from lpdjax._infer.filled.scores import ResponseModel, Scores

_MOST_STEPS, _STEPS_TO_SETTLE = 60, 4
_JITTER = 1e-9  # of a unit column's information, so that copies leave the matrix invertible
_VAGUE = 0.01  # a precision which keeps finite the coefficient of a column that separates
_STILL_MOVING = 0.02  # a step on the link scale, for a standard deviation of its column


class Design(NamedTuple):
    columns: np.ndarray  # (d, n), the intercept's first if there is one
    prior: np.ndarray  # (d,): the precision of each coefficient about 0; 0 if it is free

    def precision(self, n_outputs: int) -> np.ndarray:
        """Shape (K d, K d): the prior's, for all the coefficients."""
        blocks = contrast_precision(n_outputs)[:, None, :, None] * np.diag(self.prior)[:, None]
        return blocks.reshape(n_outputs * len(self.prior), n_outputs * len(self.prior))


class Fit(NamedTuple):
    coef: np.ndarray  # (K, d)
    scores: Scores
    converged: bool


def design_of(model: ResponseModel, columns: np.ndarray, terms: np.ndarray | None = None) -> Design:
    """The coefficients of the `terms` have a standard normal prior."""
    free = np.concatenate([np.ones((int(model.has_intercept), columns.shape[1])), columns])
    terms = free[:0] if terms is None else terms
    return Design(np.concatenate([free, terms]), np.repeat([0.0, 1.0], [len(free), len(terms)]))


def contrast_precision(n_outputs: int) -> np.ndarray:
    """Of log odds against one class, if the classes are alike and each contrast has variance 1."""
    return 2 * (np.eye(n_outputs) - 1 / (n_outputs + 1))


def unit_information(scores: Scores, weights: np.ndarray) -> np.ndarray:
    """Shape (..., K): what a standardised column would have, were it unlike all others."""
    return weights @ np.einsum("aan->na", scores.curvature)


def total_information(scores: Scores, design: Design, weights: np.ndarray) -> np.ndarray:
    """Shape (k, K d, K d), for columns of shape (k, d, n) and weights of shape (k, n)."""
    information = scores.information(design.columns, weights)
    information += design.precision(len(scores.residual))
    jitter = _JITTER * unit_information(scores, weights).max(axis=1, keepdims=True) + 1e-100
    np.einsum("kii->ki", information)[...] += jitter
    return information


def fit(
    model: ResponseModel,
    design: Design,
    start: np.ndarray,
    variance: np.ndarray,
    last: Scores | None = None,
    tolerance: float = 0.1,
) -> Fit:
    """By Fisher's scoring, until a step is `tolerance` standard errors long."""
    coef, vague = start, np.full(len(design.prior), _VAGUE * model.can_separate)
    vague[: model.has_intercept] = 0
    design = design._replace(prior=design.prior + vague)
    for _ in range(_MOST_STEPS):
        step, length, last = _step(model, design, coef, variance, last)
        if not length > tolerance:
            break
        # Curvature changes by at most exp(reach) along a step, so this much is safe (Bach 2010).
        if model.can_separate and (reach := np.abs(step @ design.columns).max()) > 1:
            step *= (1 + np.log(reach)) / reach
        coef = coef + step
    assert last is not None
    return Fit(coef, last, bool(length <= tolerance))


def settles(model: ResponseModel, design: Design, found: Fit, variance: np.ndarray) -> bool:
    """Whether a few plain Newton steps reach a maximum. Under separation they keep their length."""
    coef, scores = found.coef, found.scores
    for _ in range(_STEPS_TO_SETTLE):
        step, _, scores = _step(model, design, coef, variance, scores, corrected=False)
        if (size := np.abs(step).max(initial=0)) < _STILL_MOVING:
            return True
        coef = coef + step / max(size, 1)
    return False


def _step(
    model: ResponseModel,
    design: Design,
    coef: np.ndarray,
    variance: np.ndarray,
    last: Scores | None,
    corrected: bool = True,
) -> tuple[np.ndarray, float, Scores]:
    columns, weights = design.columns, model.weights
    scores = model.scores(coef @ columns, variance, int(np.sum(design.prior < 1)), last)
    information = total_information(scores, design._replace(columns=columns[None]), weights[None])
    inverse = np.linalg.inv(information[0])
    if corrected:
        scores = scores.unbiased(columns, inverse)
    pull = contrast_precision(len(coef)) @ coef * design.prior
    slope = ((scores.residual * weights) @ columns.T - pull).ravel()
    step = (inverse @ slope).reshape(coef.shape)
    length = float(np.sqrt(np.abs(step.ravel() @ slope)))
    return step, length, scores
