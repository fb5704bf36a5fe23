"""What would cost a GPU time, counted on a CPU: programs compiled, and turns of loops."""

import jax
import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.gpu.branches import as_if_on_a_gpu, count_turns
from benchmarks.speed import problems

_LANES = 256


def _programs() -> list[list[object]]:
    (X, y), compiled, rows = problems.factor_model(120, 10, factors=3, signals=3), [], []

    def note(event: str, *_: object, **__: object) -> None:
        compiled.append(event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(note)
    with as_if_on_a_gpu():
        for name, flag in [("No `compile`", None), ("`compile=True`", True), ("Again", True)]:
            compiled.clear()
            lpdjax.cv_path(X, None, y, method="auto", compile=flag)
            rows.append([name, sum(compiled)])
    jax.monitoring.unregister_event_duration_listener(note)
    return rows


def _turns(p: int) -> list[object]:
    X, y = problems.paper_design(p=p)
    weights = np.random.default_rng(0).multinomial(len(y), np.ones(len(y)) / len(y), _LANES)

    def path(weights: jax.Array) -> jax.Array:
        return lpdjax.fit_path(X, None, y, weights=weights).coef

    one, many = count_turns(path, weights[0]), count_turns(jax.vmap(path), weights)
    return [f"200 by {p}", one, many, f"{many / one:.2f}x"]


def report() -> str:
    programs = markdown.table(['`cv_path(method="auto")`, 120 by 10', "Programs"], _programs())
    header = ["Turns in sequence", "One replicate's path", f"{_LANES} under `vmap`", "Ratio"]
    return f"{programs}\n\n{markdown.table(header, map(_turns, (100, 500)))}"
