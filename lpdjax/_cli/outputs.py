"""The files that `lpdjax fit` writes. They are checked before the work, and written whole."""

import argparse
import os
import shlex
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from lpdjax._base.extras import require
from lpdjax._base.warning import each_once
from lpdjax._base.writing import check_replaces, replacing
from lpdjax._cli.study import Study
from lpdjax._report.writing import check_report, write_report

if TYPE_CHECKING:
    from lpdjax._cli.analysis import Analysis

_PICTURES = ("path.png", "cv.png", "gaps.png", "stability.png", "intervals.png")


def check_outputs(arguments: argparse.Namespace) -> None:
    plots = arguments.plots
    files = [Path(file) for file in (arguments.save, arguments.report) if file is not None]
    for file in files:
        if plots is None or file.resolve().parent != Path(plots).resolve():
            _check_writable(file, file.resolve().parent)
    if plots is not None:
        require("matplotlib", "plot", "--plots")
        _check_writable(plots, next(p for p in (Path(plots), *Path(plots).parents) if p.exists()))
        files += [Path(plots), *(Path(plots, name) for name in _PICTURES)]
    for position, file in enumerate(files):
        for source in filter(None, (arguments.table, arguments.samples)):
            if file.is_file() and file.samefile(source):
                raise ValueError(f"Writing {file} would replace the table. Choose another name.")
        if file.resolve() in map(Path.resolve, files[:position]):
            raise ValueError(f"Two of the outputs are named {file}. Choose another name for one.")
    if arguments.save is not None:
        check_replaces(arguments.save, "a saved model", _is_model)
    if arguments.report is not None:
        check_report(arguments.report)


def _check_writable(file: Path | str, folder: Path) -> None:
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(
            f"Cannot write {file}: {folder} is not a folder that can be written to. Choose another."
        )


def _is_model(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return "header.json" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def write_outputs(arguments: argparse.Namespace, study: Study, analysis: "Analysis") -> None:
    if arguments.plots is not None:
        _write_plots(arguments.plots, study, analysis)
    if arguments.save is not None:
        from lpdjax._storage.archive import save_with_reading

        save_with_reading(analysis.cv, arguments.save, study.reading._asdict())
    if arguments.report is not None:
        from lpdjax._report.contents import Contents
        from lpdjax._report.held_out import Call

        call = Call(study.X, None, study.response.y, {})
        contents = Contents(
            analysis.cv,
            analysis.stability,
            analysis.intervals,
            call.cohort(analysis.cv.family, None),
            study.response.name,
            analysis.held,
            analysis.nested,
            notes=each_once(arguments.caught),
            penalty="lasso",
            kept=study.kept,
            groups=arguments.groups,
            preparation=study.reading.sentences(),
            command=shlex.join(["lpdjax", *arguments.words]),
            seed="0",
        )
        write_report(contents, arguments.report)


def _write_plots(folder: str, study: Study, analysis: "Analysis") -> None:
    from matplotlib.figure import Figure

    from lpdjax import plot

    Path(folder).mkdir(parents=True, exist_ok=True)
    drawings = {
        "path.png": lambda ax: plot.path(analysis.cv, ax, scale=study.X.std()),
        "cv.png": lambda ax: plot.cv(analysis.cv, ax),
        "gaps.png": lambda ax: plot.gaps(study.X, ax=ax),
    }
    if analysis.stability is not None:
        drawings["stability.png"] = lambda ax: plot.frequencies(analysis.stability, ax)
    if analysis.intervals is not None:
        drawings["intervals.png"] = lambda ax: plot.intervals(analysis.intervals, ax)
    for name, draw in drawings.items():
        figure = Figure((8, 5.5), layout="constrained")
        draw(figure.add_subplot())
        with replacing(Path(folder, name)) as stream:
            figure.savefig(stream, format="png", dpi=130)
