"""The package's warnings."""

import contextvars
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ConvergenceWarning(UserWarning):
    """Part of a result is not a solution. Its `status` says which part, and why."""


class DataWarning(UserWarning):
    """Some columns, pairs of them or classes are observed too little to be trusted."""


class HeavyShrinkWarning(DataWarning):
    """The repair of the Gram matrix acts as a large ridge, so another method may predict better."""


# The estimators set a subclass, which scikit-learn's filters match too.
convergence_category = contextvars.ContextVar("convergence", default=ConvergenceWarning)


def warn(message: str, category: type[Warning], topic: str | None = None) -> None:
    """Warn at the first frame outside the package.

    Warnings of one `topic` say the same of one table, in numbers that vary from fit to fit.
    """
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    if category is ConvergenceWarning:
        category = convergence_category.get()
    warning = category(message)
    vars(warning)["topic"] = topic
    warnings.warn(warning, stacklevel=level)


def each_once(caught: Iterable[warnings.WarningMessage]) -> list[str]:
    """The texts of recorded warnings, with only the first of each topic."""
    said: dict[str, str] = {}
    for warning in caught:
        text = str(warning.message)
        said.setdefault(getattr(warning.message, "topic", None) or text, text)
    return list(said.values())
