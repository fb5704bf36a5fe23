"""The result of `infer` as named arrays and plain settings, and back. The names are the format."""

from typing import Any

import numpy as np

from lpdjax._infer.flags import Flag
from lpdjax._input.outcomes import FAMILIES
from lpdjax._results.intervals import Intervals
from lpdjax._running.record import fields_of
from lpdjax._solve.status import Status
from lpdjax._storage.saved_form import Arrays, plain_names, tuples

KIND = "intervals"
_BY_COLUMN = ("coef", "se", "lower", "upper", "p_value", "q_value", "df", "flag", "status")
_WHOLE = ("level", "n_rows")
_LABELS = ("names", "always", "classes", "units")
_CODES: dict[str, list[int]] = {"flag": list(Flag), "status": list(Status)}
# Version 2 knew only the moments of a numeric response.
_VERSION_2: dict[str, Any] = {
    "family": {"name": "gaussian"},
    "method": "lpd",
    "always": [],
    "classes": None,
    "units": None,
}


def intervals_to_saved_form(result: Intervals) -> tuple[dict[str, Any], Arrays]:
    arrays = {f"{KIND}/{name}": np.asarray(getattr(result, name)) for name in _BY_COLUMN + _WHOLE}
    labels = {name: plain_names(getattr(result, name)) for name in _LABELS}
    family = {"name": result.family.name, **fields_of(result.family)}
    return {"kind": KIND, **labels, "family": family, "method": result.method}, arrays


def intervals_from_saved_form(settings: dict[str, Any], arrays: Arrays) -> Intervals:
    settings = _VERSION_2 | settings
    labels, options = {name: tuples(settings[name]) for name in _LABELS}, dict(settings["family"])
    family = type(FAMILIES[options.pop("name")])(**options)
    fields: dict[str, Any] = {name: arrays[f"{KIND}/{name}"] for name in _BY_COLUMN + _WHOLE}
    outputs, p = family._n_outputs, fields["coef"].shape[-1]
    own = (p,) if outputs == 1 else (outputs - 1, p)
    batch = fields["coef"].shape[: -len(own)]
    n_classes = max(outputs, 2) if family.name in ("binomial", "multinomial") else 0
    for name, count in {"names": p, "units": p, "classes": n_classes}.items():
        if labels[name] is not None and len(labels[name]) != count:
            raise ValueError(f"its {name} do not match {KIND}/coef")
    for name, array in fields.items():
        shape = (*batch, *own) if name in _BY_COLUMN else batch
        kind = "i" if name in (*_CODES, "n_rows") else "f"
        if array.shape != shape or array.dtype.kind != kind:
            raise ValueError(f"{KIND}/{name} has the wrong shape or type")
        if name in _CODES and not np.isin(array, _CODES[name]).all():
            raise ValueError(f"{KIND}/{name} holds an unknown code")
    return Intervals(**fields, **labels, family=family, method=str(settings["method"]))
