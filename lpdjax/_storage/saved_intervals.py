"""The result of `infer` as named arrays and plain settings, and back. The names are the format."""

from typing import Any

import numpy as np

from lpdjax._infer.flags import Flag
from lpdjax._results.intervals import Intervals
from lpdjax._solve.status import Status
from lpdjax._storage.saved_form import Arrays, plain_names, tuples

KIND = "intervals"
_BY_COLUMN = ("coef", "se", "lower", "upper", "p_value", "q_value", "df", "flag", "status")
_WHOLE = ("level", "n_rows")
_CODES: dict[str, list[int]] = {"flag": list(Flag), "status": list(Status)}


def intervals_to_saved_form(result: Intervals) -> tuple[dict[str, Any], Arrays]:
    arrays = {f"{KIND}/{name}": np.asarray(getattr(result, name)) for name in _BY_COLUMN + _WHOLE}
    return {"kind": KIND, "names": plain_names(result.names)}, arrays


def intervals_from_saved_form(settings: dict[str, Any], arrays: Arrays) -> Intervals:
    names = tuples(settings["names"])
    fields: dict[str, Any] = {name: arrays[f"{KIND}/{name}"] for name in _BY_COLUMN + _WHOLE}
    *batch, p = fields["coef"].shape
    for name, array in fields.items():
        shape = (*batch, p if names is None else len(names)) if name in _BY_COLUMN else tuple(batch)
        kind = "i" if name in (*_CODES, "n_rows") else "f"
        if array.shape != shape or array.dtype.kind != kind:
            raise ValueError(f"{KIND}/{name} has the wrong shape or type")
        if name in _CODES and not np.isin(array, _CODES[name]).all():
            raise ValueError(f"{KIND}/{name} holds an unknown code")
    return Intervals(**fields, names=names)
