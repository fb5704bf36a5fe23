"""Print the accuracy tables. Finished cells are kept, so an interrupted run resumes."""

import argparse
import functools
import itertools
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import hardware, markdown, real_data
from benchmarks.accuracy import (
    associations,
    credible_sets,
    families,
    imputers,
    intervals,
    ours,
    prediction_intervals,
    ratios,
    real,
    real_findings,
    rivals,
    sharing,
    simulated,
    validation,
)

_KEPT = Path("build/accuracy")
_OWNERS = dict.fromkeys(rivals.NAMES, rivals) | dict.fromkeys(ours.NAMES, ours)


def _kept(measure: Callable[..., float], fit: Callable[..., np.ndarray], *labels: str) -> float:
    file = _KEPT / " ".join(labels)
    if not file.exists():
        start = time.process_time()
        file.write_text(repr(measure(fit, *labels)))
        print(f"{file.name}: {time.process_time() - start:.1f} CPU seconds", file=sys.stderr)
    return float(file.read_text())


def _table(header: list[str], cells: dict[str, list[float]], digits: int) -> str:
    rows = cells | {"Mean": np.mean(list(cells.values()), axis=0).tolist()}
    return markdown.table(
        header, [[label, *(f"{x:.{digits}f}" for x in row)] for label, row in rows.items()]
    )


def _real(gaps: str, names: Sequence[str]) -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    cells = {
        table: [_kept(real.r_squared, _OWNERS[n].predictions, n, table, gaps) for n in names]
        for table in (real.TABLES if gaps == "natural" else real.IMPOSED_ON)
    }
    return _table(["Table", *names], cells, 3)


def _simulated(names: Sequence[str]) -> str:
    cells = {
        ", ".join(design): [
            _kept(simulated.prediction_error, _OWNERS[n].coefficients, n, *design) for n in names
        ]
        for design in itertools.product(simulated.COVARIANCES, simulated.MECHANISMS)
    }
    return _table(["Correlation, gaps", *names], cells, 2)


_SECTIONS: dict[str, tuple[str, Callable[[Sequence[str]], str]]] = {
    "natural": ("Held-out R^2 on real tables", functools.partial(_real, "natural")),
    "limit": ("With a detection limit imposed", functools.partial(_real, "limit")),
    "random": ("With gaps imposed at random", functools.partial(_real, "random")),
    "simulated": ("Prediction error of the coefficients, in simulations", _simulated),
    "sharing": ("Learning the fill once", lambda _: sharing.report()),
    "imputers": ("Errors of the imputers' fills", lambda _: imputers.report()),
    "predictions": (
        "Coverage of 90% prediction intervals",
        lambda _: prediction_intervals.report(),
    ),
    "families": ("Other families", lambda _: families.report()),
    "changes": ("True changes found at q = 0.05", lambda _: associations.true_changes()),
    "alarms": ("False alarms, over the nominal rate", lambda _: associations.false_alarms()),
    "sets": ("Credible sets for planted signals", lambda _: credible_sets.report()),
    "findings": ("Findings on real outcomes", lambda _: real_findings.report()),
    "intervals": ("Coverage of 95% intervals from the moments", lambda _: intervals.report()),
    "ratios": ("Coverage of 95% intervals from filled rows", lambda _: ratios.report()),
    "evaluate": ("Coverage of evaluate's 95% intervals", lambda _: validation.of_evaluate()),
    "nested": ("Coverage of nested_cv's 95% intervals", lambda _: validation.of_nested_cv()),
    "seeds": ("IBD's validation AUC over ten seeds", lambda _: validation.over_seeds()),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(_SECTIONS), default=list(_SECTIONS))
    parser.add_argument("--methods", nargs="+", choices=list(_OWNERS), default=list(_OWNERS))
    parser.add_argument("--again", action="store_true", help="forget these methods' kept cells")
    arguments = parser.parse_args()
    _KEPT.mkdir(parents=True, exist_ok=True)
    for name in arguments.methods if arguments.again else ():
        for file in _KEPT.glob(f"{name} *"):
            file.unlink()
    with threadpool_limits(1):  # on problems this small, BLAS's threads only slow it
        for section in arguments.only:
            title, report = _SECTIONS[section]
            print(f"## {title}\n\n{report(arguments.methods)}\n", flush=True)
    print(hardware.describe("scikit-learn"))


if __name__ == "__main__":
    main()
