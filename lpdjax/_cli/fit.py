"""`lpdjax fit`."""

import argparse
import json

from lpdjax._cli.outputs import check_outputs, write_outputs
from lpdjax._cli.study import StudyData, read_study, source
from lpdjax._files.notes import naming


def run(arguments: argparse.Namespace) -> str:
    check_outputs(arguments)
    study = read_study(arguments)
    with naming(source(arguments)):
        _check_choices(study, arguments)
        # Only now, since a bad table need not wait for JAX.
        from lpdjax._cli.analysis import analyse
        from lpdjax._cli.findings import findings
        from lpdjax._cli.text import as_text

        analysis = analyse(study, arguments)
    found = findings(study, analysis, arguments.seed)
    write_outputs(arguments, study, analysis)
    return json.dumps(found, indent=2, allow_nan=False) if arguments.json else as_text(found)


def _check_choices(study: StudyData, arguments: argparse.Namespace) -> None:
    n_free = study.training.X.shape[1] - len(study.kept)
    if not n_free:
        raise ValueError("--keep names every column, which leaves none to choose among.")
    for flag in ("stability", "panel"):
        if vars(arguments)[flag] and n_free < 2:
            raise ValueError(f"--{flag} needs at least 2 columns to choose among. Leave it out.")
