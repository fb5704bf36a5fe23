"""The rivals of LPD that replace the Gram matrix with the nearest positive definite one."""

from abc import abstractmethod
from typing import Any, ClassVar

from jax import Array

from lpdjax._fit.methods import Repair
from lpdjax._moments.gram import DenseGram, Gram
from lpdjax._moments.observations import Covariance, Observations
from lpdjax._options.checks import check_count, check_positive, check_range
from lpdjax._repair.admm import Distance, MaxNorm, WeightedFrobenius, nearest
from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.derivatives import refuse_derivatives
from lpdjax._running.executor import stage
from lpdjax._running.tracing import is_traced


class _Projection(Repair):
    n_matrices: ClassVar[float] = 12
    can_factor: ClassVar[bool] = False

    eps: Any
    tol: Any
    max_iter: Any

    def __post_init__(self) -> None:
        check_positive("eps", self.eps)
        check_range("tol", self.tol, lambda v: (v > 0) & (v < 1), "between 0 and 1")
        if self.tol is None:
            raise TypeError("tol must be numeric, got None.")
        if not is_traced(self.max_iter):
            check_count("max_iter", self.max_iter)
            object.__setattr__(self, "max_iter", min(int(self.max_iter), 2**31 - 1))

    @abstractmethod
    def _distance(self, observations: Observations) -> Distance:
        """What "nearest" means."""

    def _repair(
        self, covariance: Covariance, observations: Observations, held_out: bool
    ) -> tuple[Gram, Shrinkage]:
        what = f"the repair of {type(self).__name__}"
        posed = self, covariance, self._distance(observations)
        own, covariance, distance = refuse_derivatives(posed, what, "Use LPD or Mean.")
        found = nearest(
            _dense(covariance.gram),
            covariance.scaling.live,
            covariance.semidefinite,
            distance,
            eps=own.eps,
            tol=own.tol,
            max_iter=own.max_iter,
        )
        return DenseGram(found.matrix), found.shrinkage


class CoCo(_Projection):
    """CoCoLasso (Datta and Zou 2017): the nearest positive definite matrix in the max norm.

    Each step is an eigendecomposition, so it is far slower than `LPD`. Cross-validation
    repairs the held-out rows' Gram matrix in the same way.

    Attributes:
        eps: The smallest eigenvalue after the repair; by default 1e-4 of the mean diagonal,
            or 1e-3 in float32. A positive semidefinite matrix stays as it is.
        tol: Stop once the least possible distance is proved to be within this share of the
            distance reached.
        max_iter: The most ADMM steps. Reaching it gives the status `REPAIR_FAILED`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> path = lpdjax.fit_path(X, rng.random(X.shape) < 0.8, y, method=lpdjax.CoCo())
        >>> int(np.argmax(path.coef[20]))
        3

    References:
        Datta and Zou (2017). CoCoLasso for high-dimensional error-in-variables regression. Annals
        of Statistics 45(6).
    """

    eps: float | Array | None = None
    tol: float | Array = 0.1
    max_iter: int | Array = 2000

    def _distance(self, observations: Observations) -> Distance:
        return MaxNorm()


class HM(_Projection):
    """HMLasso (Takada, Fujisawa and Nishikawa 2019): the nearest in a weighted Frobenius norm.

    An entry's weight is the share of the rows in which its pair of columns is observed, so
    the least certain entries move most.

    Attributes:
        eps: As in `CoCo`.
        tol: Stop once no entry of ADMM's residual exceeds this share of the mean diagonal.
        max_iter: As in `CoCo`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> path = lpdjax.fit_path(X, rng.random(X.shape) < 0.8, y, method=lpdjax.HM())
        >>> int(np.argmax(path.coef[20]))
        3

    References:
        Takada, Fujisawa and Nishikawa (2019). HMLasso: lasso with high missing rate. IJCAI.
    """

    eps: float | Array | None = None
    tol: float | Array = 1e-4
    max_iter: int | Array = 2000

    def _distance(self, observations: Observations) -> Distance:
        return WeightedFrobenius(observations.pair_shares())


@stage()
def _dense(gram: Gram) -> Array:
    return gram.dense()
