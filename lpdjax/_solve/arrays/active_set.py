"""Newton's step on the free coordinates, and how far along it to go."""

import functools
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace
from lpdjax._running.linalg import divide, matmul, solve_on
from lpdjax._running.record import Record
from lpdjax._solve.accuracy import Accuracy
from lpdjax._solve.penalty import ScaledPenalty
from lpdjax._solve.problem import Problem


class Step(NamedTuple):
    """One row to a lambda, in the measures of `Accuracy`."""

    direction: Array
    heading: Array  # the way in which each coefficient, or group, grows
    gain: Array  # (k, 1): how much the free block magnifies an error in the slopes
    sound: Array  # (k, 1): the block was positive definite as computed


@functools.lru_cache(maxsize=32)
def _probes(width: int) -> Any:
    """Stand-ins for rounding error. Two, since one may miss a direction by chance."""
    return np.random.default_rng(0).standard_normal((1, 2, width))


class ActiveSet(Record):
    """A penalised quadratic on w columns, at k lambdas."""

    matrix: Array  # (w, w), scaled to a unit diagonal
    rho: Array
    penalty: ScaledPenalty
    lam: Array
    accuracy: Accuracy

    @classmethod
    def of(cls, block: Problem, hessian: Array, rho: Array, accuracy: Accuracy) -> Self:
        unit = accuracy.unit
        return cls(hessian / unit / unit.T, rho, block.penalty, block.lam, accuracy)

    @classmethod
    def near(cls, block: Problem, coef: Array, gradient: Array, eta: Array | None = None) -> Self:
        """A likelihood's model, with each row's gradient and the last one's Hessian."""
        xp, null, lam = namespace(coef), block.accuracy, block.lam
        loss: Any = block.loss
        # Only the penalty decides a move common to all classes, so it must hardly be resisted;
        # unless lambda is too small to decide anything.
        idle = xp.all(xp.where(xp.isfinite(lam), lam, 0) <= 0.01 * null.limit.max())
        share = xp.where(idle, 0.01, 30 * np.finfo(coef.dtype).eps ** 0.5).astype(coef.dtype)
        hessian = loss.definite_hessian(loss.predictor(coef[-1:]) if eta is None else eta, share)
        scale = xp.sqrt(xp.maximum(xp.diagonal(hessian), 0))[None] * xp.sign(null.column_scale)
        # As a fit nears perfection its slopes shrink with its curvature; its coefficients do not.
        shrinking = xp.max(divide(scale, null.column_scale))
        size = null.size * xp.where(shrinking > 0, shrinking, 1)
        local = null._replace(column_scale=scale, size=size)
        return cls.of(block, hessian, matmul(coef, hessian) - gradient, local)

    def gradient(self, coef: Array) -> Array:
        unit = self.accuracy.unit
        return matmul(coef * unit, self.matrix) * unit - self.rho

    def ridge(self, free: Array) -> Array:
        """Just above the rounding error of the free block's eigenvalues.

        With it a singular block gives a long step that leaves the fit as it is and lowers the
        penalty, until a coefficient reaches 0. So no more columns than rows stay free.
        """
        xp, dtype = namespace(free), self.matrix.dtype
        count = xp.sum(free, axis=1, keepdims=True).astype(dtype)
        return 2 * np.finfo(dtype).eps * xp.sqrt(1 + count)

    def solve(
        self, free: Array, shift: Array, slopes: Array, ties: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array, Array]:
        """Solve each row's free block for `slopes`, (k, r, w). Also its gain, and soundness."""
        xp, (k, _, width) = namespace(free), slopes.shape
        probes = xp.broadcast_to(_probes(width).astype(slopes.dtype), (k, 2, width))
        sides = xp.concatenate([probes, slopes], axis=1)
        solved = solve_on(self.matrix, free, shift, sides, ties)
        gain = xp.max(xp.abs(solved[:, :2]), axis=(1, 2))[:, None]
        sound = xp.all(xp.sum(sides * solved, axis=2) >= 0, axis=1, keepdims=True)
        return solved[:, 2:], gain, sound

    def slopes(self, coef: Array, gradient: Array, free: Array) -> tuple[Array, Array]:
        """The objective's slopes on the free coordinates, and the heading of a `Step`."""
        xp, penalty, unit = namespace(coef), self.penalty, self.accuracy.unit
        sizes, level = penalty._sizes(coef), penalty._level(self.lam)
        leading = xp.where(sizes > 0, coef, -gradient)
        heading = divide(leading, penalty._sizes(leading))
        slopes = gradient + penalty._slope(sizes, level) * heading
        return xp.where(free, slopes / (self.accuracy.size * unit), 0), heading

    def newton(self, coef: Array, gradient: Array, free: Array, ridge: Array, trust: Array) -> Step:
        """As `trust` falls from 1, a group's model nears one that bounds its norm from above."""
        xp, penalty, unit = namespace(coef), self.penalty, self.accuracy.unit
        sizes, level = penalty._sizes(coef), penalty._level(self.lam)
        residual, heading = self.slopes(coef, gradient, free)
        shift, ties = ridge + penalty._curvature(level) / (unit * unit), None
        if (turning := penalty._group_curvature(heading, sizes, level, unit * unit)) is not None:
            stiffness, labels = turning
            shift = shift + stiffness / (unit * unit)
            ties = xp.sqrt(trust * stiffness) * heading / unit, labels
        shift = xp.broadcast_to(shift, coef.shape)
        solved, gain, sound = self.solve(free, shift, -residual[:, None], ties)
        return Step(xp.where(sound, solved[:, 0], 0), heading, gain, sound)

    def advance(
        self, coef: Array, gradient: Array, step: Step, reach: Array
    ) -> tuple[Array, Array, Array]:
        """Go `reach` of the step, or to its first kink or bound, whichever ends lower.

        Gives the point, the coordinates that were stopped, and the change in the objective.
        """
        xp, penalty = namespace(coef), self.penalty
        move = step.direction * (reach * self.accuracy.size / self.accuracy.unit)
        sizes, growth = penalty._sizes(coef), penalty._pooled(step.heading * move)
        kinked = (growth < 0) & (penalty._slope(0 * sizes, penalty._level(self.lam)) > 0)
        room, wall = xp.where(kinked, sizes / -growth, np.inf), xp.zeros_like(coef)
        lower, upper = penalty._bounds()
        if lower is not None:
            bound = xp.where(move > 0, upper, lower)
            to_bound = xp.where(move == 0, np.inf, (bound - coef) / move)
            room, wall = xp.minimum(room, to_bound), xp.where(to_bound < room, bound, 0)
        first = xp.minimum(xp.min(room, axis=1, keepdims=True), 1)
        lengths = xp.stack([first, xp.ones_like(first)])
        stopped = room[None] <= lengths
        points = xp.where(stopped, wall[None], coef[None] + lengths * move[None])
        near, far = (self._change(coef, gradient, point) for point in points)
        # The far point can stop many coordinates at once, but only the near one is sure to fall.
        leap = far < xp.minimum(near, 0)
        point = penalty._clip(xp.where(leap, points[1], points[0]))
        return point, xp.where(leap, stopped[1], stopped[0]), xp.where(leap, far, near)

    def _change(self, coef: Array, gradient: Array, point: Array) -> Array:
        """At least the objective's rise from `coef` to `point`, over `size` squared."""
        xp, penalty = namespace(coef), self.penalty
        size, unit = self.accuracy.size, self.accuracy.unit
        move, sizes, level = (point - coef) / size, penalty._sizes(coef), penalty._level(self.lam)
        # Each coordinate's part of the growth in size, written so that it does not cancel.
        growth = move * divide(point + coef, penalty._sizes(point) + sizes)
        rate = penalty._slope(sizes, level) / size + 0.5 * penalty._curvature(level) * growth
        smooth = gradient / size + 0.5 * unit * matmul(move * unit, self.matrix)
        terms = smooth * move + xp.where(move == 0, 0, rate * growth)
        return xp.sum(terms, axis=1, keepdims=True)
