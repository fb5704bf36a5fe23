"""Parquet files."""

import contextlib
import functools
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
        names = pq.ParquetFile(stream).schema_arrow.names
    # pandas stores an index that has no name under this one.
    header = ["" if re.fullmatch(r"__index_level_\d+__", name) else name for name in names]
    return Candidate(lambda _: [header], functools.partial(_grid, opener, names))


@contextlib.contextmanager
def _opening() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).partition("\n")[0][:100]
        raise ValueError(f"It is a damaged Parquet file ({cause}). Export it again.") from error


def _grid(
    opener: Callable[[], Any], names: list[str], _width: int, keep: Sequence[int] | None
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
