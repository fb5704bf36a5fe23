"""The command's flags."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from lpdjax import __version__

_MANY: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
# Spelled out, since --help should not wait for pandas or JAX. A test holds them to their sources.
FORMATS = (
    *("maxquant", "fragpipe", "diann", "spectronaut", "olink"),
    *("gct", "perseus", "somascan", "mzmine", "msdial", "progenesis", "metabolights"),
    *("geo", "mwtab", "long", "table"),
)
METHODS = ("auto", "calibrated", "censored", "censored2", "mean", "lpd", "floored", "coco", "hm")
PENALTIES = ("lasso", "elasticnet", "ridge", "relaxedlasso", "scad", "mcp")
_FAMILIES = ("gaussian", "binomial", "multinomial", "poisson", "cox")
_TABLE = "a table or a lab's export, as text, xlsx, Parquet, SAS, Stata or SPSS; may be gzipped"

Add = Callable[..., object]  # a parser's or a group's add_argument


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def parse_args(self, *args: Any, **options: Any) -> Any:
        found = super().parse_args(*args, **options)
        if found.command in ("fit", "associate") and not (found.response or found.responses):
            self.prog += f" {found.command}"
            self.error("the following arguments are required: --response")
        return found

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lpdjax: error: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lpdjax", description="The lasso and its kin, for missing values.")
    parser.add_argument("--version", action="version", version=f"lpdjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")

    associate = command("associate", "test each column against the response")
    associate.add_argument("table", metavar="TABLE", help=_TABLE)
    add: Add = associate.add_argument_group("the study").add_argument
    _study_flags(add)
    _reading_flags(associate.add_argument_group("reading the table").add_argument)
    _output_flags(associate.add_argument_group("what to report").add_argument)
    associate.set_defaults(times=[], test_where=None, save=None)

    fit = command("fit", "find associations and credible sets, and a model that predicts")
    fit.add_argument("table", metavar="TABLE", help=_TABLE)
    _study_flags(fit.add_argument_group("the study").add_argument)
    _model_flags(fit.add_argument_group("the model").add_argument)
    _choice_flags(fit.add_argument_group("cross-validation").add_argument)
    _reading_flags(fit.add_argument_group("reading the table").add_argument)
    add = fit.add_argument_group("what to report").add_argument
    add("--stability", action="store_true", help="also run stability selection")
    add("--intervals", action="store_true", help="also give intervals, with the others held fixed")
    add("--save", metavar="MODEL", help="write the model to this file")
    _output_flags(add)

    def with_model(name: str, summary: str) -> Add:
        own = command(name, summary)
        own.add_argument("model", metavar="MODEL", help="a file written by fit --save")
        own.add_argument("table", metavar="TABLE", help=_TABLE)
        as_before = "The default is as the model's was read."
        _reading_flags(own.add_argument_group("reading the table", as_before).add_argument)
        _clip_flag(own.add_argument)
        return own.add_argument

    with_model("predict", "write a saved model's predictions to standard output")
    add = with_model("evaluate", "score a saved model on new rows, with intervals")
    add("--response", required=True, metavar="NAME", help="the column to predict")
    _outcome_flags(add)
    _times_flag(add)
    add("--test-where", type=_condition, metavar="COLUMN=VALUE", help="score only these rows")
    add("--baseline", metavar="MODEL", help="also give the gain over this saved model")
    add("--json", action="store_true", help="print the result as JSON")

    demo = command("demo", "fit a real table and a simulated one, and write a report")
    demo.add_argument("--report", metavar="FILE", help="where to write it (lpdjax-demo.html)")
    return parser


def _outcome_flags(add: Add) -> None:
    add("--event", metavar="NAME", help="for survival: 1 for an event, 0 for a censored time")
    add("--groups", metavar="NAME", help="rows that share this, such as a patient's, go together")


def _times_flag(add: Add) -> None:
    add("--times", **_MANY, type=_time, metavar="TIME", help="for survival: score the risks then")


def _study_flags(add: Add) -> None:
    add("--response", action="append", metavar="NAME", help="the outcome; repeat it for many")
    add("--responses", metavar="FILE", help="many outcomes, with a row for each sample")
    _outcome_flags(add)
    add("--positive", metavar="LABEL", help="of two classes, the one that effects point to")
    add("--reference", metavar="LABEL", help="the class that the others are compared with")
    add("--family", type=str.lower, choices=_FAMILIES, help="by default, words are classes")
    add("--drop", **_MANY, metavar="NAME", help="columns to leave out")
    add("--keep", **_MANY, metavar="NAME", help="covariates to adjust for")
    add(
        "--categories",
        action="extend",
        nargs="*",
        metavar="NAME",
        help="encode these columns as 0 and 1; with no name, the table's columns of text",
    )
    add("--min-observed", type=_share, metavar="SHARE", help="leave out features seen less often")
    add("--normalize", type=str.lower, choices=("median",), help="even out the samples' levels")


def _model_flags(add: Add) -> None:
    _times_flag(add)
    add("--method", type=str.lower, choices=METHODS, default="auto", help="for the gaps (auto)")
    add("--penalty", type=str.lower, choices=PENALTIES, default="lasso", help="by default, lasso")
    add("--panel", action="store_true", help="refit the stable markers and the covariates alone")


def _choice_flags(add: Add) -> None:
    add("--folds", type=_whole(2), default=5, metavar="N", help="how many (5)")
    add("--repeats", type=_whole(1), metavar="N", help="by default 3 for a small table, else 1")
    add("--seed", type=_whole(0), default=0, metavar="N", help="of the folds and half-samples (0)")
    add(
        "--test-where",
        type=_condition,
        metavar="COLUMN=VALUE",
        help="hold these rows out before anything is learned, and validate on them",
    )
    add("--nested", action="store_true", help="also give an error that no choice has seen")
    _clip_flag(add)


def _clip_flag(add: Add) -> None:
    add("--clip", action="store_true", help="hold held-out or new values to the training range")


def _reading_flags(add: Add) -> None:
    either = argparse.BooleanOptionalAction
    add("--samples", metavar="FILE", help="annotations, joined by the samples' names")
    add("--sample-column", metavar="NAME", help="the column of that file that has the names")
    add("--log", action=either, help="take log2 of the features")
    add("--transpose", action=either, help="the rows are features, and the columns samples")
    add("--format", type=str.lower, choices=FORMATS, help="by default, told from the header")
    add("--sheet", metavar="NAME", help="which sheet of a workbook")
    add("--quantity", metavar="NAME", help="which of an export's quantities, such as iBAQ")
    add("--keep-contaminants", action="store_true", help="do not remove them from an export")
    add("--na", **_MANY, metavar="TEXT", help="more spellings of a gap")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")


def _output_flags(add: Add) -> None:
    add("--json", action="store_true", help="print the result as JSON")
    add("--tables", metavar="DIR", help="write CSV files to this folder, or sheets to FILE.xlsx")
    add("--report", metavar="FILE", help="write one HTML page that can be shared")
    add("--batch", metavar="NAME", help="the column by which the samples are checked and shown")
    add("--plots", metavar="DIR", help="write pictures to this folder")
    add("--plot-format", type=str.lower, choices=("png", "svg", "pdf"), default="png", help="(png)")


def _share(text: str) -> float:
    try:
        share = float(text.replace(",", ".").removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.7")
    return share


def _whole(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) < 2**31):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from {least} to {2**31 - 1}"
            )
        return int(text)

    return read


def _time(text: str) -> float:
    try:
        time = float(text)
    except ValueError:
        time = math.nan
    if not 0 < time < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time above 0, such as 365")
    return time


def _condition(text: str) -> tuple[str, str]:
    column, _, value = (part.strip() for part in text.partition("="))
    if not (column and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=VALUE, such as cohort=validation")
    return column, value
