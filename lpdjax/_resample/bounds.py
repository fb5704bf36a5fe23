"""Stability selection's bounds on the expected number of false selections."""

import bisect
import functools
import math

from lpdjax._base.doors import phrase
from lpdjax._resample.r_concave import largest_tail

ASSUMPTIONS = ("none", "unimodal", "r-concave")


def cutoff_floor(assumption: str) -> float:
    """What a cutoff must exceed for this assumption's bound to hold."""
    return 0.0 if assumption == "r-concave" else 0.5


def error_bound(q: float, cutoff: float, p: int, n_pairs: int, assumption: str) -> float:
    """The bound, or infinity at a cutoff where it does not hold.

    "none" is Meinshausen and Buehlmann's (2010); the other two are Shah and Samworth's (2013).
    """
    if cutoff <= cutoff_floor(assumption):
        return math.inf
    if assumption == "r-concave":
        votes = math.ceil(round(2 * n_pairs * cutoff, 10))
        by_pairs = largest_tail((q / p) ** 2, votes - n_pairs, n_pairs, -1 / 2)
        return p * min(by_pairs, largest_tail(q / p, votes, 2 * n_pairs, -1 / 4))
    step = 1 / (2 * n_pairs)
    if assumption == "none":
        return q**2 / (p * (2 * cutoff - 1))
    if cutoff > 0.75:
        return q**2 / p * 4 * (1 - cutoff + step) / (1 + 2 * step)
    if cutoff < lowest_unimodal_cutoff(q, p, n_pairs) or 2 * cutoff - 1 <= step:
        return math.inf
    return q**2 / p / (2 * (2 * cutoff - 1 - step))


def lowest_unimodal_cutoff(q: float, p: int, n_pairs: int) -> float:
    share, step = q / p, 1 / (2 * n_pairs)
    return min(0.75, 0.5 + max(min(share**2, step + 0.75 * share**2), step / 2))


def complete_triple(
    q: int | None, cutoff: float | None, pfer: float | None, p: int, n_pairs: int, assumption: str
) -> tuple[int, float, float]:
    """From two of q, the cutoff and a limit on the bound: q, the cutoff, and their bound."""

    def bound(q: int, cutoff: float) -> float:
        return error_bound(q, cutoff, p, n_pairs, assumption)

    limit = math.inf if pfer is None else pfer * (1 + 1e-12)
    if q is None and cutoff is not None:
        # Each bound rises with q and falls with the cutoff.
        q = bisect.bisect(range(1, p + 1), limit, key=functools.partial(bound, cutoff=cutoff))
        if q == 0:
            raise ValueError(
                phrase(
                    f"Even q=1 has a bound of {bound(1, cutoff):.3g} at cutoff={cutoff:g} with "
                    f"{p} columns, above pfer={pfer:g}. Raise pfer or the cutoff.",
                    command=f"Stability selection needs more columns to choose among than {p}.",
                )
            )
    if cutoff is None and q is not None:
        # Frequencies are multiples of 1 / (2B), so no other cutoff selects differently.
        cutoffs = [count / (2 * n_pairs) for count in range(1, 2 * n_pairs + 1)]
        at_cutoff = functools.partial(bound, q)
        first = bisect.bisect(cutoffs, False, key=lambda cutoff: at_cutoff(cutoff) <= limit)
        if first == len(cutoffs):
            raise ValueError(
                f"Even cutoff=1 has a bound of {bound(q, 1):.3g} at q={q} with {p} columns, "
                f"above pfer={pfer:g}. Raise pfer or lower q."
            )
        cutoff = cutoffs[first]
    assert q is not None and cutoff is not None
    return q, cutoff, valid_bound(q, cutoff, p, n_pairs, assumption)


def valid_bound(q: float, cutoff: float, p: int, n_pairs: int, assumption: str) -> float:
    """`error_bound`, with an error in place of infinity."""
    if math.isinf(bound := error_bound(q, cutoff, p, n_pairs, assumption)):
        raise ValueError(
            f"With q={q:g} of {p} columns the unimodal bound needs a cutoff above "
            f"{lowest_unimodal_cutoff(q, p, n_pairs):.4g}, got {cutoff:g}."
        )
    return bound
