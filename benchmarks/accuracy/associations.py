"""What `associate` finds, beside limma on the observed values and after Perseus's draw."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import lpdjax
from benchmarks import markdown, r_peers, real_data
from benchmarks.accuracy.planted import generator, with_gaps

_DRAWS = 10
_NULL_TESTS, _NULL_DRAWS = 100_000, 100  # at least, for each cell


class Comparison(NamedTuple):
    x: np.ndarray
    design: np.ndarray  # the class, then any covariates
    changed: np.ndarray


def _cptac(first: str, second: str) -> Iterator[Comparison]:
    X, runs = real_data.cptac()
    rows = runs["ups"].isin([first, second])
    design = np.c_[runs["ups"][rows] == second, pd.get_dummies(runs["lab"][rows], drop_first=True)]
    yield Comparison(X[rows].to_numpy(), design.astype(float), X.columns.str.contains("_UPS"))


def _lymph(first: str, second: str, n: int) -> Iterator[Comparison]:
    X, nodes = real_data.lymph()
    for seed in range(_DRAWS):
        rng = generator(first, second, n, seed)
        rows = [
            rng.permutation(np.flatnonzero(nodes["ecoli"] == each))[:n] for each in (first, second)
        ]
        design = np.repeat([[0.0], [1.0]], n, axis=0)
        yield Comparison(X.to_numpy()[np.ravel(rows)], design, ~X.columns.str.endswith("_HUMAN"))


def _planted(limit: str, n: int, shift: float) -> Iterator[Comparison]:
    """In 15% of the COVID table's complete columns, up or down."""
    whole = real_data.covid()[0].dropna(axis=1).to_numpy()
    for seed in range(2 * _DRAWS):
        rng, design = generator(limit, n, seed), np.repeat([[0.0], [1.0]], n, axis=0)
        changed = rng.random(whole.shape[1]) < 0.15
        shifts = changed * shift * whole.std(axis=0) * rng.choice([-1, 1], len(changed))
        x = rng.permutation(whole)[: 2 * n] + design * shifts
        if limit == "one limit":
            x = np.where(x < np.quantile(whole, 0.3), np.nan, x)
        else:
            x = with_gaps(x, (x - whole.mean(axis=0)) / whole.std(axis=0), "limit", rng)
        yield Comparison(x, design, changed)


_STUDIES = {
    "CPTAC, A against B": (_cptac, "A", "B"),
    "CPTAC, B against C": (_cptac, "B", "C"),
    **{
        f"Lymph, {first} against {second}, {n} a class": (_lymph, first, second, n)
        for first, second, sizes in (("1:25", "1:12", (5, 10, 22)), ("none", "1:25", (3, 5, 10)))
        for n in sizes
    },
    "Planted, one limit, 10 a class": (_planted, "one limit", 10, 1.5),
    "Planted, one limit, 25 a class": (_planted, "one limit", 25, 1.0),
    "Planted, a limit for each column, 10 a class": (_planted, "each", 10, 1.5),
    "Planted, a limit for each column, 25 a class": (_planted, "each", 25, 1.0),
}


def perseus(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each gap drawn 1.8 sd below its sample's mean, with 0.3 of its sd (Tyanova et al. 2016)."""
    mean, sd = np.nanmean(x, axis=1, keepdims=True), np.nanstd(x, axis=1, keepdims=True)
    return np.where(np.isnan(x), mean + sd * (0.3 * rng.normal(size=x.shape) - 1.8), x)


def _ours(case: Comparison) -> np.ndarray:
    (_, p), table = case.x.shape, np.c_[case.x, case.design[:, 1:]]
    always = range(p, table.shape[1])
    found = lpdjax.associate(table, None, case.design[:, 0], family="binomial", always=always)
    return np.asarray(found.p_value[:p], float)


def _tally(cases: list[Comparison], p_values: list[np.ndarray]) -> tuple[float, float]:
    """The mean number of true changes found, and the false share of all that were."""
    true = false = 0
    for case, p in zip(cases, p_values, strict=True):
        found = stats.false_discovery_control(p[~np.isnan(p)]) <= 0.05
        changed = case.changed[~np.isnan(p)]
        true, false = true + np.sum(found & changed), false + np.sum(found & ~changed)
    return true / len(cases), false / max(true + false, 1)


def true_changes() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    rows, ratios, has_limma = [], [], r_peers.installed("limma")
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    for name, (make, *settings) in _STUDIES.items():
        cases = [
            Comparison(x[:, seen], design, changed[seen])
            for x, design, changed in make(*settings)
            if (seen := ~np.isnan(x).all(axis=0)).any()
        ]
        rng = generator(name)
        drawn = [case._replace(x=perseus(case.x, rng)) for case in cases]
        # On complete data `associate` is limma, so it can stand in for it after the draw.
        peers = [[_ours(case) for case in drawn]]
        if has_limma:
            peers = [
                [p for p, _ in r_peers.limma([c[:2] for c in each])] for each in (cases, drawn)
            ]
        tallies = [_tally(cases, each) for each in (*peers, list(map(_ours, cases)))]
        ratios.append(tallies[-1][0] / max(true for true, _ in tallies[:-1]))
        rows.append(
            [name, *(f"{true:.1f} ({false:.2f})" for true, false in tallies), f"{ratios[-1]:.2f}"]
        )
    header = [
        "Study",
        *["limma"] * has_limma,
        "After Perseus's draw",
        "`associate`",
        "Over the better",
    ]
    return markdown.table(
        header, [*rows, ["Mean", *[""] * (len(header) - 2), f"{np.mean(ratios):.2f}"]]
    )


def _labels(family: str, n: int, rng: np.random.Generator) -> Any:
    if family == "cox":
        return rng.exponential(size=n), np.arange(n) % 3 > 0
    if family == "poisson":
        return rng.poisson(np.exp(1.5 + rng.normal(size=n) / 2))
    return {"binomial": np.arange(n) % 2, "multinomial": np.arange(n) % 3}.get(
        family, rng.normal(size=n)
    )


def false_alarms() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    tables = {"Prostate": real_data.prostate()[0], "COVID": real_data.covid()[0]}
    families, sizes = ("gaussian", "binomial", "multinomial", "poisson", "cox"), (6, 12, 40, 200)
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    rows = []
    for (name, table), family in itertools.product(tables.items(), families):
        rows.append([name, family])
        for n in sizes:
            rng, p_values = generator(name, family, n), []
            while sum(map(len, p_values)) < _NULL_TESTS or len(p_values) < _NULL_DRAWS:
                x = rng.permutation(table.to_numpy())[:n]
                p = np.asarray(
                    lpdjax.associate(x, None, _labels(family, len(x), rng), family=family).p_value
                )
                p_values.append(p[~np.isnan(p)])
            rates = (np.mean(np.concatenate(p_values) <= rate) / rate for rate in (0.05, 0.001))
            rows[-1].append("; ".join(f"{rate:.2f}" for rate in rates))
    return markdown.table(["Table", "Family", *(f"{n} rows" for n in sizes)], rows)
