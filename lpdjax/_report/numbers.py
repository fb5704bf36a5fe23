"""Numbers as the page shows them."""

import math
import re

from lpdjax._measures.jackknife import Estimate
from lpdjax._results.evaluation import with_interval


def number(value: float, digits: int = 3) -> str:
    """To so many digits, with no exponent at the sizes that are commonly read without one."""
    value = float(value) + 0.0  # no negative zero
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e7:
        return signed(f"{value:,.0f}")
    return signed(f"{value:.{digits}g}")


def signed(text: str) -> str:
    text = text.replace("inf", "∞")
    return "\N{MINUS SIGN}" + text[1:] if text.startswith("-") else text


def measured(estimate: Estimate, sign: str = "") -> str:
    """A measure with its interval, as an `Evaluation` prints it."""
    return re.sub(r"(?<!e)-", "\N{MINUS SIGN}", with_interval(estimate, sign))
