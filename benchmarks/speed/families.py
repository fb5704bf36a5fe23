"""Logistic, Poisson and Cox paths beside adelie's, with the KKT violation of each."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.speed import peers, problems
from benchmarks.speed.timing import once, race, times

_RATIO = 0.05
_HEADER = ["Family", "Solver", "Time", "KKT violation", "Ours over it"]


def problem(family: str, n: int = 867, p: int = 4183) -> tuple[np.ndarray, Any]:
    """The factor model, whose standardised response is here the linear predictor."""
    X, y = problems.factor_model(n, p)
    eta, rng = (y - y.mean()) / y.std(), np.random.default_rng(1)
    if family == "binomial":
        return X, (rng.logistic(size=n) < 2 * eta).astype(float)
    if family == "poisson":
        return X, rng.poisson(np.exp(eta)).astype(float)
    death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
    return X, (np.minimum(death, censoring), (death <= censoring).astype(float))


def _residuals(family: str, eta: np.ndarray, y: Any) -> np.ndarray:
    """Shape (L, n). The times have no ties."""
    if family != "cox":
        return y - (np.exp(eta) if family == "poisson" else 1 / (1 + np.exp(-eta)))
    order = np.argsort(y[0])
    risk, event = np.exp(eta[:, order]), y[1][order]
    at_risk = np.cumsum(risk[:, ::-1], axis=1)[:, ::-1]
    return (event - risk * np.cumsum(event / at_risk, axis=1))[:, np.argsort(order)]


def violation(family: str, z: np.ndarray, y: Any, lambdas: np.ndarray, fit: Any) -> float:
    """In float64, as a share of lambda_max. `fit` is the coefficients of z, and the intercepts."""
    beta, intercepts = fit[0] if isinstance(fit[0], np.ndarray) else fit[0].toarray(), fit[1]
    pull = _residuals(family, beta @ z.T + intercepts[:, None], y) @ z / len(z)
    level = lambdas[:, None]
    excess = np.where(beta == 0, np.abs(pull) - level, np.abs(pull - level * np.sign(beta)))
    return float(excess.max() / lambdas[0])


def standardised(X: np.ndarray, path: lpdjax.Path) -> tuple[np.ndarray, np.ndarray]:
    coef, means = np.asarray(path.coef, float), np.nanmean(X, axis=0)
    scale = np.sqrt(np.nansum((X - means) ** 2, axis=0) / len(X))
    return coef * scale, np.asarray(path.intercept, float) + coef @ means


def _paths(family: str) -> Iterator[list[str]]:
    X, y = problem(family)
    ours = partial(
        lpdjax.fit_path, X, None, y, family=family, method="mean", lambda_min_ratio=_RATIO
    )
    z, lambdas = peers.mean_imputed(X), np.asarray(ours().lambdas, float)
    check, peer = (partial(f, family, z, y, lambdas) for f in (violation, peers.grpnet))
    threads = min(peers.THREADS, key=lambda count: once(partial(peer, 7, count))[1])
    exponent = next((e for e in range(7, 13) if check(peer(e, threads)) <= 1e-4), 13)
    timed = race(
        {
            "lpdjax": ours,
            "adelie, its default tolerance": partial(peer, 7, threads),
            "adelie, to our accuracy": partial(peer, exponent, threads),
        },
        rounds=3,
    )
    own = timed.pop("lpdjax")
    yield [family, "lpdjax", str(own), f"{check(standardised(X, own.result)):.1e}", ""]
    for name, other in timed.items():
        ratio = times(own.seconds / other.seconds)
        yield ["", name, str(other), f"{check(other.result):.1e}", ratio]


def _cross_validations() -> Iterator[list[str]]:
    X, y = problem("binomial")
    options = {"family": "binomial", "method": "auto", "lambda_min_ratio": _RATIO}
    peer = partial(peers.cv_grpnet, "binomial", peers.mean_imputed(X), y, _RATIO)
    threads = min(peers.THREADS, key=lambda count: once(partial(peer, count))[1])
    work = {
        "lpdjax": partial(lpdjax.cv_path, X, None, y, **options),
        "adelie": partial(peer, threads),
    }
    own, other = race(work, rounds=3).values()
    yield ["binomial, 5 folds", 'lpdjax, `method="auto"`', str(own), "", ""]
    yield ["", "adelie, on mean-imputed data", str(other), "", times(own.seconds / other.seconds)]


def report() -> str:
    if not peers.INSTALLED:
        return "adelie is not installed."
    rows = [row for family in ("binomial", "poisson", "cox") for row in _paths(family)]
    table = markdown.table(_HEADER, [*rows, *_cross_validations()])
    return f"n=867, p=4183, grid to {_RATIO}:\n\n{table}"
