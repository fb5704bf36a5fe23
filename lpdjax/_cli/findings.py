"""What a fit found, as plain values and as text."""

from typing import Any

import numpy as np

import lpdjax
from lpdjax._base.wording import counted


def findings(
    X: Any, y: Any, cv: "lpdjax.CVPath", stable: "lpdjax.Stability | None" = None
) -> dict[str, Any]:
    """The object that --json prints. docs/command-line.md lists its keys."""
    names, coef, index = list(X.columns), np.asarray(cv.coef, float), int(cv.index_min)
    effect = np.nan_to_num(coef * X[y.notna()].std().to_numpy())
    chosen = [j for j in np.argsort(-np.abs(effect), kind="stable") if coef[j]]
    error, variance = float(np.asarray(cv.score)[index]), float(y.var(ddof=0))
    found = {
        "response": y.name,
        "intercept": float(cv.intercept),
        "coef": dict(zip(names, coef.tolist(), strict=True)),
        "selected": [names[j] for j in chosen],
        "effect": {names[j]: float(effect[j]) for j in chosen},
        "method": cv.method,
        "lambda": float(cv.lambda_min),
        "mse": error,
        "mse_se": float(np.asarray(cv.se)[index]),
        "r2": 1 - error / variance if y.nunique() > 1 else None,
        "n_rows": int(cv.path.n_rows),
        "n_rows_without_response": int(y.isna().sum()),
        "missing": float(cv.path.missing),
    }
    if stable is not None:
        found["stability"] = {
            "selected": stable.columns,
            "frequency": dict(
                zip(names, np.asarray(stable.frequency, float).round(6).tolist(), strict=True)
            ),
            "q": stable.q,
            "cutoff": stable.cutoff,
            "pfer": stable.pfer,
        }
    return found


def as_text(found: dict[str, Any]) -> str:
    unused, p = found["n_rows_without_response"], len(found["coef"])
    lines = [
        f"{found['response']}: {counted(found['n_rows'], 'row')}"
        + (f" ({unused:,} more have no response)" if unused else "")
        + f", {counted(p, 'column')}, {found['missing']:.1%} missing",
        f"Held-out mean squared error {found['mse']:.4g} (se {found['mse_se']:.2g})"
        + ("" if found["r2"] is None else f", R squared {found['r2']:.3f}"),
        f"Chose {len(found['selected']):,} of {counted(p, 'column')}, "
        f"with the method {found['method']!r} at lambda {found['lambda']:.3g}",
        "",
        *_table(
            ("column", "coefficient", "per sd"),
            *((n, f"{found['coef'][n]:.5g}", f"{e:.3g}") for n, e in found["effect"].items()),
            ("(intercept)", f"{found['intercept']:.7g}", ""),
        ),
    ]
    if stable := found.get("stability"):
        frequency = stable["frequency"]
        lines += [
            "",
            f"Stability selection kept {counted(len(stable['selected']), 'column')} at a "
            f"frequency of {stable['cutoff']:g} or more; at most {stable['pfer']:.2g} false "
            "selections are expected",
        ]
        if kept := sorted(stable["selected"], key=frequency.get, reverse=True):
            rows = [(name, f"{frequency[name]:.2f}") for name in kept]
            lines += ["", *_table(("column", "frequency"), *rows)]
    return "\n".join(lines)


def _table(*rows: tuple[str, ...]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, values, widths)]).rstrip()
        for name, *values in rows
    ]
