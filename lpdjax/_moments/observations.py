"""What the later layers ask of the data, whether it is held as rows or as sums."""

from abc import ABC, abstractmethod

from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._moments.products import Tiles, independent_tiles, matrix_tiles
from lpdjax._moments.scaling import Scaling
from lpdjax._running.arrays import namespace
from lpdjax._running.record import Record, static


class Averaging(Record):
    """How sums become moments."""

    center: bool = static(default=True)
    standardize: bool = static(default=True)
    independent: bool = static(default=False)  # take pi_jk = pi_j pi_k
    probabilities: Array | None = None  # known: (p,), which is independent, or (p, p)
    min_prob: Array | float | None = None

    def is_valid(self) -> Array:
        """Whether the numbers are in range; traced ones were never checked."""
        xp = namespace(self)
        known = xp.asarray(1 if self.probabilities is None else self.probabilities)
        floor = xp.asarray(0 if self.min_prob is None else self.min_prob)
        return xp.all((known > 0) & (known <= 1)) & (floor >= 0) & (floor <= 1)

    def floor(self, total: Array) -> Array:
        xp = namespace(total)
        if self.min_prob is None:
            return xp.zeros_like(total)
        return total * xp.asarray(self.min_prob, total.dtype)

    def shares(self, count: Array, total: Array) -> Array:
        """Each column's probability of being observed."""
        xp = namespace(count)
        if self.probabilities is None:
            return count / total
        known = self.probabilities
        return known if known.ndim == 1 else xp.diagonal(known)

    def expected_counts(self, count: Array, total: Array) -> Tiles | None:
        """What stands in for the pair counts, or None where they are to be counted."""
        if self.independent:
            return independent_tiles(self.shares(count, total), total)
        return None if self.probabilities is None else matrix_tiles(total * self.probabilities)

    def column_counts(self, count: Array, total: Array) -> Array:
        """What one column's sums are divided by, given its count among the rows in use."""
        xp = namespace(count)
        return xp.maximum(total * self.shares(count, total), self.floor(total))


class Covariance(Record):
    """The moments of the predictors, in the solver's units."""

    gram: Gram
    scaling: Scaling
    semidefinite: Array  # known to be so, because no gap was corrected for


class Response(Record):
    """The moments of one response."""

    rho: Array
    center: Array
    mean_square: Array  # about the centre
    weight: Array  # of the rows that have it
    n_rows: Array


class Observations(Record, ABC):
    """Predictors and a response, with gaps and row weights."""

    @abstractmethod
    def covariance(self, averaging: Averaging) -> Covariance:
        """The moments of the predictors."""

    @abstractmethod
    def response(self, averaging: Averaging, scaling: Scaling) -> Response:
        """The moments of the first response. To be called inside a stage."""

    def pair_shares(self) -> Array:
        """The share of the weight in which each pair of columns is observed."""
        raise NotImplementedError
