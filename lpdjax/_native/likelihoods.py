"""Each likelihood's slopes in the linear predictor `eta`, and its Hessian's product there.

These are the loops of what `_solve/families` writes with arrays. Sums are in float64.
"""

import math

from lpdjax._native.algebra import native
from lpdjax._native.layout import BINOMIAL, COX, GRAM_ROOT, MULTINOMIAL, POISSON, Buffer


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
            share = 1 / (1 + others)
            for k in range(len(eta)):
                kept[k, i] *= share
                slopes[k, i] = rows[i].weight * (-others * share if k == own else kept[k, i])
    else:
        risk, expected, jump_share, sums = kept[0], kept[1], kept[2], kept[3]
        _relative_risks(rows, eta[0], risk, kept[5])
        for i in range(n):
            sums[i] = risk[i]
        _sum_at_risk(rows, kept[5], sums, jump_share)
        for i in range(n):
            inverse = 1 / jump_share[i] if rows[i].tied_weight > 0 else 0.0
            sums[i] = rows[i].tied_weight * inverse  # the jump of the baseline hazard
            jump_share[i] = sums[i] * inverse
        _sum_while_at_risk(rows, kept[5], sums, expected)
        for i in range(n):
            expected[i] *= risk[i]
            slopes[0, i] = expected[i] - rows[i].y


@native
def loss(kind: int, rows: Buffer, eta: Buffer, kept: Buffer) -> float:
    """The negative log-likelihood, but for a constant."""
    total = 0.0
    for i in range(len(rows)):
        row, own = rows[i], 1.0 * eta[0, i]
        if kind == BINOMIAL:
            against = (1 - 2 * row.y) * own
            total += row.weight * (max(against, 0.0) + math.log(1 + math.exp(-abs(against))))
        elif kind == POISSON:
            total += row.weight * (math.exp(own) - row.y * own)
        elif kind == MULTINOMIAL:
            odds = 0.0
            for k in range(len(eta)):
                odds += math.exp(1.0 * eta[k, i] - eta[int(row.y), i])
            total += row.weight * math.log(odds)
    if kind == COX:
        decay, sums, at_risk = kept[6], kept[3], kept[4]
        total = _relative_risks(rows, eta[0], sums, decay)
        _sum_at_risk(rows, decay, sums, at_risk)
        for i in range(len(rows)):
            total += rows[i].tied_weight * math.log(at_risk[i]) if rows[i].tied_weight > 0 else 0.0
    return total


@native
def curve(kind: int, rows: Buffer, kept: Buffer, column: Buffer, output: int, out: Buffer) -> None:
    """Write the change in the slopes, (K, n), for a move of `column` in one output's `eta`."""
    n = len(rows)
    if kind == MULTINOMIAL:
        own, weighted = kept[output], kept[len(out)]
        for i in range(n):
            weighted[i] = rows[i].weight * own[i] * column[i]
        for k in range(len(out)):
            for i in range(n):
                out[k, i] = weighted[i] * ((1.0 if k == output else 0.0) - kept[k, i])
    elif kind == COX:
        risk, expected, jump_share, sums, spare = kept[0], kept[1], kept[2], kept[3], kept[4]
        for i in range(n):
            sums[i] = risk[i] * column[i]
        _sum_at_risk(rows, kept[5], sums, spare)
        for i in range(n):
            spare[i] *= jump_share[i]
        _sum_while_at_risk(rows, kept[5], spare, sums)
        for i in range(n):
            out[0, i] = expected[i] * column[i] - risk[i] * sums[i]
    else:
        for i in range(n):
            out[0, i] = kept[0, i] * column[i]


@native
def curvature_along(kind: int, rows: Buffer, kept: Buffer, move: Buffer) -> tuple[float, float]:
    """The second derivative along a move of `eta`; and for a likelihood, its widest entry."""
    total = widest = 0.0
    if kind == GRAM_ROOT:
        for i in range(move.shape[1]):
            total += 1.0 * move[0, i] * move[0, i]
        return total, widest
    for k in range(len(move)):
        for i in range(len(rows)):
            widest = max(widest, abs(move[k, i]))
    if kind == MULTINOMIAL:
        for i in range(len(rows)):
            mean = squares = 0.0
            for k in range(len(move)):
                centred = 1.0 * move[k, i] - move[int(rows[i].y), i]
                mean, squares = mean + kept[k, i] * centred, squares + kept[k, i] * centred**2
            total += rows[i].weight * (squares - mean * mean)
    elif kind == COX:
        risk, expected, jump_share, sums, spare = kept[0], kept[1], kept[2], kept[3], kept[4]
        for i in range(len(rows)):
            sums[i] = risk[i] * move[0, i]
        _sum_at_risk(rows, kept[5], sums, spare)
        for i in range(len(rows)):
            total += expected[i] * move[0, i] * move[0, i] - jump_share[i] * spare[i] * spare[i]
    else:
        for i in range(len(rows)):
            total += kept[0, i] * move[0, i] * move[0, i]
    return total, widest


@native
def _relative_risks(rows: Buffer, eta: Buffer, risk: Buffer, decay: Buffer) -> float:
    """Each row's risk over the highest in its risk set, so that no sum can underflow.

    `decay` carries a sum from one row's unit to the next, and is 0 where a stratum begins. Gives
    the events' weighted sum of minus the logs of those risks.
    """
    top, total = -math.inf, 0.0
    for i in range(len(rows)):
        row, decay[i] = rows[i], 1.0
        if i == row.tie_first:
            last = top = -1e300 if i == row.stratum_first else top
            for tied in range(i, row.tie_last + 1):
                top = max(top, eta[tied]) if rows[tied].weight > 0 else top
            decay[i] = 0.0 if i == row.stratum_first else math.exp(last - top) if top > last else 1
        risk[i] = row.weight * math.exp(eta[i] - top) if row.weight > 0 else 0.0
        total += row.y * (top - eta[i])
    return total


@native
def _sum_at_risk(rows: Buffer, decay: Buffer, values: Buffer, out: Buffer) -> None:
    """For each event, the sum over its risk set, less Efron's share of its tie. Spoils `values`."""
    total = 0.0
    for i in range(len(rows)):
        total = values[i] = values[i] + decay[i] * total
    for i in range(len(rows)):
        row = rows[i]
        survivors = decay[row.tie_first] * values[max(row.tie_first - 1, 0)]
        out[i] = (1 - row.tied_share) * values[row.tie_last] + row.tied_share * survivors


@native
def _sum_while_at_risk(rows: Buffer, decay: Buffer, values: Buffer, out: Buffer) -> None:
    """The transpose of `_sum_at_risk`: for each row, the sum over the events that it faced."""
    for i in range(len(rows)):
        out[i] = 0.0
    for i in range(len(rows)):
        row = rows[i]
        out[row.tie_last] += (1 - row.tied_share) * values[i]
        if row.tied_share > 0:
            out[max(row.tie_first - 1, 0)] += decay[row.tie_first] * row.tied_share * values[i]
    total = 0.0
    for i in range(len(rows) - 1, -1, -1):
        out[i] += total
        total = decay[i] * out[i]
