"""Each column's estimate and its error, from the rows in which that column was seen.

So a column's own gaps cannot bias it. The estimate is one Newton step from the refit, in a model
of the column, the selected columns and its neighbours.
"""

from typing import NamedTuple

import numpy as np

from lpdjax._infer.clusters import CR2, clusters_of, cr2_of, effective_rows, orthonormal_basis
from lpdjax._infer.filled.evidence import Evidence
from lpdjax._infer.filled.newton import (
    Design,
    contrast_precision,
    inverse_information,
    unit_information,
)
from lpdjax._infer.filled.refit import Refit
from lpdjax._running.linalg import divide

_BATCH_CELLS = 100_000  # of the designs, which then stay in cache


class Judged(NamedTuple):
    """Shapes (K, k), for standardised columns."""

    coef: np.ndarray
    se: np.ndarray
    df: np.ndarray
    own_share: np.ndarray  # of a column's information, that the others leave it


class _Leverage(NamedTuple):
    roots: np.ndarray  # (K, K, n): Cholesky factors of the rows' weighted curvatures
    restored: np.ndarray  # (K, n): what the refit took from each weighted residual
    fill_errors: np.ndarray  # (e, K n): their pull on the weighted residuals
    cr2: CR2 | None


def judge(refit: Refit, evidence: Evidence, columns: np.ndarray, neighbours: np.ndarray) -> Judged:
    """`neighbours` has a row for each of the `columns`, padded with -1."""
    study, base, leverage = refit.study, refit.design, _leverage(refit)
    (s, n), outputs = base.columns.shape, study.model.n_outputs
    place = np.full(len(study.z) + 1, -1)
    place[refit.support] = study.model.has_intercept + np.arange(len(refit.support))
    # What each column adds to the refit's design, with the column itself first.
    added = np.concatenate([columns[:, None], neighbours], axis=1)
    added = np.where(place[added] >= 0, -1, added)
    added = np.take_along_axis(added, np.argsort(added < 0, axis=1, kind="stable"), axis=1)
    widths, targets = np.sum(added >= 0, axis=1), np.where(place[columns] >= 0, place[columns], s)

    found = np.empty((len(Judged._fields), outputs, len(columns)))
    alike = (widths == 0) & evidence.rows[columns].all(axis=1)  # these share one design
    size = max(_BATCH_CELLS // (n * outputs**2), 64)
    for batch in np.split(np.flatnonzero(alike), range(size, alike.sum(), size)):
        if len(batch):
            design, weights = base._replace(columns=base.columns[None]), study.model.weights[None]
            found[..., batch] = _one_step(refit, leverage, design, weights, targets[None, batch])

    rest = np.flatnonzero(~alike)[np.argsort(-widths[~alike], kind="stable")]
    while len(rest):
        width = widths[rest[0]]
        batch, rest = np.split(rest, [max(_BATCH_CELLS // (n * (s + width) * outputs), 1)])
        own, stacked = added[batch, :width], np.empty((len(batch), s + width, n))
        stacked[:, :s], stacked[:, s:] = base.columns, study.z[own]
        stacked[:, s:][own < 0] = 0
        design = Design(stacked, np.concatenate([base.prior, np.zeros(width)]))
        weights = evidence.weights_of(columns[batch])
        found[..., batch] = _one_step(refit, leverage, design, weights, targets[batch, None])
    return Judged(*found)


def _one_step(
    refit: Refit, leverage: _Leverage, design: Design, weights: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """`Judged`'s fields, for the coefficients at the `targets` (k, t) of k designs."""
    scores, (k, d, n) = refit.fit.scores, design.columns.shape
    outputs, each = len(scores.residual), np.arange(k)[:, None]
    coef = np.zeros((outputs, d))
    coef[:, : refit.fit.coef.shape[1]] = refit.fit.coef
    wanted = (targets[:, :, None] + d * np.arange(outputs)).reshape(k, -1)
    inverse = inverse_information(scores, design, weights)
    rows, model_variance = inverse[each, wanted], inverse[each, wanted, wanted]

    directions = (rows.reshape(k, -1, d) @ design.columns).reshape(k, -1, outputs, n)
    parts = scores.influence(directions, weights)
    pull = contrast_precision(outputs) @ coef * design.prior
    estimate = coef.ravel()[wanted] + parts.sum(axis=2) - rows @ pull.ravel()

    own = refit.study.model.weights
    counted = np.repeat(weights / own, wanted.shape[1], axis=0)
    directions = scores.centred(directions.reshape(k, -1, n), weights).reshape(-1, outputs, n)
    counted_directions = (directions * counted[:, None]).reshape(len(counted), -1)
    restored = (counted_directions * leverage.restored.ravel()).reshape(-1, outputs, n)
    parts = parts.reshape(-1, n) + restored.sum(axis=1)
    # The model's variance has the priors' part already.
    of_priors = np.vecdot(rows @ np.kron(contrast_precision(outputs), np.diag(design.prior)), rows)
    whitened = np.einsum("kan,abn->kbn", directions, leverage.roots)
    if leverage.cr2 is None:
        loads = np.einsum("kbn,kbn,kn->kn", whitened, whitened, counted)
        shares = loads * counted * own  # of the variance, if the model is right
        # In small samples the sandwich is too often small. The model's variance is its floor.
        unequal = divide(shares.sum(axis=1), loads.sum(axis=1))
        variance = np.maximum(
            np.vecdot(parts, parts) + of_priors.ravel(), model_variance.ravel() * unequal
        )
        df = effective_rows(shares.T)  # type: ignore[arg-type]
    else:
        assert refit.study.clusters is not None
        variance = np.sum(refit.study.clusters.sums(parts.T) ** 2, axis=0) + of_priors.ravel()
        df = leverage.cr2.degrees((whitened * counted[:, None]).reshape(len(parts), -1).T)
    variance += np.sum((counted_directions @ leverage.fill_errors.T) ** 2, axis=1)
    own_share = 1 / (model_variance * np.tile(unit_information(scores, weights), targets.shape[1]))
    figures = estimate, np.sqrt(variance), df, own_share
    return np.array([np.reshape(figure, (-1, outputs)).T for figure in figures])


def _leverage(refit: Refit) -> _Leverage:
    """Weighted by the roots of its curvature, a row is K rows of a least squares problem."""
    study, design, scores = refit.study, refit.design, refit.fit.scores
    weights, (outputs, n) = study.model.weights, scores.residual.shape
    curvature = (scores.curvature * weights).T
    curvature = curvature + 1e-12 * curvature.mean(axis=0).max() * np.eye(outputs)
    roots = np.sqrt(curvature) if outputs == 1 else np.linalg.cholesky(curvature)
    roots, residual = np.ascontiguousarray(roots.transpose(1, 2, 0)), scores.residual * weights

    columns = scores.centred(design.columns[None], weights[None])[0]
    rows = np.einsum("abn,dn->bnad", roots, columns).reshape(outputs * n, -1)
    prior = np.kron(np.linalg.cholesky(contrast_precision(outputs)).T, np.diag(design.prior**0.5))
    rows = np.concatenate([rows, prior])
    basis = orthonormal_basis(rows)[: outputs * n] if len(columns) else np.zeros((outputs * n, 1))  # type: ignore[arg-type]
    errors = np.einsum("abn,ebn->ean", scores.curvature * weights, refit.fill_errors)
    errors = errors.reshape(-1, outputs * n)
    if study.clusters is None:
        taken = np.vecdot(basis, basis).reshape(outputs, n).mean(axis=0)
        return _Leverage(
            roots, residual * (1 / np.sqrt(np.maximum(1 - taken, 0.05)) - 1), errors, None
        )
    cr2 = cr2_of(clusters_of(np.tile(study.clusters.codes, outputs)), basis)  # type: ignore[arg-type]
    whitened = np.linalg.solve(roots.transpose(2, 0, 1), residual.T[:, :, None])[:, :, 0].T
    restored = cr2.restored(whitened.reshape(-1, 1)).reshape(outputs, n)
    return _Leverage(roots, np.einsum("abn,bn->an", roots, restored), errors, cr2)
