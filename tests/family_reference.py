"""The families' losses and scores in plain float64 loops, and small problems to try them on."""

import numpy as np
from scipy.optimize import root
from scipy.special import expit, logsumexp, softmax

NAMES = ["binomial", "multinomial", "poisson", "efron", "breslow"]


def sample(name, n=80, p=12, seed=0):
    """Standardised rows, and the fields of an outcome. Times have many ties."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    eta = z[:, 0] - 0.8 * z[:, 1] + 0.5 * z[:, 2]
    fields = {}
    if name == "binomial":
        y = rng.random(n) < expit(eta - 0.5)
    elif name == "multinomial":
        y = np.argmax(np.c_[eta, z[:, 3], 0 * eta] + rng.gumbel(size=(n, 3)), axis=1)
    elif name == "poisson":
        y = rng.poisson(np.exp(0.5 * eta + 1))
    else:
        y = np.floor(4 * rng.exponential(np.exp(-eta)))
        fields["event"] = (rng.random(n) < 0.7).astype(float)
    return z, {"y": y.astype(float), "weights": np.ones(n), **fields}


def partial_likelihood(eta, ties, y, weights, event, strata=None, **_):
    """The negative log partial likelihood, summed, and its slope in each row's eta."""
    strata = np.zeros(len(y)) if strata is None else strata
    value, slopes = -np.sum(weights * event * eta), -weights * event
    dying = (event == 1) & (weights > 0)
    for stratum, time in set(zip(strata[dying], y[dying], strict=True)):
        at_risk = (strata == stratum) & (y >= time)
        tied = at_risk & (y == time) & dying
        for rank in range(tied.sum()):
            counted = weights * (at_risk - (ties == "efron") * tied * rank / tied.sum())
            log_sum = logsumexp(eta, b=counted)
            value += weights[tied].mean() * log_sum
            shares = counted * np.exp(np.where(counted > 0, eta - log_sum, 0))
            slopes = slopes + weights[tied].mean() * shares
    return value, slopes


def slopes(name, eta, fields):
    """Of the weighted mean loss, in `eta` of shape (n, K)."""
    y, weights = fields["y"], fields["weights"]
    if name in ("efron", "breslow"):
        return partial_likelihood(eta[:, 0], name, **fields)[1][:, None] / weights.sum()
    if name == "multinomial":
        residuals = softmax(eta, axis=1) - np.eye(eta.shape[1])[y.astype(int)]
    else:
        residuals = {"binomial": expit, "poisson": np.exp}[name](eta) - y[:, None]
    return weights[:, None] * residuals / weights.sum()


def gradient(name, z, fields, coef, intercept=None):
    """Flat, for flat coefficients; without `intercept`, at the best one."""
    eta = z @ np.asarray(coef, float).reshape(-1, z.shape[1]).T + fields.get("offset", 0)
    if intercept is None:
        intercept = root(lambda b: slopes(name, eta + b, fields).sum(axis=0), 0 * eta[0]).x
    return (slopes(name, eta + np.asarray(intercept, float), fields).T @ z).ravel()


def lasso_violation(coef, gradient, level):
    return np.max(np.where(coef == 0, abs(gradient) - level, abs(gradient + level * np.sign(coef))))


def concordance(eta, y, weights, event, strata):
    comparable = (y[:, None] < y) | ((y[:, None] == y) & (event == 0))
    pairs = comparable * (strata[:, None] == strata) * np.outer(weights * event, weights)
    return np.sum(pairs * (np.sign(eta[:, None] - eta) + 1) / 2) / pairs.sum()


FAMILIES = ["binomial", "multinomial", "poisson", "cox"]


def response(family, signal, seed=1):
    """As a user would pass it, drawn from the standardised signal."""
    rng, n = np.random.default_rng(seed), len(signal)
    signal = (signal - signal.mean()) / signal.std()
    if family == "binomial":
        return (rng.logistic(size=n) < 2 * signal).astype(int)
    if family == "multinomial":
        return np.argmax(np.outer(signal, [2, -1, 0]) + rng.gumbel(size=(n, 3)), axis=1)
    if family == "poisson":
        return rng.poisson(np.exp(0.7 * signal + 1))
    death, censoring = rng.exponential(np.exp(-1.5 * signal)), rng.exponential(3, n)
    return np.minimum(death, censoring), death <= censoring


def table(family, n=120, p=6, missing=0.0):
    """Columns in assorted units, of which the first two matter."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    X = z * rng.uniform(0.5, 3, p) + rng.normal(size=p)
    return np.where(rng.random(X.shape) < missing, np.nan, X), response(family, z[:, 0] - z[:, 1])


def rows_of(y, rows):
    return tuple(part[rows] for part in y) if isinstance(y, tuple) else y[rows]


def path_gradient(path, at, X, y, weights=None, offset=None):
    """Shape (K, p), in the user's units, at the path's own coefficients and intercepts."""
    fields = {"weights": np.ones(len(X)) if weights is None else weights}
    parts = y if isinstance(y, tuple) else (y,)
    fields |= dict(zip(("y", "event", "strata"), (1.0 * part for part in parts), strict=False))
    if offset is not None:
        fields["offset"] = offset.reshape(len(X), -1)
    coef, intercept = np.asarray(path.coef)[at], np.asarray(path.intercept)[at]
    name = getattr(path.family, "ties", path.family.name)
    return gradient(name, X, fields, coef, intercept).reshape(-1, X.shape[1])
