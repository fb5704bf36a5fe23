"""What the public functions take and give, as types. None needs the library that it describes."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

from numpy.typing import ArrayLike


class Shaped(Protocol):
    """A table that NumPy cannot convert by itself, such as a sparse matrix or an AnnData."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Splitter(Protocol):
    """A cross-validator of scikit-learn, such as `GroupKFold`."""

    def split(self, X: Any, y: Any, groups: Any) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


_T = TypeVar("_T")
# As written for one response; for many, a list of that.
PerResponse: TypeAlias = _T | Any
# Shape (n, p): an array, a memory map, a sparse matrix, or a table of pandas, polars, pyarrow,
# xarray or AnnData.
TableLike: TypeAlias = ArrayLike | Shaped
# True where the table is observed. None reads the gaps from NaN.
MaskLike: TypeAlias = TableLike | None
# One label a row: classes, strata, groups or folds.
LabelsLike: TypeAlias = ArrayLike | Sequence[Hashable]
# Numbers or classes; for survival, (time, event), (time, event, strata) or records of them.
ResponseLike: TypeAlias = TableLike | LabelsLike | tuple[LabelsLike, ...]
# One number for each row or each column: in their order, or by label in a Series or a dict.
NumbersLike: TypeAlias = ArrayLike | Mapping[Any, float]
# One label for each row: in their order, or by the rows' own labels.
GroupsLike: TypeAlias = LabelsLike | Mapping[Any, Hashable]
# A count, one label a row, a splitter, or pairs (train, test) of positions.
FoldsLike: TypeAlias = int | GroupsLike | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
# Names, positions, or one boolean a column.
ColumnsLike: TypeAlias = Hashable | Iterable[Hashable]
# The keyword arguments of another call, by name.
Keywords: TypeAlias = Mapping[str, Any]
