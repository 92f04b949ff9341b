"""Choose the sheets of a workbook that a batch is made of."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import AmbiguousFile, naming, shown, some
from cubemill.engine.ingest.limits import Allowance
from cubemill.engine.ingest.text.headers import Row
from cubemill.engine.ingest.xlsx.reader import XlsxFile, head_rows
from cubemill.engine.ingest.xlsx.workbook import Workbook, open_workbook


def open_sheets(path: Path, expected: Expectations, allowance: Allowance) -> dict[str, XlsxFile]:
    """A part for each sheet to load, by its name."""
    options, parts = expected.options, {}
    with open_workbook(path, allowance) as book, offering_sheets(book.visible_sheets):
        wanted = options.sheets or (() if options.sheet is None else (options.sheet,))
        names = dict.fromkeys(_named(book, name) for name in wanted) or [_only_table(book, expected)]
        for name in names:
            with naming(name if len(names) > 1 else None):
                parts[name] = XlsxFile(path, book, name, expected)
    return parts


@contextmanager
def offering_sheets(names: Sequence[str]) -> Iterator[None]:
    """Have a refusal list the workbook's sheets, since another of them may be what was meant."""
    try:
        yield
    except InvalidFile as error:
        error.available_sheets = tuple(names)
        raise


def _named(book: Workbook, wanted: str) -> str:
    for name in book.sheets:
        if name.lower() == wanted.lower():
            return name
    raise InvalidFile(f"The workbook has no sheet {shown(wanted)}. It has {some(book.sheets)}.")


def _only_table(book: Workbook, expected: Expectations) -> str:
    """The only sheet that has the table's columns, or else the only one that holds a table."""
    heads = {name: head for name in book.visible_sheets if (head := head_rows(book, name, expected))}
    tables = [name for name, head in heads.items() if sum(len(row.filled) > 1 for row in head) > 1]
    known = [name for name, head in heads.items() if any(_names_the_table(row, expected) for row in head)]
    candidates = known or tables or list(heads)
    if not candidates:
        raise InvalidFile("The workbook has no visible sheet with anything in it.")
    if len(candidates) > 1:
        meanings = {name: f"the one that starts {heads[name][0]}" for name in candidates[:20]}
        raise AmbiguousFile(f"The workbook has {len(candidates)} sheets with data.", "sheet", meanings)
    return candidates[0]


def _names_the_table(row: Row, expected: Expectations) -> bool:
    return bool(expected.names) and 2 * sum(map(expected.knows, filter(None, row.cells))) > len(
        expected.names
    )
