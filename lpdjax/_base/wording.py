"""Phrases shared by errors, warnings and summaries."""

from collections.abc import Hashable, Iterable, Sequence

Names = tuple[Hashable, ...] | None


def listing(items: Sequence[object], limit: int = 8) -> str:
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def labels(names: Names, columns: Iterable[int]) -> list[str]:
    """The columns' names, or their positions where they have none."""
    return [str(column if names is None else names[column]) for column in columns]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
