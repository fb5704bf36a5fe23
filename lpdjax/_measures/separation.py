"""Whether a likelihood rises for ever along some direction, so that it has no maximum.

Each family asks that some linear predictors be no lower than others: a case's than 0, a death's
than those of its risk set. A direction that keeps every such order, and one of them strictly,
raises the likelihood without end (Albert and Anderson 1984; Bryson and Johnson 1981). With the
orders as the rows of A, Stiemke's lemma says that there is none exactly when A'w = 0 for some
w >= 1. So non-negative least squares decides it, and its residual is the direction.
"""

from typing import NamedTuple

import numpy as np

from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.families.multinomial import Multinomial

_ZERO = -1  # the position of a constant 0, after the linear predictors
_ROUNDING = 1e-9
_MOST_ROUNDS = 100
NEGLIGIBLE = 1e-6  # of a direction's largest part


class Orders(NamedTuple):
    """Pairs of positions among the linear predictors, an array (n, K) that is read flat."""

    higher: np.ndarray
    lower: np.ndarray

    def margins(self, eta: np.ndarray) -> np.ndarray:
        cells = np.append(eta, 0)
        return cells[self.higher] - cells[self.lower]

    def kept_by(self, eta: np.ndarray) -> bool:
        margins = self.margins(eta)
        largest = margins.max(initial=0)
        return bool(largest > 0 and margins.min() >= -_ROUNDING * largest)


def orders_of(family: Family, outcome: Outcome) -> Orders:
    """For rows that all have a response and a positive weight."""
    y, rows = np.asarray(outcome.y), np.arange(len(outcome.y))
    if isinstance(family, Cox):
        return _risk_set_orders(outcome)
    if isinstance(family, Multinomial):
        width = family._n_outputs
        row, other = np.nonzero(np.arange(width)[None] != y[:, None])
        return Orders(row * width + y[row].astype(int), row * width + other)
    # A positive count is in both lists, which holds its linear predictor still.
    rising, falling = rows[y > 0], rows[y == 0] if isinstance(family, Binomial) else rows
    zeros = [np.full(len(part), _ZERO) for part in (falling, rising)]
    return Orders(np.r_[rising, zeros[0]], np.r_[zeros[1], falling])


def _risk_set_orders(outcome: Outcome) -> Orders:
    """Each row against the last death before it. The rest of a risk set follows from these."""
    time, died = np.asarray(outcome.y), np.asarray(outcome.event) > 0
    strata = np.zeros(len(time), int) if outcome.strata is None else np.asarray(outcome.strata)
    order = np.lexsort((~died, time, strata))
    last = np.maximum.accumulate(np.where(died[order], np.arange(len(order)), -1))[:-1]
    death, row = order[last], order[1:]
    at_risk = (last >= 0) & (strata[death] == strata[row])
    tied = at_risk & died[row] & (time[death] == time[row])
    return Orders(np.r_[death[at_risk], row[tied]], np.r_[row[at_risk], death[tied]])


def is_parted_by(eta: np.ndarray, orders: Orders, intercepts: bool) -> bool:
    """Whether these linear predictors, (n, K), keep every order; if allowed, with any intercepts.

    Intercepts can mend the orders unless some cycle of classes has a negative sum of least margins.
    """
    margins, width = orders.margins(eta), eta.shape[1]
    if not (intercepts and margins.any()):
        return orders.kept_by(eta)
    least = np.full((width + 1, width + 1), np.inf)
    ends = tuple(np.where(cells == _ZERO, width, cells % width) for cells in orders)
    np.minimum.at(least, ends, margins)
    for via in range(width + 1):  # Floyd and Warshall's shortest paths
        least = np.minimum(least, least[:, via, None] + least[via])
    return bool(np.diag(least).min() >= -_ROUNDING * np.abs(margins).max())


def endless_coefficients(
    x: np.ndarray, orders: Orders, free: np.ndarray
) -> tuple[np.ndarray, Orders]:
    """All the `free` coefficients, (K, p), that run off; and the orders that still bind the rest.

    An order that one direction keeps strictly is kept by any other too, if enough of the first is
    added. So it is dropped, and the search goes on.
    """
    endless = np.zeros_like(free)
    while (direction := endless_direction(x, orders, free, free)) is not None:
        endless |= np.abs(direction) > NEGLIGIBLE * np.abs(direction).max()
        margins = orders.margins(x @ direction.T)
        orders = Orders(*(cells[margins <= NEGLIGIBLE * margins.max()] for cells in orders))
    return endless, orders


def endless_direction(
    x: np.ndarray, orders: Orders, may_rise: np.ndarray, may_fall: np.ndarray
) -> np.ndarray | None:
    """Coefficients (K, p) that keep the orders, or None. The columns of x are of about unit size.

    `may_rise` and `may_fall`, both (K, p), say which way each coefficient may go without limit.
    """
    from scipy.optimize import nnls

    outputs, columns = np.nonzero(may_rise | may_fall)
    if not (len(columns) and len(orders.higher)):
        return None
    n, width = len(x), len(may_rise)
    sign = (may_rise.astype(float) - may_fall)[outputs, columns]
    one_sided = np.diag(sign)[sign != 0]

    def gradients(cells: np.ndarray) -> np.ndarray:
        own = (cells[:, None] % width == outputs[None]) & (cells[:, None] != _ZERO)
        return x[np.ix_(cells // width, columns)] * own

    counts = [np.bincount(cells[cells != _ZERO], minlength=n * width) for cells in orders]
    total = ((counts[0] - counts[1]).reshape(n, width).T @ x)[outputs, columns]
    # No more orders matter than there are coefficients, so only the most broken are formed.
    working, direction = np.zeros(0, int), np.zeros(may_rise.shape)
    for _ in range(_MOST_ROUNDS):
        rows = gradients(orders.higher[working]) - gradients(orders.lower[working])
        rows = np.vstack([rows, one_sided])
        weights = nnls(rows.T, -total, maxiter=50 * len(rows))[0] if len(rows) else np.zeros(0)
        direction[outputs, columns] = total + weights @ rows
        if np.abs(direction).max() <= _ROUNDING * n:
            return None
        if orders.kept_by(eta := x @ direction.T):
            return direction
        margins = orders.margins(eta)
        _, distinct = np.unique(margins, return_index=True)  # copies of a row add nothing
        broken = distinct[margins[distinct] < 0]
        if not broken.size:
            return None
        broken = broken[: 4 * len(columns) + 16]
        working = np.union1d(working[weights[: len(working)] > 0], broken)
    return None
