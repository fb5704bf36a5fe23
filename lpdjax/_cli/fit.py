"""`lpdjax fit`."""

import argparse
import json
from typing import Any

import numpy as np

import lpdjax
from lpdjax._cli.findings import as_text, findings
from lpdjax._cli.outputs import check_outputs, write_plots
from lpdjax._files.table import read_training


def run(arguments: argparse.Namespace) -> str:
    check_outputs(arguments.table, arguments.save, arguments.plots)
    X, y = read_training(
        arguments.table, arguments.response, arguments.drop, arguments.na, arguments.decimal
    )
    if arguments.stability and X.shape[1] < 2:
        raise ValueError("--stability needs at least 2 columns to choose among.")
    cv = cross_validated(X, y)
    stable = None
    if arguments.stability:
        stable = lpdjax.stability_selection(X, None, y, cutoff=0.75, pfer=1, method=cv.method)
    if arguments.plots is not None:
        write_plots(arguments.plots, X, cv, stable)
    if arguments.save is not None:
        lpdjax.save(cv, arguments.save)
    found = findings(X, y, cv, stable)
    return json.dumps(found, indent=2, allow_nan=False) if arguments.json else as_text(found)


def cross_validated(X: Any, y: Any) -> "lpdjax.CVPath":
    from lpdjax._cli.cache import use_compilation_cache  # a bad table need not wait for JAX

    use_compilation_cache()
    cv = lpdjax.cv_path(X, None, y, method="auto")
    if not (np.asarray(cv.converged) & np.isfinite(cv.score))[int(cv.index_min)]:
        raise ValueError(
            "The fit did not converge at any lambda. Look for extreme values, or run again "
            "with JAX_ENABLE_X64=1 in the environment."
        )
    return cv
