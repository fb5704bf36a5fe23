"""The files that `lpdjax fit` writes. They are checked before the work, and written whole."""

import os
import zipfile
from pathlib import Path
from typing import Any

import lpdjax
from lpdjax._base.extras import require
from lpdjax._base.writing import replacing

_PICTURES = ("path.png", "cv.png", "gaps.png", "stability.png")


def check_outputs(table: str, model: str | None, plots: str | None) -> None:
    files = [] if model is None else [Path(model)]
    if plots is not None:
        require("matplotlib", "plot", "--plots")
        _check_writable(next(p for p in (Path(plots), *Path(plots).parents) if p.exists()))
        files += [Path(plots, name) for name in _PICTURES]
    for file in files:
        if file.exists() and file.samefile(table):
            raise ValueError(f"Writing {file} would replace the table. Choose another name.")
    if model is not None:
        target = Path(model).resolve()
        if target.exists() and not _is_model(target):
            raise ValueError(f"{model} exists and is not a saved model. Choose another name.")
        if plots is None or target.parent != Path(plots).resolve():
            _check_writable(target.parent)


def _check_writable(folder: Path) -> None:
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"{folder} is not a folder that can be written to.")


def _is_model(file: Path) -> bool:
    """An empty file counts, since a script may have reserved the name."""
    if not file.is_file():
        return False
    try:
        with zipfile.ZipFile(file) as archive:
            return "header.json" in archive.namelist()
    except zipfile.BadZipFile:
        return file.stat().st_size == 0


def write_plots(
    folder: str, X: Any, cv: "lpdjax.CVPath", stable: "lpdjax.Stability | None"
) -> None:
    from matplotlib.figure import Figure

    from lpdjax import plot

    Path(folder).mkdir(parents=True, exist_ok=True)
    drawings = [
        lambda ax: plot.path(cv, ax, scale=X.std()),
        lambda ax: plot.cv(cv, ax),
        lambda ax: plot.gaps(X, ax=ax),
    ]
    if stable is not None:
        drawings.append(lambda ax: plot.frequencies(stable, ax))
    for name, draw in zip(_PICTURES, drawings, strict=False):
        figure = Figure((8, 5.5), layout="constrained")
        draw(figure.add_subplot())
        with replacing(Path(folder, name)) as stream:
            figure.savefig(stream, format="png", dpi=130)
