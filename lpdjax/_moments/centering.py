"""The paper's two centrings by the inverse-probability-weighted mean: IPW,2 and IPW,3."""

from jax import Array

from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul

CENTERINGS = ("observed", "ipw", "unbiased")


def centred_moments(
    rows: Rows, averaging: Averaging, centering: str
) -> tuple[Array, Array, Scaling]:
    """The dense Gram matrix and the first response's rho."""
    xp = namespace(rows)
    columns, total = describe(rows.x, rows.weights), xp.sum(rows.weights)
    scaling = scaling_for(columns, averaging.center, averaging.standardize)
    shares = averaging.shares(columns.count, total)
    if centering != "observed":
        scaling = scaling._replace(center=divide(columns.mean * columns.count, total * shares))
    if centering != "unbiased":
        gram = rows.covariance(averaging, scaling).gram.dense()
        return gram, rows.response(averaging, scaling).rho, scaling

    # Zeroing a column that happens to look constant would be a bias; only scaling needs it.
    live, zero = scaling.live | (not averaging.standardize), xp.zeros_like(total)
    raw = scaling._replace(center=xp.zeros_like(scaling.center), live=live)
    z = xp.where((rows.weights > 0)[:, None], raw.apply(rows.x), 0)
    inflated = divide(z, shares[None])
    gram = rows.covariance(averaging, raw).gram.dense() - _mean_products(
        inflated, inflated, rows.weights
    )
    weights = xp.where(xp.isnan(rows.y[:, 0]), 0, rows.weights)
    shares = averaging.shares(describe(rows.x, weights).count, xp.sum(weights))
    y = xp.where((weights > 0)[:, None], rows.y[:, :1], 0)
    rho = rows.response(averaging, raw, zero).rho
    return gram, rho - _mean_products(divide(z, shares[None]), y, weights)[:, 0], scaling


def _mean_products(left: Array, right: Array, weights: Array) -> Array:
    """Products of column means from pairs of different rows, which are independent."""
    xp = namespace(left)
    total = xp.sum(weights)
    all_pairs = matmul(weights, left)[:, None] * matmul(weights, right)[None]
    return (all_pairs - matmul(left.T * weights[None], right)) / (total * (total - 1))
