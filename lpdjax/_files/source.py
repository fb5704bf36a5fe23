"""Opening a file. Its kind is told from its first bytes, whatever its name says."""

import gzip
import os
import zlib

from lpdjax._files import limits
from lpdjax._files.grid import Candidate
from lpdjax._files.text import delimited
from lpdjax._files.workbook import sheets

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
}


def candidates_in(file: str) -> list[Candidate]:
    data = _contents(file)
    for start, kind in _UNREAD.items():
        if data.startswith(start):
            raise ValueError(f"It is {kind}. Save it as CSV or xlsx.")
    return sheets(data) if data.startswith(b"PK\x03\x04") else delimited(data)


def _contents(file: str) -> bytes:
    limits.check_bytes(os.stat(file).st_size)
    with open(file, "rb") as stream:
        zipped = stream.peek(2).startswith(b"\x1f\x8b")
        source = gzip.GzipFile(fileobj=stream) if zipped else stream
        blocks, size = [], 0
        try:
            # A pipe or a compressed file shows its size only as it is read.
            while block := source.read(1 << 24):
                blocks.append(block)
                limits.check_bytes(size := size + len(block))
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"It is a damaged gzip file ({error}).") from error
    return b"".join(blocks)
