"""The two repairs in NumPy and SciPy, step for step, for the timing table to compare with."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from lpdjax._repair.admm import RELAXATION


def lpd(gram: np.ndarray) -> np.ndarray:
    """The shrink in the inf norm."""
    low, diagonal = scipy.linalg.eigvalsh(gram, check_finite=False)[0], np.diagonal(gram)
    if low >= 0:
        return gram
    sums = np.abs(gram).sum(axis=1)
    mu = (sums.max() + (sums - 2 * diagonal).max()) / 2
    alpha = (mu - min(0.01 * diagonal.mean(), -low)) / (mu - low)
    shrunk = alpha * gram
    shrunk[np.diag_indices_from(gram)] += (1 - alpha) * mu
    return shrunk


def scipy_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK in the matrix's own precision, where NumPy's always computes in float64."""
    return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)


def coco(
    gram: np.ndarray, eps: float, tol: float, eigh: Callable = np.linalg.eigh, max_iter: int = 2000
) -> tuple[np.ndarray, int]:
    """The nearest matrix in the max norm, and the number of steps taken."""
    unit, p = np.diagonal(gram).mean(), len(gram)
    shifted = (gram - eps * np.eye(p, dtype=gram.dtype)) / unit
    point, change, step = np.zeros_like(gram), np.zeros_like(gram), None
    for count in range(1, max_iter + 1):
        reflected = 2 * change - point
        values, vectors = eigh(shifted + reflected)
        root = vectors[:, values < 0] * np.sqrt(-values[values < 0])
        correction = root @ root.T
        feasible, size = reflected + correction, np.abs(correction).sum()
        least = -np.vdot(correction, shifted) / size if size else 0
        if (1 - tol) * np.abs(feasible).max() <= least:
            return gram + unit * feasible, count
        step = step or min(p / 16, size / 3)
        point += RELAXATION * (feasible - change)
        level = _level(np.abs(point).ravel(), step)
        change = np.clip(point, -level, level)
    raise RuntimeError(f"The ADMM did not converge in {max_iter} steps.")


def _level(sizes: np.ndarray, radius: float) -> float:
    """The threshold above which the sizes' excess adds up to the radius."""
    level = 0.0
    while len(sizes) and (higher := float(sizes.sum() - radius) / len(sizes)) > level:
        level, sizes = higher, sizes[sizes > higher]
    return level
