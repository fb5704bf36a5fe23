"""The files of SAS, Stata and SPSS. pandas and pyreadstat read them, and they go on as Parquet."""

import io

import pandas as pd

from lpdjax._base.extras import require
from lpdjax._files.grid import Candidate
from lpdjax._files.notes import option
from lpdjax._files.parquet import columnar

_TRANSPORT_ZERO = 16.0**-65  # what pandas makes of a 0 in IBM's floating point


def dataset(data: bytes, package: str, encoding: str | None) -> Candidate:
    """A value that has a label is read as the label, and any code for a missing value as a gap."""
    spss = require("pyreadstat", "spss", "An SPSS file") if package == "SPSS" else None
    stream = io.BytesIO(data)
    try:
        if spss is not None:
            frame = spss.read_sav(stream, apply_value_formats=True, encoding=encoding)[0]
        elif package == "Stata":
            frame = pd.read_stata(stream)
        elif package == "SAS":
            frame = pd.read_sas(stream, format="sas7bdat", encoding=encoding or "infer")
        else:
            frame = pd.read_sas(stream, format="xport", encoding=encoding or "cp1252")
            frame = frame.replace(_TRANSPORT_ZERO, 0.0)
        # Labels may stand beside numbers in one column.
        worded = frame.select_dtypes(exclude="number").columns
        saved = frame.astype(dict.fromkeys(worded, "string")).to_parquet(index=False)
    except Exception as error:  # each reader has several kinds of its own
        cause = " ".join(str(error).split())[:100]
        raise ValueError(
            f"It is a {package} file that cannot be read ({cause}). Pass {option('encoding')} if "
            "that is at fault, or save it as CSV."
        ) from error
    return columnar(lambda: io.BytesIO(saved))
