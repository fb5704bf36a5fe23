"""Any damaged file gives a table, or one line that names it."""

import functools
import gzip
import io
import warnings

import hypothesis
import numpy as np
from hypothesis import strategies as st

import lpdjax
from tests import exports

SCRAPS = [*b'\0\n\r\t",;.-+ 0e\xff'.decode("latin-1"), "", "NA", "inf", "1e999", "\t" * 9, "\n\n"]


def saved(table, kind):
    stream = io.BytesIO()
    if kind in ("parquet", "excel"):
        getattr(table, f"to_{kind}")(stream, index=False)
        return stream.getvalue()
    text = table.to_csv(sep="\t", index=False)
    return gzip.compress(text.encode(), mtime=0) if kind == "gzip" else text.encode(kind)


@functools.cache
def files():
    tables = [layout() for layout in exports.LAYOUTS] + [exports.EXPECTED.reset_index()]
    others = [saved(tables[0], kind) for kind in ("parquet", "excel", "gzip", "utf-16")]
    texts = ["\n".join("\t".join(map(str, row)) for row in rows()) for rows in exports.ROWS]
    return [saved(table, "utf-8") for table in tables] + others + [text.encode() for text in texts]


def damaged(content, edits):
    for share, length, scrap in edits:
        start = share * len(content) // 1000
        content = content[:start] + scrap.encode("latin-1") + content[start + length :]
    return content


EDITS = st.lists(
    st.tuples(
        st.integers(0, 1000), st.sampled_from([0, 1, 2, 9, 60, 9999]), st.sampled_from(SCRAPS)
    ),
    max_size=4,
)


@hypothesis.settings(max_examples=300, deadline=None, derandomize=True, database=None)
@hypothesis.given(
    which=st.integers(0, 22),
    edits=EDITS,
    design=st.none() | EDITS,
    log=st.booleans(),
    transpose=st.sampled_from([None, None, True]),
)
def test_a_table_or_one_line(tmp_path_factory, which, edits, design, log, transpose):
    folder = tmp_path_factory.getbasetemp()
    (file := folder / "damaged").write_bytes(damaged(files()[which], edits))
    if design is not None:
        content = damaged(b"sample,age,kind\nA,5.5,x\nB,7,y\n1c,9,x\n", design)
        (design := folder / "damaged design").write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            table = lpdjax.read_table(file, design, log, transpose=transpose)
    except ValueError as error:
        # The reader's own sentences are told from a library's by their capital and full stop.
        name, _, cause = str(error).partition(": ")
        assert name in (str(file), str(design)) and "\n" not in cause
        assert not cause[0].islower() and cause.endswith((".", "?"))
    else:
        features = table.drop(columns=table.attrs["annotations"])
        assert len(table) and table.columns.is_unique
        assert not np.isinf(features.to_numpy(float)).any()
