"""Each column's estimate and its error, from the rows in which that column was seen.

So a column's own gaps cannot bias it. The estimate is one Newton step from the refit, in a model
of the column, the selected columns and its neighbours.
"""

from typing import NamedTuple

import numpy as np

from lpdjax._infer.clusters import CR2, NULL, clusters_of, cr2_of, effective_rows, orthonormal_basis
from lpdjax._infer.filled.judged_rows import JudgedRows
from lpdjax._infer.filled.newton import (
    Design,
    contrast_precision,
    total_information,
    unit_information,
)
from lpdjax._infer.filled.refit import Refit
from lpdjax._infer.filled.scores import Scores, link_covariances
from lpdjax._infer.filled.study import Study
from lpdjax._running.jobs import Batching, batches_of, in_threads
from lpdjax._running.linalg import divide

_BATCH_CELLS, _DESIGN_CELLS = 30_000, 600_000  # which then stay in cache
_FEWEST_IN_A_BATCH, _MOST_CELLS = 8, 200_000  # or a sixteenth of the table's, if that is more
_COPIES = 8  # of a design, that Cox's information holds at once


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


class _OneStep(NamedTuple):
    """One entry for each column and output, in that order."""

    coef: np.ndarray
    model_variance: np.ndarray
    prior_variance: np.ndarray  # the part of that which the priors bring
    information: np.ndarray  # of a column unlike all others
    parts: np.ndarray  # (.., n): each row's part in the estimate's error
    directions: np.ndarray  # (.., K, n): the estimate's weights on the residuals
    counted: np.ndarray  # (.., n): each row's weight here, over its own
    optimism: np.ndarray  # the factor by which the fitted columns make the variance too small


def judge(
    refit: Refit, rows_used: JudgedRows, columns: np.ndarray, neighbours: np.ndarray
) -> Judged:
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

    def on_own_designs(batch: np.ndarray) -> _OneStep:
        own = added[batch, : widths[batch].max()]
        stacked = np.empty((len(batch), s + own.shape[1], n))
        stacked[:, :s], stacked[:, s:] = base.columns, study.z[own]
        stacked[:, s:][own < 0] = 0
        design = Design(stacked, np.concatenate([base.prior, np.zeros(own.shape[1])]))
        weights = rows_used.weights_of(columns[batch])
        return _one_step(refit, design, s + widths[batch], weights, targets[batch, None])

    def judged(batch: np.ndarray) -> np.ndarray:
        fewer = max(_DESIGN_CELLS // (n * (s + widths[batch].max())), 1)
        steps = zip(*map(on_own_designs, batches_of(batch, fewer)), strict=True)
        return _errors(study, leverage, _OneStep(*map(np.concatenate, steps)))

    found = np.empty((len(Judged._fields), outputs, len(columns)))
    cells = n * outputs**2  # in each of a column's arrays
    if study.clusters is not None:  # each group's products with the design
        cells = max(cells, (study.clusters.codes.max() + 1) * outputs**2 * s // 2)
    most = max(max(_MOST_CELLS, study.z.size // 16) // cells, 1)
    size = min(max(_BATCH_CELLS // cells, _FEWEST_IN_A_BATCH), most)
    alike = (widths == 0) & rows_used.rows[columns].all(axis=1)  # these share one design
    for batch in batches_of(np.flatnonzero(alike), min(4 * size, most)):
        design, weights = base._replace(columns=base.columns[None]), study.model.weights[None]
        step = _one_step(refit, design, np.array([s]), weights, targets[None, batch])
        found[..., batch] = _errors(study, leverage, step)
    batches = batches_of(np.flatnonzero(~alike)[np.argsort(widths[~alike], kind="stable")], size)
    threads = Batching(
        8 * _COPIES * max(_DESIGN_CELLS, n * (s + added.shape[1]), size * cells)
    ).affordable()
    for batch, errors in zip(batches, in_threads(judged, batches, threads), strict=True):
        found[..., batch] = errors
    return Judged(*found)


def _one_step(
    refit: Refit, design: Design, widths: np.ndarray, weights: np.ndarray, targets: np.ndarray
) -> _OneStep:
    """For the coefficients at the `targets`, (k, t), of k designs, padded from their `widths`."""
    scores, (k, d, n) = refit.fit.scores, design.columns.shape
    outputs = len(scores.residual)
    coef = np.zeros((outputs, d))
    coef[:, : refit.fit.coef.shape[1]] = refit.fit.coef
    wanted = (targets[:, :, None] + d * np.arange(outputs)).reshape(k, -1)
    information, prior = total_information(scores, design, weights), design.precision(outputs)
    rows = np.linalg.solve(
        information, 1.0 * (np.arange(outputs * d)[:, None] == wanted[:, None])
    ).mT
    directions = (rows.reshape(k, -1, d) @ design.columns).reshape(k, -1, outputs, n)
    parts, centred = scores.influence(directions, weights)
    return _OneStep(
        coef=(coef.ravel()[wanted] + parts.sum(axis=2) - rows @ (prior @ coef.ravel())).ravel(),
        model_variance=np.take_along_axis(rows, wanted[:, :, None], axis=2).ravel(),
        prior_variance=np.vecdot(rows @ prior, rows).ravel(),
        information=np.tile(unit_information(scores, weights), targets.shape[1]).ravel(),
        parts=parts.reshape(-1, n),
        directions=centred.reshape(-1, outputs, n),
        counted=np.repeat(weights / refit.study.model.weights, wanted.shape[1], axis=0),
        optimism=np.repeat(refit.study.model.optimism(weights, widths), wanted.shape[1]),
    )


def _errors(study: Study, leverage: _Leverage, step: _OneStep) -> np.ndarray:
    """`Judged`'s fields, stacked."""
    k, outputs, _ = step.directions.shape
    directions = step.directions * step.counted[:, None]
    parts = step.parts + np.einsum("kan,an->kn", directions, leverage.restored)
    whitened = np.einsum("kan,abn->kbn", step.directions, leverage.roots)
    if study.clusters is None or leverage.cr2 is None:
        loads = np.einsum("kbn,kbn->kn", whitened, whitened) * step.counted
        shares = loads * step.counted * study.model.weights  # of the variance, if the model holds
        # In small samples the sandwich is too often small. The model's variance is its floor.
        floor = step.model_variance * divide(shares.sum(axis=1), loads.sum(axis=1))
        variance = np.maximum(np.vecdot(parts, parts) + step.prior_variance, floor * step.optimism)
        df = effective_rows(shares.T)
    else:
        variance = np.sum(study.clusters.sums(parts.T) ** 2, axis=0) + step.prior_variance
        variance *= step.optimism
        df = leverage.cr2.degrees((whitened * step.counted[:, None]).reshape(k, -1).T)
    variance += np.sum((directions.reshape(k, -1) @ leverage.fill_errors.T) ** 2, axis=1)
    figures = step.coef, np.sqrt(variance), df, 1 / (step.model_variance * step.information)
    return np.reshape(figures, (len(figures), -1, outputs)).mT


def _leverage(refit: Refit) -> _Leverage:
    """Weighted by the roots of its curvature, a row is K rows of a least squares problem."""
    study, design, scores = refit.study, refit.design, refit.fit.scores
    weights, (outputs, n) = study.model.weights, scores.residual.shape
    curvature = (scores.curvature * weights).T
    curvature = curvature + 1e-12 * curvature.mean(axis=0).max() * np.eye(outputs)
    roots = np.sqrt(curvature) if outputs == 1 else np.linalg.cholesky(curvature)
    roots, residual = np.ascontiguousarray(roots.transpose(1, 2, 0)), scores.residual * weights

    columns = scores.centred(design.columns[None], weights[None])[0]
    errors = np.einsum("abn,ebn->ean", scores.curvature * weights, refit.fill_errors)
    errors = errors.reshape(-1, outputs * n)
    if study.clusters is None:
        information = Scores.information(scores, columns[None], weights[None])[0]
        inverse = np.linalg.pinv(information + design.precision(outputs), NULL, hermitian=True)
        spread = link_covariances(columns, inverse, outputs)
        taken = np.einsum("nab,abn->n", curvature, spread) / outputs
        restored = residual * (1 / np.sqrt(np.maximum(1 - taken, 0.05)) - 1)
        return _Leverage(roots, restored, errors, None)
    rows = np.einsum("abn,dn->bnad", roots, columns).reshape(outputs * n, -1)
    prior = np.kron(np.linalg.cholesky(contrast_precision(outputs)).T, np.diag(design.prior**0.5))
    rows = np.concatenate([rows, prior])
    basis = orthonormal_basis(rows)[: outputs * n] if len(columns) else np.zeros((outputs * n, 1))  # type: ignore[arg-type]
    cr2 = cr2_of(clusters_of(np.tile(study.clusters.codes, outputs)), basis)  # type: ignore[arg-type]
    whitened = np.linalg.solve(roots.transpose(2, 0, 1), residual.T[:, :, None])[:, :, 0].T
    restored = cr2.restored(whitened.reshape(-1, 1)).reshape(outputs, n)  # type: ignore[arg-type]
    return _Leverage(roots, np.einsum("abn,bn->an", roots, restored), errors, cr2)
