"""Why a point of a path is, or is not, a solution."""

import enum

from jax import Array

from lpdjax._base.doors import phrase
from lpdjax._running.arrays import namespace


class Status(enum.IntEnum):
    """The codes in a path's `status`. `Status(code).message` says what to do."""

    CONVERGED = 0
    MAX_ITER = 1
    DIVERGED = 2
    MAX_FEATURES = 3
    INVALID_INPUT = 4
    REPAIR_FAILED = 5
    UNCERTIFIED = 6
    SATURATED = 7
    PAST_BEST = 8

    @property
    def message(self) -> str:
        """The cause, and the remedy."""
        return explained(self, eager=False)


ENDED = Status.MAX_FEATURES, Status.SATURATED, Status.PAST_BEST  # such a point repeats the last


def unless_repaired(status: Array, repaired: Array) -> Array:
    """The solver's codes, marked where it converged on a matrix whose repair had not."""
    xp = namespace(status)
    failed = (status == Status.CONVERGED.value) & ~repaired
    return xp.where(failed, Status.REPAIR_FAILED.value, status)


def standing_status(status: Array) -> Array:
    """In a fold or a replicate, a saturated path's last point stands for those after it."""
    xp = namespace(status)
    return xp.where(status == Status.SATURATED.value, Status.CONVERGED.value, status)


def explained(status: Status, eager: bool = True) -> str:
    """The cause and the remedy, for the reader of an eager call or of any."""
    cause, python, command = _MESSAGES[status]
    remedy = phrase(python, estimator=_FOR_ESTIMATORS.get(status), command=command)
    return "; ".join(filter(None, (cause, remedy, None if eager else _IF_TRACED.get(status))))


# The cause, the remedy in Python, and the remedy at the command line.
_MESSAGES = {
    Status.CONVERGED: ("the optimality conditions hold to within tol", "", ""),
    Status.MAX_ITER: (
        "the solver did not converge within its limit of iterations",
        "raise max_iter or tol, or for nearly collinear columns end the path sooner "
        "(lambda_min_ratio) or use float64 (jax_enable_x64)",
        "leave out near copies of a column with --drop, or use --penalty elasticnet",
    ),
    Status.DIVERGED: (
        "the solver diverged, and the coefficients are NaN",
        "the Gram matrix is not positive semidefinite, so repair it with lpd_shrink",
        "use --method calibrated",
    ),
    Status.MAX_FEATURES: (
        "the support outgrew max_features, so these points repeat the last one within it",
        "raise max_features to solve them",
        "",
    ),
    Status.INVALID_INPUT: (
        "the input is invalid or overflows, and the coefficients are NaN",
        "rescale very large values",
        "rescale very large values, as --log does",
    ),
    Status.UNCERTIFIED: (
        "the columns are so nearly collinear that this precision cannot certify the answer",
        "drop near copies of a column, or raise tol",
        "leave out near copies of a column with --drop",
    ),
    Status.SATURATED: (
        "the fit already explains 99.9% of the deviance, as when the classes are separated, so "
        "these points repeat the last one",
        "pass lambdas to solve them",
        "",
    ),
    Status.PAST_BEST: (
        "cross-validation had clearly passed its best lambda, so these costly points repeat the "
        "last one",
        "pass lambda_min_ratio to solve them",
        "",
    ),
    Status.REPAIR_FAILED: (
        "the repair of the Gram matrix, or the filling of the gaps, did not converge",
        "raise the method's own iteration limit if it has one, or use float64 (jax_enable_x64)",
        "choose another --method",
    ),
}
_FOR_ESTIMATORS = {
    Status.MAX_ITER: "raise max_iter, tol or alpha, or drop near copies of a column",
    Status.DIVERGED: 'use method="calibrated"',
    Status.MAX_FEATURES: "raise alpha",
    Status.SATURATED: "pass alphas to solve them",
    Status.PAST_BEST: "pass alpha_min_ratio to solve them",
}
_IF_TRACED = {
    Status.INVALID_INPUT: "under jit or vmap, a plain call gives an error that names the cause",
    Status.UNCERTIFIED: "under jit or vmap, turn on jax_enable_x64",
}
