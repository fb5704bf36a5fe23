"""`read_table`."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lpdjax._base.extras import require
from lpdjax._base.wording import listing
from lpdjax._files.names import Header
from lpdjax._files.notes import collecting, in_python_terms, naming, note

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: str | os.PathLike[str],
    samples: Any = None,
    log: bool = False,
    format: str | None = None,
    quantity: str | None = None,
    transpose: bool | None = None,
    *,
    sample_column: str | None = None,
    annotations: Sequence[str] = (),
    keep_contaminants: bool = False,
    na: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> "pd.DataFrame":
    """Read a table or a lab's export as samples by features, with NaN in the gaps.

    Exports of MaxQuant, FragPipe, DIA-NN, Spectronaut and Olink are recognised by their headers.
    A `UserWarning` says what was recognised, which quantity was taken and what was removed.

    Args:
        path: Delimited text, xlsx or Parquet. It may be gzipped.
        samples: A file or a pandas frame of annotations. It is joined by the samples' names, and
            a sample that it lacks is left out.
        log: Take log2 of the features, unless the export holds logs already. A 0 is then a gap.
        format: "maxquant", "fragpipe", "diann", "spectronaut", "olink", or "table" for none.
        quantity: Which of an export's quantities to take, as its header spells it.
        transpose: Whether the file's rows are features, to be made columns. None leaves that to
            the format or, with `samples`, to where their names are found.
        sample_column: The column of `samples` that names them. None takes the best match.
        annotations: Columns of an ordinary table that hold numbers but are not features, so that
            `log` spares them. Columns of text are annotations anyway.
        keep_contaminants: Keep the proteins that MaxQuant or FragPipe marks as contaminants.
        na: More spellings of a gap.
        decimal: "point" or "comma", for a file that leaves it ambiguous.
        encoding: The text's encoding, such as "cp1250".

    Returns:
        A frame indexed by sample, with the annotations first. Its `attrs` hold their names under
        "annotations", and the "format" and "quantity" that were read.

    Raises:
        ValueError: With the file, the place in it, and the remedy.
    """
    for module in ("pandas", "pyarrow", "charset_normalizer", "openpyxl"):
        require(module, "files", "read_table")
    from lpdjax._files.plain import note_left_out
    from lpdjax._files.recipe import Recipe, Wanted, read
    from lpdjax._files.source import Spelling

    file = os.fspath(path)
    if decimal not in (None, "point", "comma"):
        raise ValueError(f'decimal must be "point", "comma" or None; got {decimal!r}.')
    spelling = Spelling(_texts(na), decimal, encoding)
    recipe = Recipe(format, quantity, transpose, keep_contaminants, spelling)
    try:
        with collecting() as notes, naming(file):
            table = read(file, recipe, Wanted(apart=_texts(annotations)), samples, sample_column)
            known = [annotation.name for annotation in table.annotations]
            Header([*known, *table.features]).require(_texts(annotations))
            note_left_out({n: why for n, why in table.set_aside.items() if n not in known})
            if apart := [f"{n} ({why})" for n, why in table.set_aside.items() if n in known]:
                note(f"Took {listing(apart)} as annotations, and not as features.")
            frame = (table.logged(table.indicators()) if log else table).frame()
    except ValueError as error:
        raise ValueError(in_python_terms(str(error))) from None
    for message in dict.fromkeys(notes):
        warnings.warn(in_python_terms(message), stacklevel=2)
    frame.attrs = {
        "annotations": known,
        "format": table.format,
        "quantity": table.quantity,
    }
    return frame.T if transpose is False and table.transposed else frame


def _texts(values: Any) -> tuple[str, ...]:
    return (str(values),) if isinstance(values, str | int | float) else tuple(map(str, values))
