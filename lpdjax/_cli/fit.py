"""`lpdjax fit`."""

import argparse
import json

from lpdjax._cli.outputs import Results, check_outputs, write_outputs
from lpdjax._cli.study import StudyData, read_study, source
from lpdjax._files.notes import naming


def run(arguments: argparse.Namespace) -> str:
    check_outputs(arguments)
    study = read_study(arguments)
    with naming(source(arguments)):
        _check_choices(study, arguments)
        # Only now, since a bad table need not wait for JAX.
        from lpdjax._cli.analysis import analyse
        from lpdjax._cli.discovery import discover, discovery_values
        from lpdjax._cli.screen import fit_many
        from lpdjax._cli.text import as_text
        from lpdjax._cli.values import fit_values

        if study.training.response.is_many:
            return fit_many(arguments, study)
        analysis, found = analyse(study, arguments), discover(study, arguments)
    values = fit_values(study, analysis, arguments.seed)
    write_outputs(arguments, study, Results(found, analysis.final, analysis))
    if arguments.json:
        return json.dumps(values | discovery_values(found), indent=2, allow_nan=False)
    return as_text(values, found)


def _check_choices(study: StudyData, arguments: argparse.Namespace) -> None:
    n_free = study.training.X.shape[1] - len(study.kept)
    if not n_free:
        raise ValueError("--keep names every column, which leaves none to choose among.")
    for flag in ("stability", "panel"):
        if vars(arguments)[flag] and n_free < 2:
            raise ValueError(f"--{flag} needs at least 2 columns to choose among. Leave it out.")
