"""The method in plain float64 NumPy loops, sharing no code with the package."""

from typing import NamedTuple

import numpy as np


class Quadratic(NamedTuple):
    gram: np.ndarray
    rho: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    y_center: float


def moments(X, y, missing_y="drop", min_prob=0.0, units=None):
    """`units` is another Quadratic, whose centres and scales to use."""
    if missing_y == "drop":
        X, y = X[~np.isnan(y)], y[~np.isnan(y)]
    center, scale, y_center = (
        units[2:] if units else (np.nanmean(X, 0), np.nanstd(X, 0), np.nanmean(y))
    )

    def mean_product(a, b, n_rows):
        products = (a * b)[~np.isnan(a * b)]
        return products.sum() / max(len(products), min_prob * n_rows, 1)

    columns = ((X - center) / scale).T
    gram = np.array([[mean_product(a, b, len(X)) for b in columns] for a in columns])
    rho = np.array([mean_product(a, y - y_center, np.sum(~np.isnan(y))) for a in columns])
    return Quadratic(gram, rho, center, scale, y_center)


def shrink(A):
    values = np.linalg.eigvalsh(A)
    low, high, p = values[0], values[-1], len(A)
    if low >= 0:
        return A
    eps = min(0.01 * np.trace(A) / p, -low)
    mu = max((low + high) / 2, (np.sum(A**2) - low * np.trace(A)) / (np.trace(A) - p * low))
    alpha = (mu - eps) / (mu - low)
    return alpha * A + (1 - alpha) * mu * np.eye(p)


def lasso(gram, rho, lambdas):
    """Coordinate descent, to rounding error."""
    beta, path = np.zeros(len(rho)), []
    for lam in np.asarray(lambdas, float):
        change = np.inf
        while change > 1e-11:
            before = beta.copy()
            for j in range(len(rho)):
                pull = rho[j] - gram[j] @ beta + gram[j, j] * beta[j]
                beta[j] = np.sign(pull) * max(abs(pull) - lam, 0) / gram[j, j]
            change = np.abs(beta - before).max()
        path.append(beta.copy())
    return np.array(path)


def fit(X, y, lambdas, **options):
    """Coefficients and intercepts, in the user's units."""
    problem = moments(X, y, **options)
    coef = lasso(shrink(problem.gram), problem.rho, lambdas) / problem.scale
    return coef, problem.y_center - coef @ problem.center


def corrected_score(X, y, held, lambdas):
    training = moments(X[~held], y[~held])
    test = moments(X[held], y[held], units=training)
    beta = lasso(shrink(training.gram), training.rho, lambdas)
    quadratic = np.sum(beta * (beta @ shrink(test.gram) - 2 * test.rho), axis=1)
    return quadratic + np.nanmean((y[held] - training.y_center) ** 2)


def repaired(X, y, path):
    """The reference moments under the path's own shrink, and its standardised coefficients."""
    problem, shrinkage = moments(X, y), path.shrinkage
    gram = float(shrinkage.alpha) * problem.gram + float(shrinkage.ridge) * np.eye(X.shape[1])
    return problem._replace(gram=gram), np.asarray(path.coef, float) * problem.scale


def violation(gradient, beta, slope):
    """The largest failure of stationarity, for a penalty with this slope in |beta|."""
    inside = np.abs(gradient + slope * np.sign(beta))
    return np.where(beta != 0, inside, np.abs(gradient) - slope).max()
