"""A result as a table with a row for each column of X: a data frame, or a notebook's view."""

import html
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpdjax._base.extras import require
from lpdjax._base.wording import Names, counted
from lpdjax._results.summaries import has_values
from lpdjax._running.tracing import is_traced

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_COLUMNS = 20, 8


class Tabulated(NamedTuple):
    names: Sequence[Hashable]
    headings: list[tuple[Hashable, ...]]
    values: list[np.ndarray]  # one for each heading
    interest: np.ndarray  # the view shows the rows where this is largest, and above 0
    levels: Sequence[str | None] = (None,)


class Tabular:
    def _table(self) -> Tabulated:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """The result as a table. It needs pandas.

        Returns:
            A frame with a row for each column of X, under its name.

        Examples:
            >>> import pandas as pd, lpdjax
            >>> X = pd.DataFrame({"dose": [1, 2, 3, 4], "age": [50, 30, 30, 50]})
            >>> path = lpdjax.fit_path(X, None, [2, 4, 6, 8], lambdas=[1, 0.5, 0.1])
            >>> path.to_frame().index.tolist(), path.to_frame().shape
            (['dose', 'age'], (2, 3))
        """
        pandas = require("pandas", "files", "to_frame")
        if is_traced(self):
            raise TypeError("to_frame needs values, so call it outside jit and vmap.")
        table = self._table()
        frame = pandas.DataFrame(dict(enumerate(table.values)))
        frame.index = pandas.Index(list(table.names), name="column", tupleize_cols=False)
        headings = pandas.MultiIndex.from_tuples(table.headings, names=table.levels)
        frame.columns = headings if headings.nlevels > 1 else headings.get_level_values(0)
        return frame

    def _repr_html_(self) -> str | None:
        if not has_values(self):
            return None
        table = self._table()
        rows = np.argsort(-table.interest, kind="stable")[: np.count_nonzero(table.interest > 0)]
        count = len(table.values)
        shown = np.linspace(0, count - 1, min(count, _MOST_COLUMNS)).round().astype(int)

        def line(tag: str, cells: Iterable[Any]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(_text(c))}</{tag}>' for c in cells)}</tr>"

        lines = [line("th", ["", *(", ".join(map(_text, table.headings[j])) for j in shown)])]
        lines += [
            line("td", [table.names[i], *(table.values[j][i] for j in shown)])
            for i in rows[:_MOST_ROWS]
        ]
        rest = f"{min(len(rows), _MOST_ROWS)} of {counted(len(table.names), 'row')} of to_frame()"
        summary = f"<pre>{html.escape(repr(self))}</pre>"
        return f"{summary}<table><caption>{rest}</caption>{''.join(lines)}</table>"


def _text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float | np.floating) else str(value)


def table_of(names: Names, interest: Any, **fields: Any) -> Tabulated:
    """From fields of shape (p,). A batch of results adds a heading over its members."""
    interest, values = np.asarray(interest), [np.asarray(field) for field in fields.values()]
    positions, p = list(np.ndindex(interest.shape[:-1])), interest.shape[-1]
    return Tabulated(
        names=names or range(p),
        headings=[(*position, name) for position in positions for name in fields],
        values=[field[position] for position in positions for field in values],
        interest=np.nan_to_num(interest).reshape(-1, p).max(axis=0),
        levels=[None] * interest.ndim,
    )


def coefficient_table(
    coef: Any, names: Names, response_names: Names, axes: list[tuple[str, Any]]
) -> Tabulated:
    """`axes` label those of `coef` that lie between the responses' and the columns'."""
    coef, p = np.asarray(coef), coef.shape[-1]
    batch: list[Any] = [
        ("response", range(size)) for size in coef.shape[: coef.ndim - 1 - len(axes)]
    ]
    if response_names is not None:
        batch[-1] = "response", response_names
    levels, labels = zip(*(batch + axes or [(None, ["coef"])]), strict=True)
    rows = coef.reshape(-1, p)
    sizes = np.abs(np.nan_to_num(rows))
    # Along a path, the columns that are in the model longest come first.
    interest = np.count_nonzero(sizes, axis=0) + sizes.max(axis=0) / (1 + sizes.max())
    return Tabulated(
        names or range(p), list(itertools.product(*labels)), list(rows), interest, levels
    )


def long_table(
    names: Names, lanes: list[Hashable] | None, interest: Any, fields: dict[str, Any]
) -> Tabulated:
    """From fields of shape (..., p): a row for each lane and column, with a `response` column."""
    p = np.shape(interest)[-1]
    columns = {
        name: np.broadcast_to(field, np.shape(interest)).ravel() for name, field in fields.items()
    }
    if lanes is not None:
        columns = {"response": np.repeat(np.fromiter(lanes, object), p), **columns}
    rows = list(names or range(p)) * len(lanes or [0])
    headings: list[tuple[Hashable, ...]] = [(name,) for name in columns]
    return Tabulated(rows, headings, list(columns.values()), np.nan_to_num(np.ravel(interest)))
