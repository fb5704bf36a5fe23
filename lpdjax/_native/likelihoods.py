"""Each likelihood's slopes in the linear predictor `eta`, and its Hessian's product there.

These are the loops of what `_solve/families` writes with arrays. Sums are in float64.
"""

import math

from lpdjax._native.algebra import native
from lpdjax._native.layout import BINOMIAL, COX, MULTINOMIAL, POISSON, Buffer


@native
def differentiate(kind: int, rows: Buffer, eta: Buffer, slopes: Buffer, kept: Buffer) -> None:
    """Write the slopes, (K, n), and keep what `curve` needs."""
    n = len(rows)
    if kind == BINOMIAL:
        for i in range(n):
            sign = 1 - 2 * rows[i].y
            odds = math.exp(min(sign * eta[0, i], 40.0))  # against the row's own class
            right = 1 / (1 + odds)
            wrong = rows[i].weight * odds * right
            slopes[0, i], kept[0, i] = sign * wrong, wrong * right
    elif kind == POISSON:
        for i in range(n):
            kept[0, i] = rows[i].weight * math.exp(1.0 * eta[0, i])
            slopes[0, i] = kept[0, i] - rows[i].weight * rows[i].y
    elif kind == MULTINOMIAL:
        for i in range(n):
            own, others = int(rows[i].y), 0.0
            for k in range(len(eta)):
                kept[k, i] = math.exp(min(1.0 * eta[k, i] - eta[own, i], 80.0))
                others += 0.0 if k == own else kept[k, i]
            share, spread = 1 / (1 + others), 0.0
            for k in range(len(eta)):
                kept[k, i] *= share
                spread += kept[k, i] * (1 - kept[k, i])
                slopes[k, i] = rows[i].weight * (-others * share if k == own else kept[k, i])
            kept[len(eta), i] = spread
    else:
        risk, expected, jump_share, sums = kept[0], kept[1], kept[2], kept[3]
        top = -math.inf
        for i in range(n):
            top = max(top, eta[0, i])
        for i in range(n):
            risk[i] = sums[i] = rows[i].weight * math.exp(eta[0, i] - top)
        _sum_at_risk(rows, sums, jump_share)
        for i in range(n):
            inverse = 1 / jump_share[i] if rows[i].tied_weight > 0 else 0.0
            sums[i] = rows[i].tied_weight * inverse  # the jump of the baseline hazard
            jump_share[i] = sums[i] * inverse
        _sum_while_at_risk(rows, sums, expected)
        for i in range(n):
            expected[i] *= risk[i]
            slopes[0, i] = expected[i] - rows[i].y


@native
def curve(
    kind: int, rows: Buffer, kept: Buffer, column: Buffer, output: int, common: float, out: Buffer
) -> None:
    """Write the change in the slopes, (K, n), for a move of `column` in one output's `eta`.

    A move common to all classes changes no probability, and would pass for collinearity. So it
    is given the share `common` of the curvature.
    """
    n = len(rows)
    if kind == MULTINOMIAL:
        own, common = kept[output], common / len(out) ** 2
        for k in range(len(out)):
            for i in range(n):
                covariance = own[i] * ((1.0 if k == output else 0.0) - kept[k, i])
                out[k, i] = (covariance + common * kept[len(out), i]) * rows[i].weight * column[i]
    elif kind == COX:
        risk, expected, jump_share, sums, spare = kept[0], kept[1], kept[2], kept[3], kept[4]
        for i in range(n):
            sums[i] = risk[i] * column[i]
        _sum_at_risk(rows, sums, spare)
        for i in range(n):
            spare[i] *= jump_share[i]
        _sum_while_at_risk(rows, spare, sums)
        for i in range(n):
            out[0, i] = expected[i] * column[i] - risk[i] * sums[i]
    else:
        for i in range(n):
            out[0, i] = kept[0, i] * column[i]


@native
def _sum_at_risk(rows: Buffer, values: Buffer, out: Buffer) -> None:
    """For each event, the sum over its risk set, less Efron's share of its tie. Spoils `values`."""
    total = 0.0
    for i in range(len(rows)):
        total = values[i] + (0.0 if i == rows[i].stratum_first else total)
        values[i] = total
    for i in range(len(rows)):
        row = rows[i]
        survivors = values[row.tie_first - 1] if row.tie_first > row.stratum_first else 0.0
        out[i] = (1 - row.tied_share) * values[row.tie_last] + row.tied_share * survivors


@native
def _sum_while_at_risk(rows: Buffer, values: Buffer, out: Buffer) -> None:
    """The transpose of `_sum_at_risk`: for each row, the sum over the events that it faced."""
    for i in range(len(rows)):
        out[i] = 0.0
    for i in range(len(rows)):
        row = rows[i]
        out[row.tie_last] += (1 - row.tied_share) * values[i]
        if row.tie_first > row.stratum_first:
            out[row.tie_first - 1] += row.tied_share * values[i]
    total = 0.0
    for i in range(len(rows) - 1, -1, -1):
        total += out[i]
        out[i] = total
        total = 0.0 if i == rows[i].stratum_first else total
