"""Delimited text. It is streamed, and only the columns asked for become Arrow arrays."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lpdjax._files import limits
from lpdjax._files.encoding import UNREADABLE
from lpdjax._files.grid import TEXT, TOP_ROWS, Candidate, CellGrid, Cells, Extent

Lines = Callable[[], Iterator[str]]

_DELIMITERS = "\t;|,"  # the comma loses a tie, since in a table of one column it is a decimal mark
_BLOCK, _LONGEST_ROW = 1 << 18, 1 << 26  # characters
_BETWEEN = "\0"  # takes the delimiter's place, once quotes have been read
_NUMBER, _PROSE = re.compile(r"\s*-?\d[\d.,]*\s*"), re.compile(r"[^\W\d]{5}|[^\W\d] [^\W\d]")
_BLANK = _BETWEEN + " \t\n\N{NO-BREAK SPACE}"


def delimited(opener: Callable[[], Any], encoding: str, hint: str) -> list[Candidate]:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * _LONGEST_ROW))
    lines = functools.partial(_lines, opener, encoding)
    return [
        Candidate(
            functools.partial(_top, lines, delimiter),
            functools.partial(_grid, lines, delimiter),
            hint=hint,
        )
        for delimiter in _DELIMITERS
    ]


def _lines(opener: Callable[[], Any], encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(opener(), encoding, errors="replace", newline="") as stream:
        while text := stream.read(_BLOCK):
            text += (rest := stream.readline(_LONGEST_ROW))
            if len(rest) == _LONGEST_ROW:
                raise ValueError(f"It has a line of over {len(rest):,} characters. Is it a table?")
            if not rest.endswith(("\n", "\r")):
                text = text.rstrip("\x1a\0")
            text = text.replace("\ufeff", "").replace("\0", UNREADABLE)
            if "\r" in text:
                text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            yield from text.removesuffix("\n").split("\n")


def _top(lines: Lines, delimiter: str, count: int) -> list[list[str]]:
    def bounded() -> Iterator[str]:
        size = 0
        for line in itertools.islice(lines(), 10 * count):
            limits.check_shape(1, line.count(delimiter))  # before a row of absurd width is built
            yield line + "\n"
            if (size := size + len(line)) > _LONGEST_ROW // (8 if count <= TOP_ROWS else 1):
                return

    rows = csv.reader(bounded(), delimiter=delimiter, skipinitialspace=True)
    return list(itertools.islice(rows, count))


def _records(lines: Iterator[str], delimiter: str, width: int) -> Iterator[str]:
    """Each row's cells, joined by `_BETWEEN`."""
    for number, line in enumerate(lines, 1):
        if '"' in line:
            yield _BETWEEN.join(_quoted(line, lines, delimiter, width, number))
        else:
            yield line.replace(delimiter, _BETWEEN)


def _quoted(line: str, lines: Iterator[str], delimiter: str, width: int, number: int) -> list[str]:
    """The cells of a row with quotes, which may go on over the next lines."""

    def is_row(other: str) -> bool:
        cells = other.split(delimiter)
        if not (len(cells) == width or len(cells) > width > 4):
            return False
        # Prose may have as many commas as a row, but has words where this row has its numbers.
        pairs = zip(line.split(delimiter), cells, strict=False)
        below = [cell for own, cell in pairs if _NUMBER.fullmatch(own)]
        return not (below and all(map(_PROSE.search, below)))

    def parts() -> Iterator[str]:
        yield line + "\n"
        n_rows, size = int(is_row(line)), 0
        for following in lines:
            n_rows, size = n_rows + is_row(following), size + len(following) + 1
            if n_rows > 1 or size > _LONGEST_ROW:
                break
            yield following + "\n"
        raise ValueError(
            f"Row {number} opens a quotation that does not close before the next row. "
            'Remove the stray ", or double it and put quotes around its cell.'
        )

    return next(csv.reader(parts(), delimiter=delimiter, skipinitialspace=True))


class _ParsedRows(NamedTuple):
    cells: Any  # one Arrow array, a column after a column
    n_rows: int
    n_columns: int
    extent: Extent


def _grid(lines: Lines, delimiter: str, width: int, keep: Sequence[int] | None) -> CellGrid:
    times = 1 if keep is None else limits.EXPORT_PART
    blocks: list[_ParsedRows] = []
    n_rows = size = widest = 0
    for records in _batches(_records(lines(), delimiter, width)):
        n_rows += len(records)
        data, ends, lengths = _cell_ends(records)
        widest = max(widest, int(lengths.max()))
        limits.check_shape(1, widest)
        limits.check_shape(n_rows, widest if keep is None else len(keep), times)
        positions = np.arange(lengths.max()) if keep is None else np.array(keep)
        blocks.append(_block(records, _cells(data, ends, lengths, positions), lengths, positions))
        size += sum(map(len, records)) if keep is None else blocks[-1].cells.buffers()[2].size
        limits.check_bytes(size, times)
    slots = {position: slot for slot, position in enumerate(keep or range(widest))}

    def column(position: int) -> Cells:
        slot = slots.get(position, widest + len(slots))
        parts = [
            block.cells.slice(slot * block.n_rows, block.n_rows)
            if slot < block.n_columns
            else pa.repeat(pa.scalar("", TEXT), block.n_rows)
            for block in blocks
        ]
        return Cells(pa.concat_arrays(parts))

    extent = map(np.concatenate, zip(*(block.extent for block in blocks), strict=True))
    return CellGrid(column, widest, Extent(*extent), delimiter)


def _batches(records: Iterator[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    size = 0
    for record in records:
        batch.append(record)
        size += len(record) + 8
        # A batch of few rows would leave each column in too many pieces.
        if size > (2 * _BLOCK if len(batch) >= 128 else _LONGEST_ROW // 4):
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _cell_ends(records: list[str]) -> tuple[bytes, np.ndarray, np.ndarray]:
    """The rows' bytes, the place where each cell ends in them, and each row's count of cells."""
    rows = [record.encode() for record in records]
    data = _BETWEEN.encode().join([*rows, b""])
    is_end = np.frombuffer(data, np.uint8) == ord(_BETWEEN)
    limits.check_shape(1, int(np.count_nonzero(is_end)) // len(rows))
    ends = np.flatnonzero(is_end)
    so_far = np.searchsorted(ends, np.cumsum([len(row) + 1 for row in rows]))
    return data, ends, np.diff(so_far, prepend=0)


def _cells(data: bytes, ends: np.ndarray, lengths: np.ndarray, positions: np.ndarray) -> Any:
    """The cells at these rising positions, column after column. A short row's last are empty."""
    lengths = lengths[:, None]
    index = np.cumsum(lengths)[:, None] - lengths + np.minimum(positions, lengths - 1)
    stops = ends[index]
    starts = np.where(positions < lengths, np.r_[-1, ends][index] + 1, stops)
    # A view of the bytes, in which every other entry is what lies between two wanted cells.
    offsets = np.stack([starts, stops], axis=-1).ravel().astype(np.int64, copy=False)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    view = pa.Array.from_buffers(TEXT, len(offsets) - 1, buffers)
    wanted = np.arange(0, len(offsets), 2).reshape(index.shape).T.ravel()
    return pc.utf8_trim_whitespace(view.take(wanted))


def _block(
    records: list[str], cells: Any, lengths: np.ndarray, positions: np.ndarray
) -> _ParsedRows:
    filled = pc.binary_length(cells).to_numpy().reshape(len(positions), -1) > 0
    trailing = [record.count(_BETWEEN, len(record.rstrip(_BLANK))) for record in records]
    extent = Extent(
        filled.sum(axis=0), positions[filled.argmax(axis=0)], lengths, lengths - trailing
    )
    return _ParsedRows(cells, len(records), len(positions), extent)
