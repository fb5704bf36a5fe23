"""`read_table`."""

import numbers
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

from lpdjax._base.extras import require
from lpdjax._base.warning import warn
from lpdjax._files.notes import collecting, naming

if TYPE_CHECKING:
    import pandas as pd

    from lpdjax._files.preparation import Steps
    from lpdjax._files.samples import Samples


def read_table(
    path: str | os.PathLike[str],
    samples: "Samples | None" = None,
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
    sheet: str | None = None,
    normalize: Literal["median"] | None = None,
    categories: Sequence[str] | bool = (),
    min_observed: float | None = None,
    like: object = None,
) -> "pd.DataFrame":
    """Read a table or a lab's export as samples by features, with NaN in the gaps.

    The exports that `format` lists are recognised by their headers. A `UserWarning` says what was
    recognised, which quantity was taken and what was removed.

    The steps are, in order: `log`, `min_observed`, `normalize` and `categories`. A model that is
    fitted on the frame, or on some of its rows and columns, remembers them, also once it is saved.

    Args:
        path: Delimited text, xlsx, Parquet, or a file of SAS, Stata or SPSS. It may be gzipped.
        samples: A file or a pandas frame of annotations. It is joined by the samples' names, and
            a sample that it lacks is left out.
        log: Take log2 of the features, unless the export holds logs already. A 0 is then a gap.
        format: "maxquant", "fragpipe", "diann", "spectronaut", "olink", "somascan", "perseus",
            "mzmine", "msdial", "progenesis", "metabolights", "gct", "geo", "mwtab", "long" for a
            row for each measurement, or "table" for none.
        quantity: Which of an export's quantities to take, as its header spells it.
        transpose: Whether the file's rows are features, to be made columns. None leaves that to
            the format or, with `samples`, to where their names are found.
        sample_column: The column of `samples` that names them. None takes the best match.
        annotations: Columns of an ordinary table that hold numbers but are not features, such as
            a response, so that every step spares them. Columns of text are annotations anyway.
        keep_contaminants: Keep the proteins that MaxQuant or FragPipe marks as contaminants.
        na: More spellings of a gap.
        decimal: "point" or "comma", for a file that leaves it ambiguous.
        encoding: The text's encoding, such as "cp1250".
        sheet: The workbook's sheet. None takes the one that names the most of `samples`.
        normalize: "median" takes from each sample's logs their median difference from a reference,
            the features' medians. Values that are not logs are divided by their median ratio.
        categories: Annotations to replace by columns of 0 and 1, named `NAME=level`, against the
            first level in sorted order. True takes an ordinary table's own columns of text.
        min_observed: Leave out the features that are observed in less than this share of rows.
        like: A fitted model, its file, or an earlier frame. The table is read as that one's was,
            and gets its features, reference and levels. Nothing is learned from the new rows.

    Returns:
        A frame indexed by sample: the annotations, any encoded categories, then the features. Its
        `attrs` hold the annotations' names under "annotations", the "format" and "quantity" that
        were read, and the "recipe" that a model keeps.

    Raises:
        ValueError: With the file, the place in it, and the remedy.

    Examples:
        >>> import pathlib, tempfile, lpdjax
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> _ = (folder / "old.csv").write_text("id,age,ALB,CRP\\na,61,1024,64\\nb,48,512,\\n")
        >>> _ = (folder / "new.csv").write_text("id,CRP,ALB,age\\nc,128,256,55\\n")
        >>> old = lpdjax.read_table(folder / "old.csv", log=True, annotations=["age"])
        >>> lpdjax.read_table(folder / "new.csv", like=old).loc["c"].to_dict()
        {'age': 55.0, 'ALB': 8.0, 'CRP': 7.0}

    References:
        Dieterle, Ross, Schlotterbeck and Senn (2006). Probabilistic quotient normalization as
        robust method to account for dilution of complex biological mixtures. Analytical Chemistry.
    """
    for module in ("pandas", "pyarrow", "charset_normalizer", "openpyxl"):
        require(module, "files", "read_table")
    from lpdjax._files.frames import read_afresh, read_like, with_annotations
    from lpdjax._files.loading import ReadOptions
    from lpdjax._files.source import Spelling

    if decimal not in (None, "point", "comma"):
        raise ValueError(f'decimal must be "point", "comma" or None; got {decimal!r}.')
    if not isinstance(sheet, str | None):
        raise TypeError(f"sheet must be a sheet's name; got {sheet!r}.")
    file, apart = os.fspath(path), _texts(annotations)
    spelling = Spelling(_texts(na), decimal, encoding)
    options = ReadOptions(
        format, quantity, transpose, keep_contaminants, spelling, sheet, sample_column, bool(log)
    )
    steps = _steps(categories, min_observed, normalize, like)
    with collecting() as notes, naming(file):
        if like is None:
            prepared = read_afresh(file, options, samples, apart, steps)
        else:
            prepared = read_like(file, options, samples, apart, like)
        frame = with_annotations(prepared, apart)
    for message in dict.fromkeys(notes):
        warn(message, UserWarning)
    if transpose is False and prepared.table.transposed:
        frame = frame[prepared.X.columns].T
        frame.attrs = {key: frame.attrs[key] for key in ("format", "quantity")} | {
            "annotations": []
        }
    return frame


def _steps(
    categories: Sequence[str] | bool, share: float | None, normalize: str | None, like: object
) -> "Steps":
    from lpdjax._files.preparation import Steps

    if normalize not in (None, "median"):
        raise ValueError(f'normalize must be "median" or None; got {normalize!r}.')
    if share is not None and not (isinstance(share, numbers.Real) and 0 <= share <= 1):
        raise ValueError(f"min_observed must be a share from 0 to 1, such as 0.7; got {share!r}.")
    steps = Steps(
        categories=True if categories is True else _texts(categories),
        min_observed=None if share is None else float(share),
        normalize=normalize,
    )
    if like is not None and steps != Steps():
        raise ValueError(
            "like= repeats the model's own preparation, so leave out normalize=, categories= and "
            "min_observed=."
        )
    return steps


def _texts(values: Iterable[object] | str | float | None) -> tuple[str, ...]:
    if values is None or values is False:
        return ()
    return (str(values),) if isinstance(values, str | int | float) else tuple(map(str, values))
