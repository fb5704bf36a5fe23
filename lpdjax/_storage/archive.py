"""`save` and `load`: one zip of NumPy arrays with a JSON header. docs/files.md has the format."""

import json
import os
import zipfile
from typing import Any

import numpy as np

from lpdjax import __version__
from lpdjax._base.writing import replacing
from lpdjax._results.cv_path import CVPath
from lpdjax._results.ncl_path import NCLPath
from lpdjax._results.panel import Panel
from lpdjax._results.path import Path
from lpdjax._running.delivery import deliver
from lpdjax._running.tracing import is_traced
from lpdjax._storage.saved_findings import (
    LAYOUTS,
    Finding,
    finding_from_saved_form,
    finding_to_saved_form,
)
from lpdjax._storage.saved_form import (
    from_saved_form,
    from_version_1,
    from_version_2,
    to_saved_form,
)

_FORMAT, _VERSION = "lpdjax", 4
_MODEL_VERSION = 3  # a file has the oldest version that can hold it, so that older releases open it
_HEADER = "header.json"
# `save` compresses nothing. These leave room for a file that was zipped again.
_FREE_BYTES, _MOST_INFLATION = 1 << 25, 20


def save(result: Path | CVPath | NCLPath | Panel | Finding, file: str | os.PathLike[str]) -> None:
    """Write a fitted model to one file, which holds no pickle and no training rows.

    The file is replaced only once it is complete. Saving learns how to fill gaps, as the first
    prediction of a row with a gap does, so that the loaded model predicts without the data.

    Args:
        result: What `fit_path`, `cv_path`, `cv_ncl`, `Sums.fit`, `associate`,
            `credible_sets` or `infer` returned. Of a `Panel`, its model is written.
        file: Where to write; by convention, a name that ends in `.lpd`.

    Examples:
        >>> import os, tempfile, lpdjax
        >>> path = lpdjax.fit_path([[1], [2], [3]], None, [2, 4, 6], lambdas=[0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lpdjax.save(path, os.path.join(folder, "model.lpd"))
        ...     lpdjax.load(os.path.join(folder, "model.lpd")).coef.shape
        (1, 1)
    """
    if isinstance(result, Panel):
        if result.model is None:
            raise ValueError(
                "The panel is empty and has no covariate, so there is no model to save."
            )
        result = result.model
    if not isinstance(result, Path | CVPath | NCLPath | Finding):
        raise TypeError(
            "save takes a result of fit_path, cv_path, cv_ncl, associate, credible_sets or infer, "
            f"then a file; got {type(result).__name__}."
        )
    if is_traced(result):
        raise TypeError("save needs values, so call it outside jit and vmap.")
    settings, arrays = (
        finding_to_saved_form(result) if isinstance(result, Finding) else to_saved_form(result)
    )
    header = {"format": _FORMAT, "version": _MODEL_VERSION, "written_by": __version__, **settings}
    header["arrays"] = sorted(arrays)
    with replacing(file) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(file: str | os.PathLike[str]) -> Path | CVPath | NCLPath | Finding:
    """Read the result that `save` wrote. No code in the file is run.

    Args:
        file: One that this or any earlier release wrote.

    Returns:
        A result of the kind that was saved.

    Raises:
        ValueError: If the file is damaged, is not a model, or comes from a newer lpdjax.

    Examples:
        >>> import os, tempfile, lpdjax
        >>> path = lpdjax.fit_path([[1], [2], [3]], None, [2, 4, 6], lambdas=[0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lpdjax.save(path, file := os.path.join(folder, "model.lpd"))
        ...     model = lpdjax.load(file)
        >>> round(float(model.predict([[4]])[0, 0]), 2)
        8.0
    """
    with open(file, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                _check_sizes(archive, os.fstat(stream.fileno()).st_size)
                with archive.open(_HEADER) as member:  # only a read of a given size is bounded
                    header = json.loads(member.read(archive.getinfo(_HEADER).file_size))
                if header["format"] != _FORMAT:
                    raise ValueError("its header names another format")
                if header["version"] <= _VERSION:
                    return deliver(_result(header, _arrays(archive)))
        except Exception as error:  # zip, JSON and NumPy each have several kinds of their own
            raise ValueError(
                f"{os.fspath(file)} is damaged, or is not a model saved by lpdjax ({error})."
            ) from error
    raise ValueError(
        f"{os.fspath(file)} has format version {header['version']}, from a newer lpdjax; "
        f"this one reads up to version {_VERSION}. Upgrade lpdjax to open it."
    )


def _result(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    if sorted(arrays) != header["arrays"]:
        raise ValueError("it does not hold the arrays that its header lists")
    if header["kind"] in LAYOUTS:
        return finding_from_saved_form(header, arrays)
    if header["version"] == 1:
        header, arrays = from_version_1(header, arrays)
    if header["version"] <= 2:
        header, arrays = from_version_2(header, arrays)
    return from_saved_form(header, arrays)


def _check_sizes(archive: zipfile.ZipFile, size: int) -> None:
    total = 0
    for entry in archive.infolist():
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{entry.filename} is compressed in a way that has no bound")
        if (total := total + entry.file_size) > _FREE_BYTES + _MOST_INFLATION * size:
            raise ValueError(
                f"{entry.filename} would inflate a file of {size:,} bytes to {total:,} or more"
            )


def _arrays(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    arrays = {}
    for entry in archive.infolist():
        if entry.filename != _HEADER:
            with archive.open(entry) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                # The checksum is compared only at the member's end.
                if member.read(1):
                    raise ValueError(f"{entry.filename} is longer than its array")
            arrays[entry.filename.removesuffix(".npy")] = array
    return arrays
