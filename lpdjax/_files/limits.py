"""The largest table that is read. The paper's has 8 million cells."""

MOST_BYTES = 500_000_000
MOST_CELLS = 50_000_000
MOST_COLUMNS = 100_000
MOST_ROWS = 5_000_000
# An export is streamed, and only the columns that are needed count, so it may be larger.
EXPORT_FILE, EXPORT_PART = 10, 4


def check_bytes(size: int, times: int = 1) -> None:
    _check(size, times * MOST_BYTES, "bytes, uncompressed")


def check_shape(rows: int, columns: int, times: int = 1) -> None:
    _check(rows, times * MOST_ROWS, "rows")
    _check(columns, MOST_COLUMNS, "columns")
    _check(rows * columns, times * MOST_CELLS, "cells")


def _check(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise ValueError(
            f"The table is over the reader's limit of {limit:,} {unit}. "
            "For larger data, call lpdjax.cv_path or lpdjax.Sums from Python."
        )
