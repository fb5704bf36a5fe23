"""Sparse linear models for data with gaps, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from lpdjax._api import *  # noqa: F403
    from lpdjax._files.reading import read_table as read_table
    from lpdjax._report.page import report as report

_SUBMODULES = ("diagnostics", "plot", "simulate", "sklearn")
# These need extras, so `from lpdjax import *` leaves them out.
_DOORS = {"read_table": "lpdjax._files.reading", "report": "lpdjax._report.page"}


# Names load on first use, so that the command line can answer --help without importing JAX.
def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"lpdjax.{name}")
    if name in _DOORS:
        return getattr(importlib.import_module(_DOORS[name]), name)
    if name == "__all__" or not name.startswith("_"):
        api = importlib.import_module("lpdjax._api")
        if name == "__all__" or name in api.__all__:
            return globals().setdefault(name, getattr(api, name))
    raise AttributeError(f"module 'lpdjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), *_DOORS, "__version__"]
