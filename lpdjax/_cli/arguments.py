"""The command's flags."""

import argparse
from typing import Any, NoReturn

from lpdjax import __version__

_MANY: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
_FORMATS = ("maxquant", "fragpipe", "diann", "spectronaut", "olink", "table")
_FAMILIES = ("gaussian", "binomial", "multinomial", "poisson", "cox")
_TABLE = "a table or a lab's export, as text, xlsx or Parquet; may be gzipped"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lpdjax: error: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lpdjax", description="Sparse linear models for tables with gaps.")
    parser.add_argument("--version", action="version", version=f"lpdjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")

    fit = command("fit", "choose columns by cross-validation, and report the held-out error")
    fit.add_argument("table", metavar="TABLE", help=_TABLE)
    _model_flags(fit.add_argument_group("the model").add_argument)
    _reading_flags(fit.add_argument_group("reading the table").add_argument)
    _output_flags(fit.add_argument_group("what to report").add_argument)

    predict = command("predict", "write a saved model's predictions to standard output")
    predict.add_argument("model", metavar="MODEL", help="a file written by fit --save")
    predict.add_argument("table", metavar="TABLE", help=_TABLE)
    group = predict.add_argument_group(
        "reading the table", "The default is as the model's was read."
    )
    _reading_flags(group.add_argument)

    demo = command("demo", "fit a real table and a simulated one, and write a report")
    demo.add_argument("--report", metavar="FILE", help="where to write it (lpdjax-demo.html)")
    return parser


def _model_flags(add: Any) -> None:
    add("--response", required=True, metavar="NAME", help="the column to predict")
    add("--family", type=str.lower, choices=_FAMILIES, help="by default, words are classes")
    add("--event", metavar="NAME", help="for survival: 1 for an event, 0 for a censored time")
    add("--groups", metavar="NAME", help="rows that share this are resampled together")
    add("--drop", **_MANY, metavar="NAME", help="columns to leave out")
    add("--keep", **_MANY, metavar="NAME", help="covariates that stay in the model, unpenalised")
    add(
        "--categories",
        action="extend",
        nargs="*",
        metavar="NAME",
        help="encode these columns as 0 and 1; with no name, the table's columns of text",
    )
    add("--min-observed", type=_share, metavar="SHARE", help="leave out features seen less often")


def _reading_flags(add: Any) -> None:
    either = argparse.BooleanOptionalAction
    add("--samples", metavar="FILE", help="annotations, joined by the samples' names")
    add("--sample-column", metavar="NAME", help="the column of that file that has the names")
    add("--log", action=either, help="take log2 of the features")
    add("--transpose", action=either, help="the rows are features, and the columns samples")
    add("--format", type=str.lower, choices=_FORMATS, help="by default, told from the header")
    add("--quantity", metavar="NAME", help="which of an export's quantities, such as iBAQ")
    add("--keep-contaminants", action="store_true", help="do not remove them from an export")
    add("--na", **_MANY, metavar="TEXT", help="more spellings of a gap")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")


def _output_flags(add: Any) -> None:
    add("--stability", action="store_true", help="also run stability selection")
    add("--intervals", action="store_true", help="also give confidence intervals and q-values")
    add("--nested", action="store_true", help="also give an error that no choice has seen")
    add("--json", action="store_true", help="print the result as JSON")
    add("--report", metavar="FILE", help="write one HTML page that can be shared")
    add("--save", metavar="MODEL", help="write the model to this file")
    add("--plots", metavar="DIR", help="write pictures to this folder")


def _share(text: str) -> float:
    try:
        share = float(text.replace(",", ".").removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.7")
    return share
