"""`save` and `load`: one zip of NumPy arrays with a JSON header. docs/files.md has the format."""

import json
import os
import zipfile
from typing import Any

import numpy as np

from lpdjax import __version__
from lpdjax._base.writing import replacing
from lpdjax._results.cv_path import CVPath
from lpdjax._results.path import Path, deliver
from lpdjax._running.tracing import is_traced
from lpdjax._storage.saved_form import from_saved_form, to_saved_form

_FORMAT, _VERSION = "lpdjax", 1
_HEADER = "header.json"


def save(result: Path | CVPath, file: str | os.PathLike[str]) -> None:
    """Write a fitted model to one file, which holds no pickle and no training rows.

    The file is replaced only once it is complete. Saving learns how to fill gaps, as the first
    prediction of a row with a gap does, so that the loaded model predicts without the data.

    Args:
        result: What `fit_path`, `cv_path` or `Sums.fit` returned.
        file: Where to write; by convention, a name that ends in `.lpd`.
    """
    if not isinstance(result, Path | CVPath):
        raise TypeError(
            f"save takes a result of fit_path or cv_path, then a file; got {type(result).__name__}."
        )
    if is_traced(result):
        raise TypeError("save needs values, so call it outside jit and vmap.")
    settings, arrays = to_saved_form(result)
    header = {"format": _FORMAT, "version": _VERSION, "written_by": __version__, **settings}
    with replacing(file) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(file: str | os.PathLike[str]) -> Any:
    """Read the `Path` or `CVPath` that `save` wrote. No code in the file is run.

    Raises:
        ValueError: If the file is damaged, is not a model, or comes from a newer lpdjax.
    """
    with open(file, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                header = json.loads(archive.read(_HEADER))
                if header["format"] != _FORMAT:
                    raise ValueError("its header names another format")
                if header["version"] <= _VERSION:
                    return deliver(from_saved_form(header, _arrays(archive)), single=False)
        except Exception as error:  # zip, JSON and NumPy each have several kinds of their own
            raise ValueError(
                f"{os.fspath(file)} is damaged, or is not a model saved by lpdjax ({error})."
            ) from error
    raise ValueError(
        f"{os.fspath(file)} has format version {header['version']}, from a newer lpdjax; "
        f"this one reads up to version {_VERSION}. Upgrade lpdjax to open it."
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
