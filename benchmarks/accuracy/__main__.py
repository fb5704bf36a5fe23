"""Print the accuracy tables. Finished cells are kept, so an interrupted run resumes."""

import argparse
import itertools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import hardware, markdown, real_data
from benchmarks.accuracy import ours, real, rivals, simulated

_KEPT = Path("build/accuracy")


def _kept(measure: Callable[..., float], fit: Callable[..., np.ndarray], *labels: object) -> float:
    file = _KEPT / " ".join(map(str, labels))
    if not file.exists():
        print(f"Measuring {file.name}", file=sys.stderr)
        file.write_text(repr(measure(fit, *labels)))
    return float(file.read_text())


def _table(
    header: list[str], labels: list[list[str]], cells: list[list[float]], digits: int
) -> str:
    rows = zip([*labels, ["Mean", ""]], [*cells, np.mean(cells, axis=0)], strict=True)
    return markdown.table(
        header, [[*label, *(f"{x:.{digits}f}" for x in row)] for label, row in rows]
    )


def main() -> None:
    owners = dict.fromkeys(rivals.NAMES, rivals) | dict.fromkeys(ours.NAMES, ours)
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=list(owners), default=list(owners))
    parser.add_argument("--again", action="store_true", help="forget these methods' kept cells")
    arguments = parser.parse_args()
    names = arguments.methods
    _KEPT.mkdir(parents=True, exist_ok=True)
    for name in names if arguments.again else ():
        for file in _KEPT.glob(f"{name} *"):
            file.unlink()

    print(hardware.describe("scikit-learn"), "\n\n## Held-out R^2 on real tables\n")
    if real_data.available():
        cases = list(itertools.product(real.TABLES, real.HIDDEN))
        cells = [
            [_kept(real.r_squared, owners[name].predictions, name, *case) for name in names]
            for case in cases
        ]
        labels = [[table, f"{hidden:.0%}"] for table, hidden in cases]
        print(_table(["Table", "More hidden", *names], labels, cells, 3), flush=True)
    else:
        print(real_data.UNAVAILABLE)

    print("\n## Prediction error of the coefficients, in simulations\n")
    designs = [
        list(pair) for pair in itertools.product(simulated.COVARIANCES, simulated.MECHANISMS)
    ]
    cells = [
        [
            _kept(simulated.prediction_error, owners[name].coefficients, name, *design)
            for name in names
        ]
        for design in designs
    ]
    print(_table(["Correlation", "Gaps", *names], designs, cells, 2))


main()
