"""From the parts of the evidence to estimates, p-values and false discovery rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._associate.cells import ratio
from lpdjax._associate.elimination import diagonal, eliminate, generalised_inverse
from lpdjax._associate.evidence import Source
from lpdjax._infer.significance import benjamini_hochberg
from lpdjax._running.record import Record


class Shift(NamedTuple):
    """Shape (p,), with NaN where nothing spoke."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray


class Effects(Record):
    """An effect, its interval and its test for each column; NaN where there is none."""

    effect: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray

    def _open(self, of_levels: Shift) -> "Effects":
        """If no values can be compared, gaps cannot say how far below the limit a class lies."""
        blind = np.isnan(of_levels.estimate)
        return self._replace(
            lower=np.where(blind & (self.effect < 0), -np.inf, self.lower),
            upper=np.where(blind & (self.effect > 0), np.inf, self.upper),
        )


def _one_term(part: Source, term: int) -> Source:
    """What a part says of one of the response's terms, with the others unknown."""
    k = part.score.shape[1]
    order = [*range(term), *range(term + 1, k), term]
    information = part.information[:, order][:, :, order]
    transform, left = eliminate(information, diagonal(information), k - 1)
    score = np.einsum("pk,pk->p", transform[:, -1], part.score[:, order]) * (left[:, -1] > 0)
    return Source(score[:, None], left[:, -1:, None], part.df)


def added(parts: Sequence[Source]) -> Source:
    """The degrees of freedom are those that give the sum its variance."""
    sizes = np.array([diagonal(part.information).sum(axis=1) for part in parts])
    noise = ratio(ratio(sizes, sizes.sum(axis=0)), np.array([p.df for p in parts])).sum(axis=0)
    df = 1 / np.maximum(noise, 1e-9)
    return Source(sum(p.score for p in parts), sum(p.information for p in parts), df)  # type: ignore[arg-type]


def shift_of(parts: Sequence[Source], term: int) -> Shift:
    score, information, df = added([_one_term(part, term) for part in parts])
    information = np.where(information[:, 0, 0] > 0, information[:, 0, 0], np.nan)
    return Shift(score[:, 0] / information, information**-0.5, df)


def t_tests(shift: Shift, level: float, link_scale: np.ndarray | None = None) -> Effects:
    """With a `link_scale`, the effects are the ratios exp(link_scale * shift)."""
    from scipy import special

    p_value = 2 * special.stdtr(shift.df, -np.abs(shift.estimate / shift.se))
    reach = -special.stdtrit(shift.df, (1 - level) / 2) * shift.se
    effects = shift.estimate + np.array([0, -1, 1])[:, None] * reach
    if link_scale is not None:
        with np.errstate(over="ignore"):
            effects = np.exp(link_scale * effects)
    return Effects(effects[0], effects[1], effects[2], p_value, q_values(p_value))


def q_values(p_value: np.ndarray) -> np.ndarray:
    """Among the columns that were tested."""
    tested, q_value = ~np.isnan(p_value), p_value.copy()
    q_value[tested] = benjamini_hochberg(p_value[tested])
    return q_value


def f_test(parts: Sequence[Source]) -> np.ndarray:
    """Of all the response's terms at once."""
    from scipy import special

    score, information, df = added(parts)
    inverse = generalised_inverse(information)
    rank = np.rint(np.einsum("pab,pba->p", inverse, information))
    statistic = ratio(np.einsum("pa,pab,pb->p", score, inverse, score), rank)
    return np.where(rank > 0, special.fdtrc(np.maximum(rank, 1), df, statistic), np.nan)
