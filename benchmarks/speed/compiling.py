"""What `jit` takes to compile, each in a new process, and `vmap` beside a loop."""

import json
import subprocess
import sys
import time

from benchmarks import markdown

_CALLS = {
    "`fit_path`, p=500": ("fit_path", 500, {}),
    '`fit_path(method="mean")`, p=500': ("fit_path", 500, {"method": "mean"}),
    "`fit_path` to 0.001, p=500": ("fit_path", 500, {"lambda_min_ratio": 0.001}),
    "`bolasso` at a given lambda, p=100": ("bolasso", 100, {"lam": 0.5}),
    '`cv_path(method="auto")`, p=100': ("cv_path", 100, {"method": "auto"}),
}
_DATA_SETS = 24


def _child(name: str) -> None:
    start = time.perf_counter()
    import jax

    seconds = [time.perf_counter() - start]
    import lpdjax
    from benchmarks.speed import problems
    from benchmarks.speed.timing import once

    jax.config.update("jax_enable_compilation_cache", False)
    function, p, options = _CALLS[name]
    call, (X, y) = getattr(lpdjax, function), problems.paper_design(p=p)
    jitted = jax.jit(lambda X, y: call(X, None, y, **options))
    seconds += [once(lambda: jitted(X, y))[1] for _ in range(4)]
    print(json.dumps([*seconds[:2], sorted(seconds[2:])[1]]))


def report() -> str:
    import jax
    import numpy as np

    import lpdjax
    from benchmarks.speed import problems
    from benchmarks.speed.timing import duration, race_compiled, times

    rows = []
    for name in _CALLS:
        run = subprocess.run(
            [sys.executable, "-m", __name__, name], stdout=subprocess.PIPE, check=True
        )
        import_jax, first, later = json.loads(run.stdout)
        rows.append([name, duration(first), times(first / import_jax), duration(later)])

    def fit(X: jax.Array, y: jax.Array) -> jax.Array:
        return lpdjax.fit_path(X, None, y).coef

    sets = [problems.paper_design(seed=seed) for seed in range(_DATA_SETS)]
    Xs, ys = (np.float32(each) for each in zip(*sets, strict=True))
    one, many = jax.jit(fit), jax.jit(jax.vmap(fit))
    mapped, looped = race_compiled([lambda: many(Xs, ys), lambda: list(map(one, Xs, ys))])
    header = ["Under `jit`, n=200", "First call", "Over `import jax`", "Later calls"]
    return (
        f"{markdown.table(header, rows)}\n\n`jit(vmap(fit_path))` over {_DATA_SETS} data sets with "
        f"p=500 takes {mapped}, {times(mapped.seconds / looped.seconds)} a loop of jitted calls."
    )


if __name__ == "__main__":
    _child(sys.argv[1])
