"""The two extreme eigenvalues of a symmetric matrix, by the quickest way for its shape."""

from typing import Any

from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._repair.davidson import davidson
from lpdjax._repair.lanczos import lanczos
from lpdjax._repair.ritz import Extremes
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import Along, nan_where, with_derivative
from lpdjax._running.executor import one_by_one_on_cpu
from lpdjax._running.linalg import eigh

_MAX_DIRECT = 256  # up to here the whole spectrum costs less than a crowded end does by Lanczos
_VECTOR_TOLERANCE = 3e-5


def _change_of_extremes(found: Extremes, along: Along, *_: Any) -> Extremes:
    """An eigenvalue changes as `v' A v` does with its vector held fixed. The vector's is NaN."""

    def quotients(gram: Gram, unit: Array, *_: Any) -> Array:
        return (gram.apply(found.vectors) * found.vectors).sum(axis=1) / unit

    change = along(quotients)
    unknown = namespace(change).broadcast_to(change[:, None], found.vectors.shape)
    return found._replace(low=change[0], high=change[1], vectors=nan_where(True, unknown))


def _sharper(gram: Gram, unit: Array, tolerance: Array, sign_matters: Array) -> tuple[Any, ...]:
    """An eigenvalue's error is the square of its vector's, but its derivative's is not."""
    xp = namespace(tolerance)
    sharp = xp.where(sign_matters, xp.minimum(tolerance, _VECTOR_TOLERANCE), tolerance)
    return gram, unit, sharp, sign_matters


@with_derivative(_change_of_extremes, _sharper)
@one_by_one_on_cpu
def extreme_eigenvalues(gram: Gram, unit: Array, tolerance: Array, sign_matters: Array) -> Extremes:
    """The extremes of `gram / unit`.

    The lowest pair's residual is brought under `tolerance` and, if `sign_matters`, under a
    tenth of the eigenvalue's own size.
    """
    xp = namespace(unit)
    p = gram.diagonal().shape[0]
    if p <= _MAX_DIRECT:
        values, vectors = eigh(gram.dense() / unit)
        return Extremes(
            values[0], values[-1], xp.stack([vectors[:, 0], vectors[:, -1]]), xp.asarray(True)
        )
    if (rows := gram.low_rank_part()) is not None:
        return davidson(gram, rows, unit, tolerance, sign_matters)
    return lanczos(gram, p, unit, tolerance, sign_matters)
