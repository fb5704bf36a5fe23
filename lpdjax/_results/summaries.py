"""What printing a result shows."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._running.tracing import fetch, is_traced
from lpdjax._solve.status import Status

DISCOVERY = 0.05  # the q-value of a finding, in every summary, plot and report
_LONGEST_NAME = 32


def has_values(result: Any) -> bool:
    """False while it holds tracers, or placeholders for arrays."""
    leaves, kinds = jax.tree.leaves(result), jax.Array | np.ndarray | np.generic | int | float
    return (
        bool(leaves) and not is_traced(leaves) and all(isinstance(leaf, kinds) for leaf in leaves)
    )


def summary_of(result: Any, describe: Callable[[Any], list[str]]) -> str:
    name = type(result).__name__
    if not has_values(result):
        return f"{name}(<no concrete values>)"
    title, *rest = describe(fetch(result))
    return "\n  ".join([f"{name}: {title}", *rest])


def by_column(coef: Any, family: Any) -> np.ndarray:
    """One coefficient a column: for a multinomial, the largest in size over the classes."""
    coef = np.asarray(coef)
    if family._n_outputs == 1:
        return coef
    return np.take_along_axis(coef, np.abs(coef).argmax(axis=-2, keepdims=True), -2)[..., 0, :]


def span(values: Any, style: str = ".3g") -> str:
    """One figure, or the range of a batch of them."""
    low, high = format(np.min(values), style), format(np.max(values), style)
    return low if low == high else f"{low} to {high}"


def batch_of(shape: tuple[int, ...]) -> str:
    return f"{' x '.join(map(str, shape))} fits, each of " if shape else ""


def clipped(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def aligned(columns: list[list[str]], notes: list[str]) -> list[str]:
    """The lines of a table: names to the left, figures to the right, and then a note."""
    widths = [max(map(len, column)) for column in columns]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), note]).rstrip()
        for note, name, *figures in zip(notes, *columns, strict=True)
    ]


def ratio_text(ratio: float) -> str:
    """With two digits of its distance from 1, which is all there is for a column of small steps."""
    if np.isnan(ratio):
        return "-"
    distance = abs(ratio - 1)
    digits = 3 if not 1e-9 < distance < 0.1 else 2 - int(np.floor(np.log10(distance)))
    return f"{ratio:.{digits}g}"


def with_values(values: Any, columns: np.ndarray, names: Names, style: str) -> str:
    pairs = zip(labels(names, columns), values[columns], strict=True)
    return listing([f"{name} ({value:{style}})" for name, value in pairs]) or "none"


def entry_order(coef: np.ndarray) -> np.ndarray:
    """The columns that enter a path, in the order that they do."""
    size = np.abs(np.nan_to_num(coef))
    columns = np.flatnonzero(size.any(axis=0))
    entry = np.argmax(size[:, columns] > 0, axis=0)
    # Between two grid points, the one that has grown more against its next value came first.
    following = size[np.minimum(entry + 1, len(size) - 1), columns]
    head_start = size[entry, columns] / (size[entry, columns] + following)
    return columns[np.lexsort((-head_start, entry))]


def path_summary(path: Any) -> list[str]:
    coef = by_column(path.coef, path.family)
    *batch, n_lambdas, p = coef.shape
    sizes = np.count_nonzero(np.nan_to_num(coef), axis=-1)
    stops = np.unique(np.linspace(0, n_lambdas - 1, 5).round().astype(int))
    lines = [
        f"{batch_of(tuple(batch))}{span(path.n_rows, ',')} rows x {counted(p, 'column')}, "
        f"{span(path.missing, '.1%')} missing",
        _family(path) or f"shrink:    {_shrink(path.shrinkage)}",
        f"lambdas:   {n_lambdas}, from {np.max(path.lambdas):.3g} to {np.min(path.lambdas):.3g}",
        f"support:   {', '.join(span(sizes[..., stop], 'd') for stop in stops)} along the path",
    ]
    if not batch:
        first = labels(path.names, entry_order(coef)[:5])
        lines.append(f"first in:  {listing(first) or 'none'}")
    return [*lines, f"converged: {_convergence(path)}"]


def _family(path: Any) -> str:
    name, classes = path.family.name, path._outcome.classes
    if classes is None:
        return "" if name == "gaussian" else f"family:    {name}"
    if name == "binomial":
        return f"family:    binomial, the log odds of {classes[1]!r} against {classes[0]!r}"
    return f"family:    {name}, classes {listing(classes)}"


def _shrink(shrinkage: Any) -> str:
    if not np.any(shrinkage.lift):
        return "none needed"
    linear = f"alpha {span(shrinkage.alpha)}, mu {span(shrinkage.mu)}"
    how = linear if np.any(shrinkage.ridge) else "replaced by the nearest definite matrix"
    return f"smallest eigenvalue {span(shrinkage.min_eigenvalue)}, {how}"


def _convergence(path: Any) -> str:
    if np.all(path.converged):
        return f"all (largest KKT violation {np.max(path.kkt_violation):.1e} of lambda_max)"
    codes, counts = np.unique(path.status[~path.converged], return_counts=True)
    failures = ", ".join(
        f"{count} {Status(code).name}" for code, count in zip(codes, counts, strict=True)
    )
    return f"{np.sum(path.converged)} of {path.converged.size} ({failures})"
