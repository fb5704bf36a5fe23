"""How near each imputer comes to values that were hidden in real tables."""

import warnings

import numpy as np

from benchmarks import markdown, real_data
from benchmarks.accuracy import real
from benchmarks.imputers import contenders
from lpdjax.sklearn import ConditionalImputer

_MOST_ROWS, _MOST_COLUMNS = 600, 80  # what the forest can fill in a few seconds


def _errors(table: str, gaps: str) -> dict[str, float]:
    """The root mean square error in a third of the rows, in standard deviations of the column."""
    whole, _, groups = real.load(table, "natural")
    rng = np.random.default_rng(2)
    rows = rng.permutation(len(whole))[:_MOST_ROWS]
    whole = real.nearly_complete(whole[rows])
    whole = whole[:, rng.permutation(whole.shape[1])[:_MOST_COLUMNS]]
    X = real.with_gaps(whole, gaps)
    units = np.arange(len(X)) if groups is None else groups[rows]
    test = rng.permutation(units.max() + 1)[units] % 3 == 0
    center, scale = np.nanmean(X[~test], axis=0), np.nanstd(X[~test], axis=0)
    z = (X - center) / np.where(scale > 0, scale, 1)
    hidden = np.isnan(X[test]) & ~np.isnan(whole[test])
    errors = {}
    for name, imputer in (contenders(X.shape[1]) | {"shift=1": ConditionalImputer(1)}).items():
        with warnings.catch_warnings(action="ignore"):
            filled = imputer.fit(z[~test]).transform(z[test]) * scale + center
        misses = (filled - whole[test]) / np.nanstd(whole, axis=0)
        errors[name] = float(np.sqrt(np.mean(misses[hidden] ** 2)))
    return errors


def report() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    lines = []
    for gaps in ("random", "limit"):
        cells = {table: _errors(table, gaps) for table in real.IMPOSED_ON}
        names = list(cells[real.IMPOSED_ON[0]])
        cells["Mean"] = {name: np.mean([row[name] for row in cells.values()]) for name in names}
        lines += [
            [table, gaps, *(f"{x:.3f}" for x in row.values())] for table, row in cells.items()
        ]
    return markdown.table(["Table", "Gaps", *names], lines)
