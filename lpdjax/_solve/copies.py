"""Share a coefficient equally among exact copies of its column.

Any split is a solution. FISTA finds the equal one by symmetry, and an active-set method one that
rounding chooses, so that neither copy would be selected stably.
"""

from typing import Any

import numpy as np


def share_among_copies(coef: Any, lam: Any, table: Any, own: Any, pulls: Any, size: Any) -> None:
    """In place. `own` holds the native coordinates, and `pulls` the gradient at 0."""
    rounding = 8 * np.finfo(coef.dtype).eps
    strengths = np.abs(pulls) / np.where(own["scale"] > 0, own["scale"], 1)
    order = np.argsort(strengths)
    # Copies are pulled alike, so they lie in one run of this order.
    runs = np.cumsum(np.diff(strengths[order], prepend=-np.inf) > rounding * size)
    pending = coef.any(axis=0)[order] & (np.bincount(runs)[runs] > 1)
    for at in np.flatnonzero(pending):
        j, others = order[at], order[runs == runs[at]]
        column, rivals = table[own["column"][j]], table[own["column"][others]]
        signs = np.copysign(1, rivals @ column).astype(coef.dtype)
        same = np.abs(rivals - signs[:, None] * column).max(axis=1) <= rounding * abs(column).max()
        if np.count_nonzero(same) > 1:
            first, rest = own[j], own[others]
            ends = np.sort(signs * [rest["lower"], rest["upper"]], axis=0)
            same &= (ends == [[first["lower"]], [first["upper"]]]).all(axis=0)
            for name in ("output", "factor", "ridge"):
                same &= rest[name] == first[name]
            same &= np.abs(signs * pulls[others] - pulls[j]) <= rounding * size * first["scale"]
            if lam.shape[1] > 1:
                same &= (lam[:, others] == lam[:, [j]]).all(axis=0)
            copies, signs = others[same], signs[same]
            coef[:, copies] = (coef[:, copies] * signs).mean(axis=1, keepdims=True) * signs + 0
