"""Open an xlsx file with openpyxl, check its size, and turn openpyxl's errors into `InvalidFile`."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from cubemill.engine.errors import CubemillError, InvalidFile, TooLarge
from cubemill.engine.ingest.limits import Allowance

MAX_ROWS = 1 << 20
MAX_HELD_BYTES = 256 << 20
"""For the parts that are not streamed: the shared text, and the styles."""
SCAN_BYTES = 1 << 20

Cells = Sequence[object]

# Libraries write formulas without results. A result that is empty text has the type "str".
_NO_RESULT = re.compile(rb'<c r="([A-Z]+\d+)"(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})\D")
_ESCAPE = re.compile("_x00([01][0-9A-Fa-f])_")

# It warns of each feature that it would lose in saving a workbook, which is never done here.
warnings.filterwarnings("ignore", module="openpyxl")


class MergedRows(NamedTuple):
    """A cell that covers several rows. Columns count from 0, and rows from 1."""

    column: int
    first: int
    last: int


class Workbook:
    def __init__(self, book: Any) -> None:
        self._book = book
        self.sheets: list[str] = [sheet.title for sheet in book.worksheets]
        self.visible_sheets: list[str] = [
            sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"
        ]

    def rows(self, name: str) -> Iterator[tuple[int, Cells]]:
        """Each row that has a value, with its number."""
        with _damage_reported():
            sheet = self._book[name]
            # Some writers state the sheet's size wrongly, and rows past it would be dropped.
            sheet.reset_dimensions()
            for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                if number > MAX_ROWS:
                    raise ValueError(f"a sheet has at most {MAX_ROWS:,} rows")
                if any(cell is not None and cell != "" for cell in cells):
                    yield number, [_unescaped(cell) if type(cell) is str else cell for cell in cells]

    def scan(self, name: str) -> list[MergedRows]:
        """Find a sheet's merged cells, which a streaming reader would learn of only after the rows.

        Refuses a formula that was never calculated, which would be read as an empty cell.
        """
        from openpyxl.utils import column_index_from_string

        overlap, merged = b"", set()
        with _damage_reported(), self._book[name]._get_source() as source:
            while piece := source.read(SCAN_BYTES):
                if b"<f" in (window := overlap + piece) and (found := _NO_RESULT.search(window)):
                    raise InvalidFile(
                        f"Cell {found[1].decode()} has a formula that was never calculated. "
                        "Open the workbook in a spreadsheet, and save it again."
                    )
                for column, first, last in _MERGED.findall(window) if b"mergeCell" in window else ():
                    merged.add(
                        MergedRows(column_index_from_string(column.decode()) - 1, int(first), int(last))
                    )
                overlap = piece[-10_000:]
        return sorted(each for each in merged if each.first < each.last)


@contextmanager
def open_workbook(path: Path, allowance: Allowance | None = None) -> Iterator[Workbook]:
    """With an `allowance`, the workbook's size is checked and counted first."""
    # Imported late, since it takes 0.2 s and workers never need it.
    import openpyxl

    with path.open("rb") as file:
        with _damage_reported():
            if allowance:
                _check_size(path, allowance)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield Workbook(book)


def _check_size(path: Path, allowance: Allowance) -> None:
    """Python's zip reader stops at the size that a member states."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    allowance.spend(sum(member.file_size for member in members))
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is not compressed with Deflate")
        is_held = not member.filename.startswith(("xl/worksheets/", "xl/media/", "xl/pivotCache/"))
        if is_held and member.file_size > MAX_HELD_BYTES:
            raise TooLarge(
                f"The workbook's {member.filename!r} is larger than the limit of {MAX_HELD_BYTES >> 20} MiB. "
                "Save the sheet as CSV."
            )


def _unescaped(text: str) -> str:
    """Excel writes a control character such as CR as `_x000D_`."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (CubemillError, MemoryError):
        raise
    except Exception as error:
        # openpyxl lets out whatever its parsers raise.
        cause = str(error).strip().split("\n")[0].rstrip(".")[:200] or type(error).__name__
        raise InvalidFile(f"The workbook is damaged: {cause}. Save it again.") from error
