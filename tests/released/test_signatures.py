"""Each release's parameters and attributes. A release's file lists what it added or changed."""

import dataclasses
import json
from pathlib import Path

import pytest

from tests.released.surface import find, parameters


def released(part):
    return [
        pytest.param(name, then, id=f"{file.stem}-{name}")
        for file in sorted(Path(__file__).parent.glob("*.json"))
        for name, then in json.loads(file.read_text())[part].items()
    ]


@pytest.mark.parametrize(("name", "then"), released("calls"))
def test_parameters_keep_their_names_places_and_defaults(name, then):
    now, by_position = parameters(find(name)), [each for each in then if each[1]]
    assert now[: len(by_position)] == by_position
    defaults = {name: default for name, _, default in now}
    assert {name: defaults.pop(name) for name, *_ in then} == {n: d for n, _, d in then}
    assert None not in defaults.values()  # what was added is optional


@pytest.mark.parametrize(("name", "then"), released("attributes"))
def test_attributes_remain(name, then):
    kind = find(name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert set(then) <= {*dir(kind), *(field.name for field in fields)}
