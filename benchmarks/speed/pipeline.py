"""The pipeline to beat: a NumPy Gram matrix, SciPy's eigvalsh, scikit-learn's Gram lasso."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

warnings.filterwarnings("ignore", category=ConvergenceWarning)  # the KKT violation is reported


class Quadratic(NamedTuple):
    gram: np.ndarray
    rho: np.ndarray
    y: np.ndarray  # centred
    center: np.ndarray
    scale: np.ndarray
    y_center: float


def quadratic(X: np.ndarray, y: np.ndarray, training: Quadratic | None = None) -> Quadratic:
    problem = moments(X, y, training)
    return problem._replace(gram=_shrink(problem.gram))


def moments(X: np.ndarray, y: np.ndarray, training: Quadratic | None = None) -> Quadratic:
    """The moments of the rows that have a response, in the units of `training`."""
    X, y = X[~np.isnan(y)], y[~np.isnan(y)]
    observed = ~np.isnan(X)
    ones = observed.astype(np.float32)  # exact, and twice as fast
    counts = np.maximum(ones.T @ ones, 1)
    count = np.diagonal(counts)
    center = training.center if training else np.nansum(X, axis=0) / count
    z = np.where(observed, X - center, 0)
    scale = training.scale if training else np.sqrt(np.sum(z**2, axis=0) / count)
    scale = np.where(scale > 1e-12, scale, np.inf)
    z /= scale
    y_center = training.y_center if training else y.mean()
    gram = z.T @ z
    gram /= counts
    return Quadratic(gram, (y - y_center) @ z / count, y - y_center, center, scale, y_center)


def _shrink(gram: np.ndarray) -> np.ndarray:
    values, live = eigvalsh(gram, check_finite=False), np.flatnonzero(np.diagonal(gram))
    low, trace = values[0], np.trace(gram)
    if low < 0:
        eps = min(0.01 * trace / len(live), -low)
        frobenius = (values @ values - low * trace) / (trace - len(live) * low)
        mu = max((low + values[-1]) / 2, frobenius)
        alpha = (mu - eps) / (mu - low)
        gram *= alpha
        gram[np.diag_indices_from(gram)] += (1 - alpha) * mu
    return gram


def grid(rho: np.ndarray, ratio: float) -> np.ndarray:
    return np.abs(rho).max() * np.geomspace(1, ratio, 100)


def solve(problem: Quadratic, lambdas: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """Standardised coefficients, shape (L, p)."""
    # With a Gram matrix, X gives only its shape, and y only the scale of the duality gap.
    n, p = len(problem.y), len(problem.rho)
    return lasso_path(
        np.broadcast_to(0.0, (n, p)),
        problem.y / np.sqrt(n),
        alphas=lambdas / n,
        precompute=problem.gram,
        Xy=problem.rho,
        coef_init=start,
        tol=1e-4,
        check_input=False,
        copy_X=False,
    )[1].T


def fit(X: np.ndarray, y: np.ndarray, ratio: float) -> np.ndarray:
    problem = quadratic(X, y)
    return solve(problem, grid(problem.rho, ratio))


def supports(X: np.ndarray, y: np.ndarray, lambdas: np.ndarray) -> np.ndarray:
    return solve(quadratic(X, y), lambdas) != 0


def fold_score(X: np.ndarray, y: np.ndarray, held: np.ndarray, lambdas: np.ndarray) -> np.ndarray:
    training = quadratic(X[~held], y[~held])
    coef, test = solve(training, lambdas), quadratic(X[held], y[held], training)
    return np.sum(coef * (coef @ test.gram - 2 * test.rho), axis=1) + np.mean(test.y**2)


def first_columns(X: np.ndarray, y: np.ndarray, q: int, ratio: float) -> np.ndarray:
    """The last support of at most q columns. The path stops soon after, as ours does."""
    problem = quadratic(X, y)
    coef = np.zeros((1, len(problem.rho)))
    for lambdas in np.split(grid(problem.rho, ratio), 10):
        coef = np.concatenate([coef, solve(problem, lambdas, coef[-1].copy())])
        if (too_many := np.count_nonzero(coef, axis=1) > q).any():
            return coef[np.argmax(too_many) - 1] != 0
    return coef[-1] != 0


def kkt_violation(
    gram: np.ndarray, rho: np.ndarray, lambdas: np.ndarray, coef: np.ndarray
) -> float:
    """The largest along the path, as a share of lambda_max, in float64."""
    gradient, level = coef @ gram - rho, np.asarray(lambdas, float)[:, None]
    excess = np.where(coef != 0, np.abs(gradient + level * np.sign(coef)), np.abs(gradient) - level)
    return float(excess.max() / np.abs(rho).max())
