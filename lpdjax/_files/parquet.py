"""Parquet files."""

import contextlib
import functools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lpdjax._files import limits
from lpdjax._files.grid import TEXT, Candidate, CellGrid, Cells

_EXACT = 2**53  # a longer identifier would lose digits as a float


def columnar(opener: Callable[[], Any]) -> Candidate:
    with opener() as stream, _opening():
        schema = pq.ParquetFile(stream).schema_arrow
    names, (stored, counter) = schema.names, _pandas_index(schema.metadata or {})
    # pandas stores an index that has no name under this one.
    header = ["" if re.fullmatch(r"__index_level_\d+__", name) else name for name in names]
    index = [position for position, name in enumerate(names) if name in stored]
    if counter is not None and counter[0] not in names:
        index, header = [len(names)], [*header, counter[0]]
    read = functools.partial(_grid, opener, names, None if counter is None else counter[1])
    return Candidate(lambda _: [header], read, label_columns=index)


def _pandas_index(metadata: dict[bytes, bytes]) -> tuple[list[str], tuple[str, range] | None]:
    """The index's columns. For a range, pandas stores only its name and its ends."""
    try:
        levels = json.loads(metadata[b"pandas"])["index_columns"]
        for level in (own for own in levels if isinstance(own, dict)):
            counter = range(level["start"], level["stop"], level["step"])
            if level["name"] is not None or (counter.start, counter.step) != (0, 1):
                return [], (str(level["name"] or ""), counter)
        return [own for own in levels if isinstance(own, str)], None
    except (KeyError, TypeError, ValueError):  # another program wrote the file, or changed it
        return [], None


@contextlib.contextmanager
def _opening() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).partition("\n")[0][:100]
        raise ValueError(f"It is a damaged Parquet file ({cause}). Export it again.") from error


def _grid(
    opener: Callable[[], Any],
    names: list[str],
    counter: range | None,
    _width: int,
    keep: Sequence[int] | None,
) -> CellGrid:
    times = 1 if keep is None else limits.EXPORT_PART
    positions = [position for position in keep or range(len(names)) if position < len(names)]
    wanted = [names[position] for position in positions]
    if len(set(wanted)) < len(wanted):
        raise ValueError("Two of its columns have one name. Rename one.")
    with opener() as stream, _opening():
        file = pq.ParquetFile(stream)
        limits.check_shape(file.metadata.num_rows, len(wanted), times)
        batches, size = [], 0
        for batch in file.iter_batches(8192, columns=wanted):  # its size shows only as it is read
            limits.check_bytes(size := size + batch.nbytes, times)
            batch.validate(full=True)
            batches.append(batch)
    if not batches:
        raise ValueError("It is empty: it has a header, but no rows.")
    table = pa.Table.from_batches(batches)

    def column(position: int) -> Cells:
        if position == len(names):  # another program may have kept the range, and lost some rows
            labels = counter if counter and counter[table.num_rows - 1 :] == counter[-1:] else None
            return Cells(pa.array(map(str, labels or [""] * table.num_rows), TEXT))
        with _opening():
            return _cells(table.column(names[position]))

    return CellGrid(column, len(names), None)


def _cells(values: Any) -> Cells:
    kind = values.type
    if pa.types.is_floating(kind) or (
        pa.types.is_integer(kind) and (pc.max(pc.abs(values)).as_py() or 0) < _EXACT
    ):
        return Cells(stored=pc.cast(values, pa.float64(), safe=False).to_numpy())
    try:
        text = pc.cast(values, TEXT).combine_chunks()
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, records and bytes
        text = pa.array([None if v is None else repr(v) for v in values.to_pylist()], TEXT)
    return Cells(pc.utf8_trim_whitespace(text.fill_null("")))
