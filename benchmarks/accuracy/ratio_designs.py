"""Data sets that cross each family with each cause of gaps, on simulated and real columns."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from benchmarks.accuracy.interval_designs import (
    PLACES,
    SIZES,
    Sample,
    chain,
    complete_columns,
    most_alike,
)

FAMILIES = ("gaussian", "binomial", "poisson", "cox", "multinomial")
GAPS = ("random", "MAR", "by y", "limit")
_POISSON_SCALE = 0.5  # at full size, the largest of 500 means would be 50,000 times the smallest
_CRIME_ROWS = 600


@dataclasses.dataclass(frozen=True)
class Table:
    """Complete, standardised columns, and which of them matter."""

    X: np.ndarray
    places: np.ndarray
    neighbours: np.ndarray


def _autoregressive(rng: np.random.Generator, n: int, p: int, places: np.ndarray = PLACES) -> Table:
    return Table(chain(rng, n, p, 0.7), places, np.concatenate([places - 1, places + 1]))


def _real(rng: np.random.Generator, name: str, most_rows: int) -> Table:
    X = complete_columns(name)
    X = X[rng.permutation(len(X))[:most_rows]]
    places = rng.choice(X.shape[1], len(SIZES), replace=False)
    return Table(X, places, most_alike(X, places))


COLUMNS: dict[str, Callable[[np.random.Generator], Table]] = {
    "tall": functools.partial(_autoregressive, n=500, p=100),
    "wide": functools.partial(_autoregressive, n=300, p=400),
    "long": functools.partial(_autoregressive, n=4000, p=70),
    "qmdiab": functools.partial(_real, name="qmdiab", most_rows=356),
    "crime": functools.partial(_real, name="crime", most_rows=_CRIME_ROWS),
    "small": functools.partial(_autoregressive, n=400, p=20, places=np.arange(1, 20, 4)),
}
CROSSED = ("tall", "wide", "long", "qmdiab", "crime")
REAL = ("qmdiab", "crime")


def hidden_by_columns(rng: np.random.Generator, X: np.ndarray, gaps: str) -> np.ndarray:
    if gaps == "random":
        return rng.random(X.shape) < 0.3
    if gaps == "limit":  # each column has its own, which noise blurs
        return X + 0.5 * rng.normal(size=X.shape) < rng.uniform(-1.5, 0.5, X.shape[1])
    # Every second column is hidden in the 60% of rows where the one before it, plus noise, is low.
    hidden, pairs = np.zeros(X.shape, bool), X.shape[1] // 2
    drivers = X[:, : 2 * pairs : 2] + 0.5 * rng.normal(size=(len(X), pairs))
    hidden[:, 1::2] = drivers < np.quantile(drivers, 0.6, axis=0)
    return hidden


def respond(rng: np.random.Generator, table: Table, family: str) -> tuple[Sample, np.ndarray]:
    """A complete data set, and its cases: the events, or the rows with a high response."""
    X, (n, p) = table.X, table.X.shape
    beta = np.zeros(p)
    beta[table.places] = SIZES * (_POISSON_SCALE if family == "poisson" else 1)
    eta = X @ beta
    if family == "binomial":
        y = cases = eta + rng.logistic(size=n) > 0
    elif family == "multinomial":  # the third class has the same sizes, each on the next signal
        beta = np.stack([beta, beta])
        beta[1, table.places] = np.roll(SIZES, 1)
        y = np.argmax(np.c_[np.zeros(n), X @ beta.T] + rng.gumbel(size=(n, 3)), axis=1)
        cases = y == 1
    elif family == "cox":  # about 60% die
        death, end = rng.exponential(size=n) / np.exp(eta), rng.exponential(2, n)
        cases = death <= end
        y = np.minimum(death, end), cases
    else:
        y = rng.poisson(np.exp(0.5 + eta)) if family == "poisson" else eta + rng.normal(size=n)
        cases = y > np.median(y)
    return Sample(X, y, beta, table.neighbours), cases


def data_sets(
    seed: int, columns: str, gaps: str, families: tuple[str, ...] = FAMILIES
) -> dict[str, Sample]:
    """One for each family. They share their columns and, unless those depend on y, their gaps."""
    key = [seed, list(COLUMNS).index(columns), GAPS.index(gaps)]
    rng = np.random.default_rng(key)
    table, samples = COLUMNS[columns](rng), {}
    if gaps != "by y":
        X = np.where(hidden_by_columns(rng, table.X, gaps), np.nan, table.X)
    for family in families:
        rng = np.random.default_rng([*key, 1 + FAMILIES.index(family)])
        sample, cases = respond(rng, table, family)
        if gaps == "by y":
            hidden = rng.random(table.X.shape) < np.where(cases, 0.4, 0.1)[:, None]
            X = np.where(hidden, np.nan, table.X)
        samples[family] = dataclasses.replace(sample, X=X)
    return samples
