"""The files that `lpdjax fit` writes. They are checked before the work, and written whole."""

import argparse
import os
import shlex
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

import lpdjax
from lpdjax._base.extras import require
from lpdjax._base.warning import each_once
from lpdjax._base.writing import check_replaces, replacing
from lpdjax._cli.study import CohortArguments, StudyData
from lpdjax._files.notes import note
from lpdjax._report.writing import check_report, write_report

if TYPE_CHECKING:
    from lpdjax._cli.analysis import Analysis
    from lpdjax._report.contents import Contents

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


def write_outputs(arguments: argparse.Namespace, study: StudyData, analysis: "Analysis") -> None:
    if arguments.save is not None:
        if analysis.final is None:
            note(f"The panel is empty, so there is no model, and {arguments.save} was not written.")
        else:
            lpdjax.save(analysis.final, arguments.save)
    if arguments.plots is not None:
        _write_plots(arguments.plots, study, analysis)
    if arguments.report is not None:
        write_report(_contents(arguments, study, analysis), arguments.report)


def _contents(arguments: argparse.Namespace, study: StudyData, analysis: "Analysis") -> "Contents":
    from lpdjax._report.cohort import Cohort, cohort_of
    from lpdjax._report.contents import Contents

    def cohort(rows: CohortArguments) -> Cohort:
        given = {"batch": rows.batch, "groups": rows.groups}
        return cohort_of(rows.X, None, rows.response.y, analysis.cv, None, **given)

    return Contents(
        model=analysis.cv,
        selection=analysis.stability,
        intervals=analysis.intervals,
        panel=analysis.panel,
        evidence=analysis.evidence,
        cohort=cohort(study.training),
        test=None if study.test is None else cohort(study.test),
        response=study.training.response.name,
        notes=each_once(arguments.caught),
        penalty=arguments.penalty,
        kept=study.kept,
        groups=arguments.groups,
        batch=study.batch,
        held_out=arguments.test_where and " = ".join(arguments.test_where),
        recipe=analysis.cv.path.recipe,
        command=shlex.join(["lpdjax", *arguments.words]),
        seed=str(arguments.seed),
    )


def _write_plots(folder: str, study: StudyData, analysis: "Analysis") -> None:
    from matplotlib.figure import Figure

    from lpdjax import plot

    X = study.training.X
    Path(folder).mkdir(parents=True, exist_ok=True)
    drawings = {
        "path.png": lambda ax: plot.path(analysis.cv, ax, scale=X.std()),
        "cv.png": lambda ax: plot.cv(analysis.cv, ax),
        "gaps.png": lambda ax: plot.gaps(X, ax=ax),
    }
    if (stability := analysis.stability) is not None:
        drawings["stability.png"] = lambda ax: plot.frequencies(stability, ax)
    if (intervals := analysis.intervals) is not None:
        drawings["intervals.png"] = lambda ax: plot.intervals(intervals, ax)
    for name, draw in drawings.items():
        figure = Figure((8, 5.5), layout="constrained")
        draw(figure.add_subplot())
        with replacing(Path(folder, name)) as stream:
            figure.savefig(stream, format="png", dpi=130)
