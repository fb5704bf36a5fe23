"""The files that the commands write. They are checked before the work, and written whole."""

import argparse
import os
import shlex
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import lpdjax
from lpdjax._base.extras import require
from lpdjax._base.provenance import recipe_of
from lpdjax._base.warning import each_once
from lpdjax._base.writing import check_replaces, replacing
from lpdjax._cli.study import CohortArguments, StudyData
from lpdjax._cli.tables import TABLES, is_our_workbook, is_workbook, write_tables
from lpdjax._files.notes import note
from lpdjax._report.writing import check_report, write_report

if TYPE_CHECKING:
    from lpdjax._cli.analysis import Analysis
    from lpdjax._cli.discovery import Discovery
    from lpdjax._report.contents import Contents

_PICTURES = (
    *("volcano", "heatmap", "credible_sets", "samples", "components", "gaps"),
    *("path", "cv", "roc", "stability", "intervals"),
)


class Results(NamedTuple):
    found: "Discovery"
    model: "lpdjax.CVPath | None" = None  # to save and to tabulate
    analysis: "Analysis | None" = None


def check_outputs(arguments: argparse.Namespace) -> None:
    plots, tables, book = arguments.plots, arguments.tables, None
    if tables is not None and is_workbook(tables):
        tables, book = None, tables
    folders = [Path(folder) for folder in (plots, tables) if folder is not None]
    files = [Path(file) for file in (arguments.save, arguments.report, book) if file is not None]
    for file in files:
        if file.resolve().parent not in map(Path.resolve, folders):
            _check_writable(file, file.resolve().parent)
    for folder in folders:
        _check_writable(folder, next(p for p in (folder, *folder.parents) if p.exists()))
    files += {folder.resolve(): folder for folder in folders}.values()
    if plots is not None:
        require("matplotlib", "plot", "--plots")
        files += [Path(plots, f"{name}.{arguments.plot_format}") for name in _PICTURES]
    if tables is not None:
        files += [Path(tables, f"{name}.csv") for name in TABLES]
    for position, file in enumerate(files):
        for source in filter(None, (arguments.table, arguments.samples, arguments.responses)):
            if file.is_file() and file.samefile(source):
                raise ValueError(f"Writing {file} would replace the table. Choose another name.")
        if file.resolve() in map(Path.resolve, files[:position]):
            raise ValueError(f"Two of the outputs are named {file}. Choose another name for one.")
    if arguments.save is not None:
        check_replaces(arguments.save, "a saved model", _is_model)
    if book is not None:
        check_replaces(book, "a workbook of lpdjax", is_our_workbook)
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


def write_outputs(arguments: argparse.Namespace, study: StudyData, results: Results) -> None:
    from lpdjax._cli.frames import tables_of

    if arguments.save is not None:
        if results.model is None:
            note(f"The panel is empty, so there is no model, and {arguments.save} was not written.")
        else:
            lpdjax.save(results.model, arguments.save)
    if arguments.plots is not None:
        _write_plots(arguments, study, results)
    if arguments.tables is not None:
        write_tables(arguments.tables, tables_of(study, results))
    if arguments.report is not None:
        write_report(_contents(arguments, study, results), arguments.report)


def _contents(arguments: argparse.Namespace, study: StudyData, results: Results) -> "Contents":
    from lpdjax._report.cohort import Cohort, cohort_of
    from lpdjax._report.contents import Contents

    contents = Contents(
        associations=results.found.tests,
        credible_sets=results.found.sets,
        response=study.training.response.name,
        notes=each_once(arguments.caught),
        kept=study.kept,
        groups=arguments.groups,
        batch=study.batch,
        held_out=arguments.test_where and " = ".join(arguments.test_where),
        recipe=recipe_of(study.training.X),
        command=shlex.join(["lpdjax", *arguments.words]),
        seed=str(arguments.seed) if "seed" in arguments else None,
    )
    if (analysis := results.analysis) is not None:
        contents = replace(
            contents,
            model=analysis.cv,
            selection=analysis.stability,
            intervals=analysis.intervals,
            panel=analysis.panel,
            evidence=analysis.evidence,
            penalty=arguments.penalty,
        )

    def cohort(rows: CohortArguments | None) -> Cohort | None:
        if rows is None or contents.is_screen:
            return None
        given = {"batch": rows.batch, "groups": rows.groups}
        return cohort_of(rows.X, None, rows.response.y, contents.of_response, None, **given)

    return replace(contents, cohort=cohort(study.training), test=cohort(study.test))


def _write_plots(arguments: argparse.Namespace, study: StudyData, results: Results) -> None:
    from matplotlib.figure import Figure

    from lpdjax._cli.frames import drawings_of

    Path(arguments.plots).mkdir(parents=True, exist_ok=True)
    for name, draw in drawings_of(study, results).items():
        figure = Figure((8, 5.5), layout="constrained")
        draw(ax=figure.add_subplot())
        with replacing(Path(arguments.plots, f"{name}.{arguments.plot_format}")) as stream:
            figure.savefig(stream, format=arguments.plot_format, dpi=130)
