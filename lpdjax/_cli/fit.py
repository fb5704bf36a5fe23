"""`lpdjax fit`."""

import argparse
import json

from lpdjax._cli.outputs import check_outputs, write_outputs
from lpdjax._cli.study import read_study


def run(arguments: argparse.Namespace) -> str:
    check_outputs(arguments)
    study = read_study(arguments)
    if arguments.stability and study.X.shape[1] - len(study.kept) < 2:
        raise ValueError("--stability needs at least 2 columns to choose among.")
    if arguments.intervals and study.response.family != "gaussian":
        raise ValueError(
            f"--intervals needs a numeric response, not the {study.response.family} family. "
            "Use --stability."
        )
    # Only now, since a bad table need not wait for JAX.
    from lpdjax._cli.analysis import analyse
    from lpdjax._cli.findings import as_text, findings

    analysis = analyse(study, arguments)
    found = findings(study, analysis)
    write_outputs(arguments, study, analysis)
    return json.dumps(found, indent=2, allow_nan=False) if arguments.json else as_text(found)
