"""How well a family's path predicts the rows that were held out."""

import numpy as np
from jax import Array

from lpdjax._measures.concordance import auc, harrell
from lpdjax._measures.errors import is_right
from lpdjax._running.arrays import index_leaves, namespace
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.tracing import is_eager
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family, Outcome

HIGHER_IS_BETTER = frozenset({"auc", "C"})


@stage("scoring")
def held_out_scores(
    family: Family,
    scoring: str,
    eta: Array,
    outcome: Outcome,
    training_weights: Array,
    held_weights: Array,
) -> tuple[Array, Array]:
    """The scores, shape (L,), from `eta` (L, n, K) on all rows; and the weight that they deserve.

    That is the held rows' weight, or 0 where the score is undefined, as AUC is with one class.
    An undefined score is still finite. The outcome's own weights are not read.
    """
    xp, total = namespace(eta, held_weights), held_weights.sum()
    if scoring == "deviance" and isinstance(family, Cox):
        # A small fold has few risk sets of its own (Verweij and van Houwelingen 1993).
        whole = family._deviance(eta, outcome._replace(weights=training_weights + held_weights))
        training = family._deviance(eta, outcome._replace(weights=training_weights))
        return divide(whole - training, total), total
    held = outcome._replace(weights=divide(held_weights, total)).cleaned()
    if is_eager((eta, held)) and total > 0:  # shapes are free, so spare the other rows
        rows = np.flatnonzero(held.weights)
        eta, held = eta[:, rows], index_leaves(held, rows)
    if scoring == "deviance":
        return family._deviance(eta, held), total
    eta = xp.where(held.weights[None, :, None] > 0, eta, 0)
    scores, defined = {"class": _misclassified, "auc": _auc, "C": _harrell}[scoring](eta, held)
    # A rank would hide a fit that failed.
    return xp.where(xp.isnan(eta).any(axis=(1, 2)), np.nan, scores), xp.where(defined, total, 0)


def _misclassified(eta: Array, held: Outcome) -> tuple[Array, Array]:
    wrong: Array = ~is_right(eta, held.y)  # type: ignore[arg-type, assignment]
    return matmul(wrong.astype(eta.dtype), held.weights), namespace(eta).asarray(True)


def _auc(eta: Array, held: Outcome) -> tuple[Array, Array]:
    block = namespace(eta).zeros(len(held.y), np.int32)
    shares, defined = auc(eta[:, :, 0], held.y, held.weights[None], block)
    return shares[0], defined[0]


def _harrell(eta: Array, held: Outcome) -> tuple[Array, Array]:
    return harrell(eta[:, :, 0], held)
