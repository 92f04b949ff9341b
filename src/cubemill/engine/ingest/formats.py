"""Tell a file's format from its content."""

import codecs
import re
import zipfile
from contextlib import suppress
from enum import Enum
from pathlib import Path

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.text.encodings import wide_encoding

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
    XLSB = "a binary Excel workbook (xlsb)"
    XLS = "an old Excel workbook (xls), or one with a password"
    ODS = "an OpenDocument file"
    ZIP = "a zip archive"
    TAR = "a tar archive"
    GZIP = "compressed with gzip"
    ZSTD = "compressed with zstd"
    BZIP2 = "compressed with bzip2"
    XZ = "compressed with xz"
    PDF = "a PDF document"
    JSON = "JSON or JSON Lines"
    MARKUP = "HTML or XML"
    BINARY = "in a binary format that Cubemill does not know"


# The first match counts. A signature made of letters takes in the control byte that follows it,
# because a CSV header may begin with the same letters.
_SIGNATURES = (
    (Format.PARQUET, rb"PAR1(?:[^\x20-\x7e\r\n\t]|\Z)"),
    (Format.ENCRYPTED_PARQUET, rb"PARE.*\0"),
    (Format.ARROW, rb"ARROW1\0|\xff\xff\xff\xff"),
    (Format.ORC, rb"ORC.*\0"),
    (Format.AVRO, rb"Obj\x01"),
    (Format.SQLITE, rb"SQLite format 3\0"),
    (Format.XLS, rb"\xd0\xcf\x11\xe0"),
    (Format.ZIP, rb"PK\x03\x04|PK\x05\x06"),
    (Format.GZIP, rb"\x1f\x8b"),
    (Format.ZSTD, rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
    (Format.BZIP2, rb"BZh[1-9]1AY&SY"),
    (Format.XZ, rb"\xfd7zXZ\0"),
    (Format.PDF, rb"%PDF-"),
    (Format.TAR, rb".{257}ustar[ \0]"),
)
_ZIPPED = {
    "xl/workbook.xml": Format.XLSX,
    "xl/workbook.bin": Format.XLSB,
    "META-INF/manifest.xml": Format.ODS,
}
_TEXTS = (
    (Format.BINARY, r"[^\r\n]*\0|(?:[^\0-\x08]*[\0-\x08]){64}"),
    (Format.JSON, r'\s*(?:(?://|```)[^\n]*\n\s*)?(?:\{\s*["}]|\[\s*(?:[\[\]{"]|\Z))'),
    (Format.MARKUP, r"\s*(?i:<\?xml|<!doctype|<html|<table)"),
)


def detect_format(path: Path) -> Format:
    """Text that is nothing else counts as CSV."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head.removeprefix(codecs.BOM_UTF8):
        raise InvalidFile("The file is empty.")
    for candidate, signature in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return _zipped_format(path) if candidate == Format.ZIP else candidate
    text = head.decode(wide_encoding(head) or "utf-8", "replace").lstrip("\ufeff")
    return next((candidate for candidate, pattern in _TEXTS if re.match(pattern, text)), Format.CSV)


def _zipped_format(path: Path) -> Format:
    # Unpacking reports any damage.
    with (
        suppress(zipfile.BadZipFile, ValueError, NotImplementedError, OSError),
        zipfile.ZipFile(path) as archive,
    ):
        return next((_ZIPPED[name] for name in archive.namelist() if name in _ZIPPED), Format.ZIP)
    return Format.ZIP
