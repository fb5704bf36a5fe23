"""A header that disagrees with its arrays is refused when the file is opened."""

import json
import zipfile

import numpy as np
import pytest

import lpdjax
from tests.samples import gappy

X, Y = gappy()
FEW = {"n_lambdas": 3, "method": "mean"}
RESULTS = {
    "classes": lambda: lpdjax.cv_path(X, None, np.digitize(Y, [0, 2]), family="multinomial", **FEW),
    "cox": lambda: lpdjax.fit_path(X, None, (np.exp(Y), Y < 3, X[:, 0] > 0), family="cox", **FEW),
    "many": lambda: lpdjax.cv_path(X, None, np.c_[Y, -Y], **FEW),
    "tests": lambda: lpdjax.associate(X, None, Y > 1, family="binomial"),
}
EDITS = {
    "classes": [
        *({"classes": own} for own in (None, [0, 1], [0, 1, 1], "abc", [0, 1, 2, 3])),
        *({"kind": "path"}, {"kind": "other"}, {"scoring": "corrected"}, {"repeats": 2}),
        *({"strata": ["a"]}, {"response_names": ["a"]}, {"has_offset": "no"}),
        *({"names": "abcdefghijkl"}, {"candidates": "m"}),
    ],
    "cox": [{"strata": None}, {"strata": ["a"]}, {"family": {"name": "poisson"}, "strata": None}],
    "many": [
        *({"response_names": ["a"]}, {"classes": [0, 1]}),
        {"family": {"name": "binomial"}, "classes": [0, 1]},
    ],
    "tests": [{"classes": None}, {"classes": "ab"}, {"always": 3}],
}


@pytest.mark.parametrize("name", RESULTS)
def test_an_edited_header_is_damage(tmp_path, name):
    lpdjax.save(RESULTS[name](), whole := tmp_path / "whole.lpd")

    def edited(changes):
        with zipfile.ZipFile(whole) as old, zipfile.ZipFile(file := tmp_path / "e", "w") as new:
            new.writestr("header.json", json.dumps(json.loads(old.read("header.json")) | changes))
            for member in set(old.namelist()) - {"header.json"}:
                new.writestr(member, old.read(member))
        return file

    lpdjax.load(edited({}))
    for changes in EDITS[name]:
        with pytest.raises(ValueError, match="damaged"):
            lpdjax.load(edited(changes))
