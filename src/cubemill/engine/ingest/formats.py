"""Tell a file's format from its first bytes."""

import codecs
import re
from enum import Enum
from pathlib import Path

from cubemill.engine.errors import InvalidFile

HEAD_BYTES = 4096


class Format(Enum):
    """Each value finishes the sentence "This file is …"."""

    PARQUET = "Parquet"
    CSV = "CSV"
    ENCRYPTED_PARQUET = "Parquet with an encrypted footer"
    ARROW = "in Arrow's IPC format"
    ORC = "in ORC format"
    AVRO = "in Avro format"
    SQLITE = "a SQLite database"
    XLSX = "an Excel workbook (xlsx)"
    XLS = "an old Excel workbook (xls)"
    ZIP = "a zip archive"
    GZIP = "compressed with gzip"
    ZSTD = "compressed with zstd"
    BZIP2 = "compressed with bzip2"
    XZ = "compressed with xz"
    PDF = "a PDF document"
    JSON = "JSON or JSON Lines"
    MARKUP = "HTML or XML"
    UTF32 = "text in UTF-32"
    UTF16 = "text in UTF-16"
    BINARY = "in a binary format that Cubemill does not know"


_TEXT_START = rb"(?:\xef\xbb\xbf)?\s*"

# The first match counts. A signature made of letters takes in the control byte that follows it,
# because a CSV header may begin with the same letters.
_SIGNATURES = (
    (Format.PARQUET, rb"PAR1(?:[^\x20-\x7e\r\n]|\Z)"),
    (Format.ENCRYPTED_PARQUET, rb"PARE.*\0"),
    (Format.ARROW, rb"ARROW1\0|\xff\xff\xff\xff"),
    (Format.ORC, rb"ORC.*\0"),
    (Format.AVRO, rb"Obj\x01"),
    (Format.SQLITE, rb"SQLite format 3\0"),
    (Format.XLSX, rb"PK\x03\x04.*(?:\[Content_Types\]\.xml|xl/|docProps/)"),
    (Format.XLS, rb"\xd0\xcf\x11\xe0"),
    (Format.ZIP, rb"PK\x03\x04"),
    (Format.GZIP, rb"\x1f\x8b"),
    (Format.ZSTD, rb"\x28\xb5\x2f\xfd"),
    (Format.BZIP2, rb"BZh[1-9]1AY&SY"),
    (Format.XZ, rb"\xfd7zXZ\0"),
    (Format.PDF, rb"%PDF-"),
    (Format.UTF32, rb"\xff\xfe\0\0|\0\0\xfe\xff"),
    (Format.UTF16, rb"\xff\xfe|\xfe\xff|(?:[^\0]\0){4}|(?:\0[^\0]){4}"),
    (Format.BINARY, rb".*\0"),
    (Format.JSON, _TEXT_START + rb'(?:\{\s*["}]|\[\s*[\[\]{"])'),
    (Format.MARKUP, _TEXT_START + rb"(?i:<\?xml|<!doctype|<html|<table)"),
)


def detect_format(path: Path) -> Format:
    """Text that is nothing else counts as CSV."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head.removeprefix(codecs.BOM_UTF8):
        raise InvalidFile("The file is empty.")
    for candidate, signature in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return candidate
    return Format.CSV
