"""The public surface as data: each name's parameters, with their kinds and defaults."""

import inspect

import lpdjax
from lpdjax import diagnostics, plot, simulate, sklearn


def parameters(function):
    """[name, whether it may go by position, its default's repr or None], in order."""
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def find(path):
    module, *names = path.split(".")
    modules = (lpdjax, diagnostics, plot, simulate, sklearn)
    found = {each.__name__.split(".")[-1]: each for each in modules}[module]
    for name in names:
        found = getattr(found, name)
    return found
