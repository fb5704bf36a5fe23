"""The stages of the n=867, p=4183 fit, each beside what the hardware allows."""

import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.speed import problems
from benchmarks.speed.timing import duration, race
from lpdjax._fit.fit import predictors_of, solve
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import read_data


def report() -> str:
    X, y = problems.factor_model()
    data = read_data(X, None, y, None)
    options = Arguments(lambda_min_ratio=0.05).options_for(data)
    rows = data.rows(data.terms(center=True))
    covariance, predictors = rows.covariance(options.averaging), predictors_of(rows, options)
    z, gram = np.nan_to_num(X).astype(np.float32), np.array(covariance.gram.dense())
    whole, moments, shrink, path, symmetric, reads = race(
        {
            "lpdjax": lambda: lpdjax.fit_path(X, None, y, lambda_min_ratio=0.05),
            "moments": lambda: rows.covariance(options.averaging),
            "shrink": lambda: options.method._repair(covariance, rows, held_out=False),
            "path": lambda: solve(predictors, options, rows.y),
            "syrk": lambda: z.T @ z,
            "gemv": lambda: [gram @ gram[0] for _ in range(20)],
        }
    ).values()
    read, steps = reads.seconds / 20, int(path.result.solution.n_iter.sum())
    bandwidth = (
        f"one read of the Gram matrix takes {duration(read)} ({gram.nbytes / read / 1e9:.0f} GB/s)"
    )
    return markdown.table(
        ["Stage", "Time", "Floor"],
        [
            [
                "Scaling, Gram matrix and pair counts",
                moments,
                f"NumPy's `z.T @ z` alone: {symmetric}",
            ],
            [
                "Extreme eigenvalues and mu",
                shrink,
                f"{bandwidth}; this is {shrink.seconds / read:.0f} reads",
            ],
            [
                "Path",
                path,
                f"{steps} iterations; {path.seconds / read:.0f} reads",
            ],
            ["The whole fit", whole, ""],
        ],
    )
