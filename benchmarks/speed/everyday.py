"""The calls that people make, on tables like theirs, beside adelie on mean-imputed data."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.speed import peers, problems
from benchmarks.speed.timing import duration, race, times


class _Table(NamedTuple):
    name: str
    X: np.ndarray
    y: Any
    family: str = "gaussian"
    ratio: float | None = None  # where the grid ends, if not where lpdjax would end it

    @property
    def title(self) -> str:
        return f"{self.name}, {len(self.X)} by {self.X.shape[1]}"

    def call(self, function: Callable[..., Any], **options: Any) -> Callable[[], Any]:
        options |= {"family": self.family, "lambda_min_ratio": self.ratio}
        return partial(function, self.X, None, self.y, **options)

    def response(self, rows: Any) -> Any:
        return tuple(part[rows] for part in self.y) if self.family == "cox" else self.y[rows]


def _real(name: str, X: Any, y: Any, family: str) -> _Table:
    """Without the rows that lack y, or the columns that adelie could not standardise."""
    X, y = np.asarray(X, float), np.asarray(y, float)
    used = ~np.isnan(y.reshape(len(y), -1)).any(axis=1)
    X, y = X[used], y[used]
    varies = np.fmax.reduce(X, initial=-np.inf) > np.fmin.reduce(X, initial=np.inf)
    y = tuple(y.T.copy()) if family == "cox" else y
    return _Table(name, np.ascontiguousarray(X[:, varies]), y, family)


def _row(work: str, table: _Table, ours: Callable[[], Any], peer: Callable[..., Any]) -> list[str]:
    """`peer` takes our result, for its grid, and a number of threads. It gets the better one."""
    found: list[Any] = []
    rivals = {f"adelie {n}": lambda n=n: peer(found[0], n) for n in peers.THREADS}
    us, *others = race({"lpdjax": lambda: found.append(ours()) or found[-1], **rivals}, 3).values()
    them = min(other.seconds for other in others)
    return [work, table.title, str(us), duration(them), times(us.seconds / them)]


def _path(table: _Table, method: str = "mean") -> list[str]:
    z = peers.mean_imputed(table.X)

    def peer(path: lpdjax.Path, threads: int) -> Any:
        return peers.grpnet(table.family, z, table.y, np.asarray(path.lambdas, float), 7, threads)

    return _row(f'`fit_path`, "{method}"', table, table.call(lpdjax.fit_path, method=method), peer)


def _cross_validation(table: _Table, method: str) -> list[str]:
    z, labels = peers.mean_imputed(table.X), np.arange(len(table.X)) % 5
    sets = [(np.asfortranarray(z[labels != k]), table.response(labels != k)) for k in range(6)]

    def six_paths(cv: lpdjax.CVPath, threads: int) -> Any:
        lambdas = np.asarray(cv.lambdas, float)
        return [peers.grpnet(table.family, *rows, lambdas, 7, threads) for rows in sets]

    return _row(
        f'`cv_path`, "{method}"', table, table.call(lpdjax.cv_path, method=method), six_paths
    )


def _stability(table: _Table) -> list[str]:
    z, rng = peers.mean_imputed(table.X), np.random.default_rng(0)
    halves = [half for _ in range(50) for half in np.array_split(rng.permutation(len(z)), 2)]

    def loop(stable: lpdjax.Stability, threads: int) -> Any:
        each = ((np.asfortranarray(z[rows]), table.response(rows)) for rows in halves)
        return [peers.first_columns(table.family, *half, stable.q, threads) for half in each]

    ours = table.call(lpdjax.stability_selection, method="calibrated", cutoff=0.75, pfer=1.0)
    return _row('`stability_selection`, "calibrated"', table, ours, loop)


def _rows() -> Iterator[list[str]]:
    if real_data.available():
        (proteins, people), (metabolites, donors) = real_data.csf(), real_data.qmdiab()
        arrays, tumours = real_data.kirc()
        csf = _real("CSF", proteins, people["log tau"], "gaussian")
        qmdiab = _real("QMDiab, logistic", metabolites, donors["t2d"], "binomial")
        narrow = _real(qmdiab.name, metabolites.iloc[:330, :130], donors["t2d"][:330], "binomial")
        kirc = _real("KIRC, Cox", arrays.iloc[:230, :40], tumours[["time", "event"]][:230], "cox")
        yield from map(_path, (csf, qmdiab))
        yield _cross_validation(narrow, "mean")
        yield from (_cross_validation(table, "auto") for table in (csf, qmdiab, kirc))
        yield from map(_stability, (csf, qmdiab))
    yield _path(_Table("Simulated, to 0.05", *problems.factor_model(), ratio=0.05))
    crowded = problems.factor_model(factors=25, signals=40)
    yield _cross_validation(_Table("Simulated, to 0.01", *crowded, ratio=0.01), "auto")


def report() -> str:
    if not peers.INSTALLED:
        return "adelie is not installed."
    lpdjax.fit_path(np.eye(3), None, [1.0, 2, 3])  # loading the native code is under "first calls"
    table = markdown.table(["Call", "Table", "lpdjax", "adelie", "Ours over it"], _rows())
    return table if real_data.available() else f"{table}\n\n{real_data.UNAVAILABLE}"
