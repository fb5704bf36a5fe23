"""How often credible sets hold a planted signal, beside susieR and `infer`."""

import itertools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import lpdjax
from benchmarks import markdown, r_peers, real_data
from benchmarks.accuracy.associations import perseus
from benchmarks.accuracy.planted import FAMILIES, GAPS, TABLES, Planted, generator, planted

_DATA_SETS, _FOR_INFER = 30, 5  # of each table, in each design


def _counts(sets: list[set[int]], case: Planted) -> list[int]:
    """Sets, those that hold a signal, signals in a set, members, and whether there is any set."""
    found = len(case.signals & set().union(*sets))
    right = sum(bool(members & case.signals) for members in sets)
    return [len(sets), right, found, sum(map(len, sets)), bool(sets)]


def _measure(design: tuple[str, str, str, int]) -> dict[str, np.ndarray]:
    """The mean counts of each contender."""
    _, family, gaps, count = design
    cases = [planted(*design, seed) for seed in range(_DATA_SETS)]
    found: dict[str, list[list[set[int]]]] = {"ours": [], "infer": []}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for X, y, _ in cases:
            found["ours"].append(
                list(map(set, lpdjax.credible_sets(X, None, y, family=family).sets))
            )
        for X, y, _ in cases[: _FOR_INFER * (count > 0)]:
            method = "censored" if gaps == "limit" else "calibrated"
            q_value = lpdjax.infer(X, None, y, family=family, method=method).q_value
            found["infer"].append([{int(j)} for j in np.flatnonzero(q_value <= 0.05)])
    if family == "gaussian" and r_peers.installed("susieR"):
        fills = {"mean": lambda X: np.where(np.isnan(X), np.nanmean(X, axis=0), X)}
        if gaps == "limit":  # the draw, for each column, since each has its own limit
            fills["low"] = lambda X: perseus(X.T, generator(*design)).T
        for name, fill in fills.items():
            found[name] = [sets for sets, _ in r_peers.susie([(fill(X), y) for X, y, _ in cases])]
    return {
        name: np.mean(list(map(_counts, own, cases)), axis=0) for name, own in found.items() if own
    }


def report() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    designs = list(itertools.product(TABLES, FAMILIES, GAPS, (0, 1, 4, 26)))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        cells = dict(zip(designs, pool.map(_measure, designs), strict=True))
    rows, ratios = [], []
    for design in itertools.product(FAMILIES, GAPS, (1, 4, 26)):
        each = [cells[table, *design] for table in TABLES]
        means = {name: np.mean([cell[name] for cell in each], axis=0) for name in each[0]}
        (sets, right, found, members, _), count = means["ours"], design[2]
        least = min(cell["ours"][1] / cell["ours"][0] for cell in each if cell["ours"][0])
        peers = (means[name] for name in ("mean", "low") if name in means)
        susie = max(peers, key=lambda counts: counts[2], default=None)
        ratios.append((found / count, means["infer"][2] / count))
        rows.append(
            [
                *design,
                f"{right / sets:.2f} ({least:.2f})",
                f"{members / sets:.1f}",
                f"{found / count:.2f}",
                "" if susie is None else f"{susie[1] / susie[0]:.2f}; {susie[2] / count:.2f}",
                f"{ratios[-1][1]:.2f}",
            ]
        )
    total = np.sum([cell["ours"] for design, cell in cells.items() if design[3]], axis=0)
    noise = np.mean([cell["ours"][4] for design, cell in cells.items() if not design[3]])
    header = ["Family", "Gaps", "Signals", "Coverage (worst table)", "Size", "Signals in a set"]
    ours, infer = np.mean(ratios, axis=0)
    return (
        f"{markdown.table([*header, 'susieR: coverage; signals', '`infer`: signals'], rows)}\n\n"
        f"Pooled coverage: {total[1] / total[0]:.3f}. "
        f"Signals found, over infer's: {ours / infer:.2f}. "
        f"Data sets of noise with a set: {noise:.1%}."
    )
