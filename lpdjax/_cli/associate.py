"""`lpdjax associate`."""

import argparse

from lpdjax._cli.outputs import check_outputs
from lpdjax._cli.study import read_study, source
from lpdjax._files.notes import naming


def run(arguments: argparse.Namespace) -> str:
    check_outputs(arguments)
    study = read_study(arguments)
    # Only now, since a bad table need not wait for JAX.
    from lpdjax._cli.discovery import Discovery, tested
    from lpdjax._cli.screen import without_model

    with naming(source(arguments)):
        found = Discovery(tested(study))
    return without_model(arguments, study, found)
