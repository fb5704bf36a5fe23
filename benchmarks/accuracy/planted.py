"""Signals planted in real columns, which then lose values at random or to a limit."""

import functools
import zlib
from typing import Any, NamedTuple

import numpy as np

from benchmarks import real_data

TABLES = {"KIRC": real_data.kirc, "QMDiab": real_data.qmdiab, "CSF": real_data.csf}
FAMILIES = ("gaussian", "binomial", "poisson", "cox")
GAPS = ("random", "limit")
EFFECTS = {
    0: [],
    1: [0.6],
    4: [0.8, -0.6, 0.5, -0.4],
    26: [0.8, -0.6, *[0.15, -0.15] * 12],
}
_SIZES = {"gaussian": 1.0, "binomial": 1.6, "poisson": 0.5, "cox": 1.0}


class Planted(NamedTuple):
    X: np.ndarray
    y: Any
    signals: set[int]


@functools.cache
def complete_columns(table: str) -> np.ndarray:
    return TABLES[table]()[0].dropna(axis=1).to_numpy()


def generator(*labels: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(" ".join(map(str, labels)).encode()))


def with_gaps(x: np.ndarray, z: np.ndarray, gaps: str, rng: np.random.Generator) -> np.ndarray:
    """`z` is x standardised. Each column loses up to half at random, or 9% to 67% to its limit."""
    if gaps == "random":
        return np.where(rng.random(x.shape) < rng.uniform(0, 0.5, x.shape[1]), np.nan, x)
    limits = rng.uniform(-1.5, 0.5, x.shape[1])
    return np.where(z + 0.5 * rng.normal(size=x.shape) < limits, np.nan, x)


def response(eta: np.ndarray, family: str, rng: np.random.Generator) -> Any:
    n = len(eta)
    if family == "gaussian":
        return eta + rng.normal(size=n)
    if family == "binomial":
        return eta + rng.logistic(size=n) > 0
    if family == "poisson":
        return rng.poisson(np.exp(1 + eta))
    death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
    return np.minimum(death, censoring), death < censoring


def planted(table: str, family: str, gaps: str, count: int, seed: int) -> Planted:
    rng, x = generator(table, family, gaps, count, seed), complete_columns(table)
    z, signals = (x - x.mean(axis=0)) / x.std(axis=0), rng.permutation(x.shape[1])[:count]
    y = response(z[:, signals] @ np.array(EFFECTS[count]) * _SIZES[family], family, rng)
    return Planted(with_gaps(x, z, gaps, rng), y, set(signals.tolist()))
