"""What `infer` costs, beside one fit of the same table."""

import lpdjax
from benchmarks import markdown
from benchmarks.speed import problems
from benchmarks.speed.timing import duration, race


def report() -> str:
    X, y = problems.factor_model()
    times = race(
        {
            "lpdjax.fit_path": lambda: lpdjax.fit_path(X, None, y, lambda_min_ratio=0.05),
            "lpdjax.infer, 10 columns": lambda: lpdjax.infer(X, None, y, columns=range(10)),
            "lpdjax.infer, all columns": lambda: lpdjax.infer(X, None, y),
        },
        rounds=3,
    )
    fit = times["lpdjax.fit_path"].seconds
    return markdown.table(
        [f"n={len(X)}, p={X.shape[1]}", "First call", "Later calls", "In fits"],
        [[name, duration(t.first), str(t), f"{t.seconds / fit:.1f}"] for name, t in times.items()],
    )
