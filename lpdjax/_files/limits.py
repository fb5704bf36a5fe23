"""The largest table that the command reads. The paper's has 8 million cells."""

MOST_BYTES = 500_000_000
MOST_CELLS = 50_000_000
MOST_COLUMNS = 100_000
MOST_ROWS = 5_000_000


def check_bytes(size: int) -> None:
    _check(size, MOST_BYTES, "bytes, uncompressed")


def check_shape(rows: int, columns: int) -> None:
    _check(rows, MOST_ROWS, "rows")
    _check(columns, MOST_COLUMNS, "columns")
    _check(rows * columns, MOST_CELLS, "cells")


def _check(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise ValueError(
            f"The table is over the command's limit of {limit:,} {unit}. "
            "For larger data, call lpdjax.cv_path or lpdjax.Sums from Python."
        )
