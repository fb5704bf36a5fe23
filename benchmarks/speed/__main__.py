"""Print the speed and memory tables. Run it on a quiet machine; JAX uses a GPU if it has one."""

import argparse
import warnings

import lpdjax
from benchmarks import hardware
from benchmarks.speed import (
    accelerator,
    cliffs,
    cohort,
    command,
    compiling,
    everyday,
    families,
    findings,
    fits,
    gradients,
    imputers,
    intervals,
    many_fits,
    overheads,
    peers,
    processes,
    reading,
    stages,
)

# The processes come first: once this one has used a GPU, it holds most of its memory.
_SECTIONS = {
    "first-calls": ("First calls and memory", processes.first_calls),
    "command": ("The command on a real study", command.report),
    "scaling": ("Scaling", processes.scaling),
    "compiling": ("Compiling", compiling.report),
    "accelerator": ("A GPU's branches", accelerator.report),
    "everyday": ("Beside adelie", everyday.report),
    "cohort": ("A cohort", cohort.report),
    "fits": ("One fit", fits.report),
    "families": ("Other families", families.report),
    "stages": ("Where the time goes", stages.report),
    "many-fits": ("Many fits", many_fits.report),
    "gradients": ("Gradients", gradients.report),
    "findings": ("Associations and credible sets", findings.report),
    "intervals": ("Intervals", intervals.report),
    "imputers": ("Imputers", imputers.report),
    "overheads": ("What the options cost", overheads.report),
    "cliffs": ("Each option on each table", cliffs.report),
    "reading": ("Reading an export", reading.report),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(_SECTIONS), default=list(_SECTIONS))
    wanted = parser.parse_args().only
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    warnings.simplefilter("error", lpdjax.ConvergenceWarning)  # an unfinished fit has no time
    for name, (title, report) in _SECTIONS.items():
        if name in wanted:
            print(f"## {title}\n\n{report()}\n", flush=True)
    print(hardware.describe("scipy", "scikit-learn", *["adelie"] * peers.INSTALLED))


if __name__ == "__main__":
    main()
