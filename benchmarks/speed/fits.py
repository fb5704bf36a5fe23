"""One fit beside its peers, with the KKT violation of each."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.speed import peers, pipeline, problems
from benchmarks.speed.timing import duration, once, race, times

_HEADER = ["Solver", "Time", "KKT violation", "Ratio"]


def _our_violation(X: np.ndarray, y: np.ndarray, path: lpdjax.Path) -> float:
    """In float64, on the pipeline's moments under our own alpha and mu."""
    problem = pipeline.moments(X, y)
    gram = float(path.shrinkage.alpha) * problem.gram
    gram[np.diag_indices_from(gram)] += float(path.shrinkage.ridge)
    beta = np.asarray(path.coef, float) * problem.scale
    return pipeline.kkt_violation(gram, problem.rho, path.lambdas, beta)


def _loosest(solve: Callable[[float], np.ndarray], violation: Callable[..., float]) -> float:
    """adelie's loosest tolerance that reaches ours, or the last before it takes seconds."""
    for exponent in range(7, 14):
        beta, seconds = once(partial(solve, 10.0**-exponent))
        if violation(beta) <= 1e-4 or seconds > 5:
            break
    return 10.0**-exponent


def _rows(X: np.ndarray, y: np.ndarray, ratio: float) -> Iterator[list[str]]:
    repaired = pipeline.quadratic(X, y)
    lambdas = pipeline.grid(repaired.rho, ratio)
    corrected = partial(pipeline.kkt_violation, repaired.gram, repaired.rho, lambdas)
    work = {
        "lpdjax": lambda: lpdjax.fit_path(X, None, y, lambda_min_ratio=ratio),
        "pipeline": lambda: pipeline.fit(X, y, ratio),
    }
    if peers.INSTALLED:
        z, response = peers.mean_imputed(X[y == y]), y[y == y]
        rho = (response - response.mean()) @ z / len(z)
        grid = pipeline.grid(rho, ratio)
        uncorrected = partial(pipeline.kkt_violation, z.T @ z / len(z), rho, grid)
        on_gram = partial(peers.gaussian_cov, repaired, lambdas)

        def on_rows(tol: float, threads: int) -> np.ndarray:
            exponent = round(-np.log10(tol))
            return peers.grpnet("gaussian", z, response, grid, exponent, threads)[0].toarray()

        work["gaussian_cov"] = partial(on_gram, _loosest(on_gram, corrected))
        tol = _loosest(partial(on_rows, threads=1), uncorrected)
        threads = min(peers.THREADS, key=lambda count: once(partial(on_rows, tol, count))[1])
        work["grpnet, its default tolerance"] = partial(on_rows, 1e-7, threads)
        work["grpnet, to our accuracy"] = partial(on_rows, tol, threads)

    timed = race(work, rounds=3)
    ours, rival = timed.pop("lpdjax"), timed.pop("pipeline")
    yield ["lpdjax", str(ours), f"{_our_violation(X, y, ours.result):.1e}", ""]
    yield [
        "pipeline",
        str(rival),
        f"{corrected(rival.result):.1e}",
        f"{times(rival.seconds / ours.seconds)} ours",
    ]
    for name, peer in timed.items():
        if name == "gaussian_cov":
            cells = [f"{corrected(peer.result):.1e}", f"{times(peer.seconds / ours.seconds)} ours"]
            yield ["adelie gaussian_cov, given the repaired matrix", duration(peer.seconds), *cells]
        else:
            share = f"ours takes {times(ours.seconds / peer.seconds)}"
            yield [f"adelie {name}", str(peer), f"{uncorrected(peer.result):.1e}", share]


def report() -> str:
    large, small = problems.factor_model(), problems.paper_design()
    parts = [
        "n=867, p=4183, grid to 0.05:",
        markdown.table(_HEADER, _rows(*large, 0.05)),
        "The paper's design, n=200, p=500, grid to 0.01:",
        markdown.table(_HEADER, _rows(*small, 0.01)),
    ]
    return "\n\n".join(parts if peers.INSTALLED else [*parts, "adelie is not installed."])
