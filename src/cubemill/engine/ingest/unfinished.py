"""Tell a file that is cut short, as one is while it is written, from one that is wrong in some other way."""

import csv
import json
import os
import zipfile
from pathlib import Path

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.formats import Format, detect_format

_TAIL_BYTES = 1 << 16
_MAGIC = (b"PAR1", b"ARROW1")
"""Parquet and Arrow files end as they begin."""
_DELIMITERS = ",;\t|"


def lacks_footer(path: Path) -> bool:
    """Whether it begins as Parquet, an Arrow file or a zip file does, and does not end so."""
    head, tail = _ends(path)
    if any(magic.startswith(head) for magic in _MAGIC):
        return True
    if head.startswith(b"PK\x03\x04"):
        return not zipfile.is_zipfile(path)
    if detect_format(path) not in (Format.PARQUET, Format.ARROW):
        return False
    return any(head.startswith(magic) and not tail.endswith(magic) for magic in _MAGIC)


def is_cut_short(path: Path, error: InvalidFile) -> bool:
    """Whether more bytes may mend a file that failed to load with this error."""
    if isinstance(error.__cause__, EOFError) or "Truncated compressed stream" in str(error):
        return True
    if lacks_footer(path):
        return True
    head, tail = (end.decode(errors="replace") for end in _ends(path))
    match detect_format(path):
        case Format.JSON if head.lstrip("\ufeff \r\n\t").startswith("["):
            return not tail.rstrip().endswith("]")
        case Format.JSON:
            return not tail.endswith("\n") and not _is_json(tail.rpartition("\n")[2])
        case Format.CSV:
            return _ends_in_part_of_a_row(tail.split("\n"))
    return False


def _ends(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as file:
        head = file.read(64)
        file.seek(max(0, os.fstat(file.fileno()).st_size - _TAIL_BYTES))
        return head, file.read(_TAIL_BYTES)


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _ends_in_part_of_a_row(lines: list[str]) -> bool:
    if len(lines) < 2 or not lines[-1]:
        return False
    delimiter = max(_DELIMITERS, key=lines[-2].count)
    try:
        before, last = (next(csv.reader([line], delimiter=delimiter), []) for line in lines[-2:])
    except csv.Error:
        return False
    return len(last) < len(before) or lines[-1].count('"') % 2 == 1
