"""What a newcomer reads: each public name's signature and docstring, and the classes' names."""

import ast
import collections
import inspect
import re
import textwrap
from pathlib import Path

import pytest

import lpdjax
from lpdjax import diagnostics, plot, simulate, sklearn
from lpdjax._fit.methods import Method
from lpdjax._solve.families.family import Family
from lpdjax._solve.penalty import Penalty

PACKAGE = Path(lpdjax.__file__).parent
PUBLIC = {"lpdjax.read_table": lpdjax.read_table, "lpdjax.report": lpdjax.report} | {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (lpdjax, diagnostics, plot, simulate, sklearn)
    for name in module.__all__
}
CLASSES = {name: own for name, own in PUBLIC.items() if inspect.isclass(own)}
FUNCTIONS = {name: own for name, own in PUBLIC.items() if name not in CLASSES}
ESTIMATORS = {name for name in CLASSES if name.startswith("lpdjax.sklearn.")}
# An estimator's methods are scikit-learn's interface, and its own docstring has the example.
METHODS = {
    f"{name}.{attribute}": member
    for name, own in CLASSES.items()
    if name not in ESTIMATORS
    for attribute, member in inspect.getmembers(own, inspect.isroutine)
    if not attribute.startswith("_") and getattr(member, "__module__", None)
    if member.__module__.startswith("lpdjax")
}
# The classes that a user constructs. The others are results and warnings.
CONSTRUCTED = {
    name: own
    for name, own in CLASSES.items()
    if name in ESTIMATORS or issubclass(own, Method | Penalty | Family | lpdjax.Sums)
}
# These write, read or draw what they are given, so they have no method to cite.
UNCITED = {"lpdjax.save", "lpdjax.load"} | {
    f"lpdjax.plot.{name}"
    for name in (
        *("components", "credible_sets", "cv", "frequencies", "gaps", "heatmap", "intervals"),
        *("path", "risks", "samples", "volcano"),
    )
}


def definition(own):
    return ast.parse(textwrap.dedent(inspect.getsource(own))).body[0]


def written_types(own):
    """By name, as the source has them: an alias hides the `Any` within NumPy's own types."""
    if inspect.isclass(own):
        bases = [base for base in own.__mro__[::-1] if base.__module__.startswith("lpdjax")]
        nodes = [node for base in bases for node in definition(base).body]
        types = {n.target.id: n.annotation for n in nodes if isinstance(n, ast.AnnAssign)}
        types |= {
            n.name: n.returns
            for n in nodes
            if isinstance(n, ast.FunctionDef) and "property" in map(ast.unparse, n.decorator_list)
        }
    else:
        node = definition(own)
        arguments = [each for each in ast.walk(node.args) if isinstance(each, ast.arg)]
        types = {each.arg: each.annotation for each in arguments} | {"return": node.returns}
    return {
        name: ast.unparse(written) if written else "Any"
        for name, written in types.items()
        if name not in ("self", "cls") and not name.startswith("_")
    }


def section(own, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n|\n)+)", f"{inspect.getdoc(own)}\n", re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_a_public_signature_says_what_it_takes_and_gives(name):
    types = written_types((PUBLIC | METHODS)[name])
    assert {key: text for key, text in types.items() if re.search(r"\bAny\b", text)} == {}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_public_function_says_what_it_returns(name):
    function = (FUNCTIONS | METHODS)[name]
    assert bool(section(function, "Returns")) == (written_types(function)["return"] != "None")


@pytest.mark.parametrize("name", FUNCTIONS | METHODS | CONSTRUCTED)
def test_whatever_a_user_calls_has_an_example(name):
    """The suite runs each as a doctest."""
    assert ">>> " in section((PUBLIC | METHODS)[name], "Examples")


@pytest.mark.parametrize("name", sorted((FUNCTIONS | CONSTRUCTED).keys() - UNCITED))
def test_a_statistical_method_has_its_references(name):
    assert re.search(r"\(\d{4}\)|arXiv:\d", section(PUBLIC[name], "References"))


def test_no_two_classes_share_a_name():
    files = collections.defaultdict(list)
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(str(file.relative_to(PACKAGE)))
    assert "Path" in files
    assert {name: own for name, own in files.items() if len(own) > 1} == {}


def test_help_shows_aliases_by_their_names():
    for name in [*lpdjax.__all__, "read_table", "report"]:
        if inspect.isfunction(call := getattr(lpdjax, name)):
            assert len(str(inspect.signature(call))) < 1200, name
