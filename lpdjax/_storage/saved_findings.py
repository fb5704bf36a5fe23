"""Results that do not predict, as named arrays and plain settings. The names are the format."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._associate.flags import Untested
from lpdjax._associate.testing import Effects
from lpdjax._infer.flags import Flag
from lpdjax._input.outcomes import FAMILIES
from lpdjax._results.associations import Associations
from lpdjax._results.credible_sets import CredibleSets
from lpdjax._results.intervals import Intervals
from lpdjax._running.record import fields_of
from lpdjax._solve.status import Status
from lpdjax._storage.saved_form import Arrays, check_labels, family_settings, plain_names, tuples

Finding = Intervals | Associations | CredibleSets


class SavedLayout(NamedTuple):
    """Axes: p for the columns, c the classes, and k those after the first, if there are many."""

    result: Any
    version: int  # the first that could hold it
    labels: str
    arrays: dict[str, str]  # by their kind of number and their axes, after those of a batch
    codes: dict[str, list[int]]


_EFFECTS = "effect lower upper p_value q_value"
LAYOUTS = {
    "intervals": SavedLayout(
        Intervals,
        3,
        "names always classes units method",
        {"f kp": "coef se lower upper p_value q_value df", "i kp": "flag status"}
        | {"f": "level", "i": "n_rows"},
        {"flag": list(Flag), "status": list(Status)},
    ),
    "associations": SavedLayout(
        Associations,
        4,
        "names response_names always classes units",
        {"f p": f"{_EFFECTS} detection_share", "i p": "n_seen flag", "i cp": "n_seen_by_class"}
        | {"f kp": " ".join(f"contrasts.{name}" for name in _EFFECTS.split())}
        | {"f": "rho level", "i": "n_rows"},
        {"flag": list(Untested)},
    ),
    "credible_sets": SavedLayout(
        CredibleSets,
        4,
        "names response_names always classes",
        {"f p": "probability error effect coverage correlation", "i p": "lead n_seen"}
        | {"f": "n_effects shift level", "i": "n_rows", "b": "converged"},
        {},
    ),
}
# Version 2 knew only the intervals from the moments of a numeric response.
_VERSION_2: dict[str, Any] = {
    "family": {"name": "gaussian"},
    "method": "lpd",
    "always": [],
    "classes": None,
    "units": None,
}


def finding_to_saved_form(result: Finding) -> tuple[dict[str, Any], Arrays]:
    kind, layout = next(pair for pair in LAYOUTS.items() if isinstance(result, pair[1].result))
    fields = fields_of(result)
    if contrasts := fields.get("contrasts"):
        fields |= {f"contrasts.{name}": each for name, each in fields_of(contrasts).items()}
    names = [
        name for name in " ".join(layout.arrays.values()).split() if fields.get(name) is not None
    ]
    settings = {name: plain_names(fields[name]) for name in layout.labels.split()}
    settings |= family_settings(result.family)
    arrays = {f"{kind}/{name}": np.asarray(fields[name]) for name in names}
    return {"version": layout.version, "kind": kind, **settings}, arrays


def finding_from_saved_form(settings: dict[str, Any], arrays: Arrays) -> Finding:
    settings = _VERSION_2 | settings
    kind, layout, options = settings["kind"], LAYOUTS[settings["kind"]], dict(settings["family"])
    family = type(FAMILIES[options.pop("name")])(**options)
    labels = {name: tuples(settings[name]) for name in layout.labels.split()}
    first = f"{kind}/{next(iter(layout.arrays.values())).split()[0]}"
    batch, p = arrays[f"{kind}/n_rows"].shape, arrays[first].shape[-1]
    n_classes = max(family._n_outputs, 2) if family.name in ("binomial", "multinomial") else 0
    counts: dict[str, int | None] = {"names": p, "units": p, "always": None}
    check_labels(settings, counts | {"response_names": (0, *batch)[-1]}, family)

    sizes = {"p": (p,), "c": (n_classes,), "k": (n_classes - 1,) * (family._n_outputs > 1)}
    codes = layout.codes | {"lead": list(range(-1, p))}
    fields: dict[str, Any] = {}
    for form, names in layout.arrays.items():
        shape = sum((sizes[axis] for axis in form[2:]), batch)
        for name in names.split():
            if ("c" in form and not n_classes) or ("." in name and not sizes["k"]):
                fields[name] = None
                continue
            array = fields[name] = arrays[f"{kind}/{name}"]
            if array.shape != shape or array.dtype.kind != form[0]:
                raise ValueError(f"{kind}/{name} has the wrong shape or type")
            if name in codes and not np.isin(array, codes[name]).all():
                raise ValueError(f"{kind}/{name} holds an unknown code")
    if layout.result is Associations:
        contrasts = [fields.pop(f"contrasts.{name}") for name in _EFFECTS.split()]
        fields["contrasts"] = Effects(*contrasts) if sizes["k"] else None
    result: Finding = layout.result(**fields, **labels, family=family)
    return result
