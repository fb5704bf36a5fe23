"""Finding a table's columns by the names that the user gave."""

from collections.abc import Sequence

import numpy as np

from lpdjax._base.wording import listing
from lpdjax._files.names import Header, as_text, folded, tidy
from lpdjax._files.notes import option
from lpdjax._files.table import Annotation, SampleTable


class Lookup:
    """An export's feature also answers to its identifier alone, or to its gene."""

    def __init__(self, table: SampleTable) -> None:
        self._table = table
        self._annotations = {annotation.name: annotation for annotation in table.annotations}
        self._header = Header([*self._annotations, *table.features, *table.dropped])
        self._aliases = []
        if table.identifiers is not None:
            genes = [name.rpartition(" (")[0] for name in table.features]
            self._aliases = [Header(table.identifiers), Header(genes)]

    def names(self, given: Sequence[str]) -> list[str]:
        """Their own spellings. Names may be joined by commas."""
        found = []
        for part in (part for name in given for part in self._header.split(name)):
            own = [self._header.names[position] for position in self._header.matches(part)]
            for alias in self._aliases:
                own = own or [self._table.features[position] for position in alias.matches(part)]
            if not own:
                raise self._lacks(part)
            found += own
        return list(dict.fromkeys(found))

    def one(self, name: str) -> Annotation:
        first, *others = self.names([name])
        if others:
            raise ValueError(f"{name!r} may be {listing([first, *others])}. Name one of them.")
        if first in self._annotations:
            return self._annotations[first]
        values = self._table.values[:, self._table.features.index(first)]
        words = np.array([None if v != v else as_text(v) for v in values.tolist()], object)
        return Annotation(first, words, values, "")

    def rows_where(self, name: str, value: str) -> np.ndarray:
        """Which rows have this value, in any letter case. Some must."""
        column = self.one(name)
        levels, written = column.levels(), column.labels()
        rows = (levels == tidy(value)) | (written == tidy(value))
        if not rows.any():
            rows = np.array([word is not None and folded(word) == folded(value) for word in levels])
        if not rows.any():
            held = listing([repr(level) for level in sorted(set(levels) - {None})]) or "nothing"
            raise ValueError(f"No row has {value!r} in {column.name!r}, which holds {held}.")
        return rows

    def _lacks(self, name: str) -> ValueError:
        if self._table.format != "table" and not self._annotations:
            return ValueError(
                f"It has no feature named {name!r}, and an export has nothing else. Pass "
                f"{option('samples')} with a table that has the samples' names and that column."
            )
        return self._header.lacks([name])
