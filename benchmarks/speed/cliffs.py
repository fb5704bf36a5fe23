"""Each option on each real table, over the plain lasso there: a search for cliffs."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.speed import peers
from benchmarks.speed.timing import duration, once, times

_RESPONSES = 4
Table = tuple[np.ndarray, Any, str]


def _least(work: Callable[[], Any]) -> float:
    """Of three calls, or of one that is slow. There are too many rows for more."""
    first = once(work)[1]
    return first if first > 1 else min(first, once(work)[1], once(work)[1])


def _table(X: Any, y: Any, family: str) -> Table:
    X, used = X.to_numpy(float), np.asarray(y.notna()).reshape(len(y), -1).all(axis=1)
    varies = np.fmax.reduce(X[used], initial=-np.inf) > np.fmin.reduce(X[used], initial=np.inf)
    y = y.to_numpy()[used]
    return (
        X[np.ix_(used, varies)],
        tuple(y.T.astype(float, order="C")) if family == "cox" else y,
        family,
    )


def _tables() -> dict[str, Table]:
    loaded = {
        "CSF": (real_data.csf, "log tau", "gaussian"),
        "Crime": (real_data.crime, "violent crime", "gaussian"),
        "QMDiab": (real_data.qmdiab, "t2d", "binomial"),
        "IBD": (real_data.ibd, "diagnosis", "multinomial"),
        "Mice": (real_data.mice, "class", "multinomial"),
        "COVID": (real_data.covid, "hfd45", "poisson"),
        "KIRC": (real_data.kirc, ["time", "event"], "cox"),
        "Ovarian": (real_data.ovarian, ["time", "event"], "cox"),
    }
    tables = {}
    for name, (load, response, family) in loaded.items():
        X, annotations = load()
        first = [column for column in ("clinical:age", "clinical:purity") if column in X]
        tables[name] = _table(X[[*first, *X.columns.drop(first)]], annotations[response], family)
    return tables


def _options(X: np.ndarray, y: Any, family: str) -> dict[str, dict[str, Any] | None]:
    """None where an option has no meaning."""
    (n, p), rng = X.shape, np.random.default_rng(0)
    factors, groups = np.arange(p) >= 2, np.arange(p) // 5
    penalties = {
        "Two unpenalised": lpdjax.Lasso(factors),
        "Bounds": lpdjax.Lasso(lower=0),
        "Elastic net": lpdjax.ElasticNet(0.5),
        "Elastic net, 0.1": lpdjax.ElasticNet(0.1),
        "MCP": lpdjax.MCP(),
        "SCAD": lpdjax.SCAD(),
        "MCP, two unpenalised": lpdjax.MCP(factors=factors),
        "Groups of 5": lpdjax.GroupLasso(groups),
        "Groups of 5, one unpenalised": lpdjax.GroupLasso(groups, 5**0.5 * (np.unique(groups) > 0)),
        "Groups of 50": lpdjax.GroupLasso(np.arange(p) // 50),
        "Relaxed": lpdjax.RelaxedLasso(0.5),
    }
    plain = family not in ("cox", "multinomial")
    return {name: {"penalty": penalty} for name, penalty in penalties.items()} | {
        "Ridge": {"penalty": "ridge", "lambda_min_ratio": None},
        "Weights": {"weights": rng.exponential(size=n)},
        "Offset": {"offset": 0.3 * rng.normal(size=n)} if family != "multinomial" else None,
        "Strata": {"y": (*y, np.arange(n) % 5)} if family == "cox" else None,
        "Each of 4 responses": {"y": np.stack([y] * _RESPONSES, axis=1)} if plain else None,
    }


def _crossed(tables: dict[str, Table]) -> str:
    plain, ratios = {}, {}
    for name, (X, y, family) in tables.items():
        fit = partial(
            lpdjax.fit_path, X, None, y=y, family=family, method="mean", lambda_min_ratio=0.01
        )
        plain[name] = _least(fit)
        for option, given in _options(X, y, family).items():
            each = _RESPONSES if "responses" in option else 1
            ratios[option, name] = given and _least(partial(fit, **given)) / plain[name] / each
    rows = [
        [option, *(f"{own:.1f}" if (own := ratios[option, name]) else "" for name in tables)]
        for option in dict.fromkeys(option for option, _ in ratios)
    ]
    rows = [["Family", *(table[2] for table in tables.values())], *rows]
    rows.insert(1, ["The plain lasso", *map(duration, plain.values())])
    option, name = max(ratios, key=lambda cell: ratios[cell] or 0)
    worst = f"The worst is {times(ratios[option, name])}: {option}, on {name}."
    return f"{markdown.table(['Option', *tables], rows)}\n\n{worst}"


def _classes(count: int) -> tuple[np.ndarray, None, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 50)) + 0.5 * rng.normal(size=(1000, 1))
    eta = X[:, :10] @ rng.normal(size=(10, count)) / 2
    return X, None, (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)


def _pairs(tables: dict[str, Table]) -> Iterator[tuple[str, Any, str, Any]]:
    X, y, _ = tables["Ovarian"]
    auto = partial(lpdjax.cv_path, X, None, y, family="cox", method="auto")
    kept = partial(auto, penalty=lpdjax.Lasso(np.arange(X.shape[1]) >= 2))
    yield "Ovarian, `auto`, age and purity unpenalised", kept, "without them", auto
    proteins, drugs = real_data.rppa()
    screen = partial(lpdjax.cv_path, proteins.loc[:, proteins.notna().mean() >= 0.5], None, drugs)
    yield "`cv_path`, 265 drugs", screen, "a grid to 0.01", partial(screen, lambda_min_ratio=0.01)
    three, thirty = (partial(lpdjax.cv_path, *_classes(k), family="multinomial") for k in (3, 30))
    yield "`cv_path`, 30 classes, 1000 by 50", thirty, "3 classes", three
    yield "The relaxed lasso, 3 classes", partial(three, penalty="relaxedlasso"), "the lasso", three
    X, y, family = tables["IBD"]
    ibd = partial(lpdjax.cv_path, X, None, y, family=family)
    yield "The relaxed lasso, IBD", partial(ibd, penalty="relaxedlasso"), "the lasso", ibd
    for name in ("CSF", "QMDiab", "COVID", "KIRC") if peers.INSTALLED else ():
        X, y, family = tables[name]
        z, groups = peers.mean_imputed(X), lpdjax.GroupLasso(np.arange(X.shape[1]) // 5)
        options = {"family": family, "method": "mean", "lambda_min_ratio": 0.01}
        ours = partial(lpdjax.fit_path, X, None, y, penalty=groups, **options)
        given = family, z, y if family == "cox" else 1.0 * y, np.asarray(ours().lambdas, float), 7
        rivals = [
            partial(peers.grpnet, *given, n, np.arange(0, X.shape[1], 5)) for n in peers.THREADS
        ]
        yield f"Groups of 5, {name}", ours, "adelie", min(rivals, key=_least)


def report() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    # Some unshrunk fits separate the rows, and their paths rightly end there.
    warnings.filterwarnings("ignore", ".*explains 99.9%", lpdjax.ConvergenceWarning)
    tables, rows = _tables(), []
    crossed = _crossed(tables)
    for work, ours, against, other in _pairs(tables):
        own, base = _least(ours), _least(other)
        rows.append([work, duration(own), against, duration(base), times(own / base)])
    return f"{crossed}\n\n{markdown.table(['Work', 'Time', 'Against', 'Its time', 'Ratio'], rows)}"
