"""Find the header among the first rows of a CSV file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations, unnamed
from cubemill.engine.ingest.errors import AmbiguousFile, counted, shown
from cubemill.engine.ingest.inference import dates
from cubemill.engine.ingest.inference.null_words import NULL_WORDS, NULL_WORDS_AMONG_VALUES

HEAD_ROWS = 200
"""How many rows are looked at, beyond any that `header_row` passes over."""
MAX_TITLE_ROWS = 50
MAX_HEADING_ROWS = 3

_VALUE = re.compile(r"[-+(\u2212$€£]{0,2}\.?\d[\d.,:/ T\u00a0'+-]*([eE][+-]?\d+)?[Z)%€]?|(?i:true|false)")
_PERIOD = re.compile(r"(1[89]|20)\d\d([-/]\d\d)?")


@dataclass(frozen=True)
class Row:
    number: int
    """Its line number in a CSV file, or its row number in a sheet."""
    cells: Sequence[str]
    """Trimmed. An empty string for an empty cell."""

    @cached_property
    def filled(self) -> set[int]:
        return {position for position, cell in enumerate(self.cells) if cell}

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")

    def __str__(self) -> str:
        return shown(", ".join(filter(None, self.cells)))


@dataclass(frozen=True)
class Header:
    row: int
    """0 if there is none."""
    last_skipped: int
    """The number of the last row above the data."""
    width: int
    names: dict[int, str]
    """By position. A column at another position is loaded only if it has a value."""
    notes: tuple[str, ...] = ()


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a boolean, which a name does not."""
    return bool(_VALUE.fullmatch(cell))


def find_header(head: Sequence[Row], expected: Expectations, noun: str) -> Header:
    """`noun` is what the file's rows are called: "line" or "row"."""
    rows, chosen = [row for row in head if any(row.cells)], expected.options.header_row
    if not rows:
        raise InvalidFile("The file has no header and no rows.")
    if chosen == 0:
        return _without_names(rows, expected, noun)
    if chosen is None:
        index = _header_index(rows, expected, noun)
        _check_one_table(rows[:index], rows[index], noun)
    elif (index := next((at for at, row in enumerate(rows) if row.number == chosen), -1)) < 0:
        raise InvalidFile(f"`header_row` is {chosen}, but that {noun} has no names.")
    header = rows[index]
    expected.limits.check_columns(len(header.filled))
    names = {position: cell for position, cell in enumerate(header.cells) if cell}
    if 0 not in names and any(row.cells[0] for row in rows[index + 1 :]):
        names = {0: ""} | names
    note = (
        f"The header is {noun} {header.number}. Above it, {counted(index, noun)} with text "
        f"{'is' if index == 1 else 'are'} not loaded, starting {rows[0]}. Set `header_row` to overrule that."
    )
    notes = [note] if index and chosen is None else []
    if len(rows) == 1 and chosen is None and not any(map(expected.knows, header.cells)):
        notes.append(f"The only {noun} is read as the header. If it is data, set `header_row=0`.")
    last_skipped = _last_skipped(header.number, rows[index + 1 :], expected, noun)
    return Header(header.number, last_skipped, len(header.cells), names, tuple(notes))


def unnamed_note(position: int) -> str:
    return f"Column {position + 1} has no name, and is loaded as {unnamed(position)!r}."


def _check_one_table(above: Sequence[Row], header: Row, noun: str) -> None:
    """Refuse to pass over an earlier export as if it were titles."""
    names = {cell.lower() for cell in header.cells if cell}
    for row, below in pairwise(above):
        shared = sum(cell.lower() in names for cell in row.cells)
        if shared > 1 and 2 * shared > len(row.filled) and len(below.filled) > 1 and not row.is_comment:
            raise InvalidFile(
                f"The file has two tables, with a header on {noun} {row.number} and another on {noun} "
                f"{header.number}. Load each as a batch of its own, or set `header_row={header.number}` "
                "for the second alone."
            )


def _without_names(rows: Sequence[Row], expected: Expectations, noun: str) -> Header:
    skipped = rows[: expected.options.skip_rows or 0]
    data = rows[len(skipped) :] or rows
    # A sheet's rows end at their last value, whereas lines must be alike.
    width = max(len(row.cells) for row in data) if noun == "row" else len(data[0].cells)
    expected.limits.check_columns(width)
    known = expected.from_file(expected.names) if noun == "row" else expected.names
    names = known if width == len(known) else [unnamed(position) for position in range(width)]
    return Header(0, skipped[-1].number if skipped else 0, width, dict(enumerate(names)))


def _last_skipped(header: int, below: Sequence[Row], expected: Expectations, noun: str) -> int:
    count = expected.options.skip_rows
    if count is None and (headings := _rows_of_headings(below)):
        them = "it" if headings == 1 else f"those {counted(headings, noun)}"
        raise AmbiguousFile(
            f"The {noun} below the header has {below[0]}, which may be units or descriptions.",
            "skip_rows",
            {str(headings): f"leaving {them} out", "0": f"loading {them} as data"},
            sample=str(below[0]),
        )
    skipped = below[: count or 0]
    return skipped[-1].number if skipped else header


def _rows_of_headings(rows: Sequence[Row]) -> int:
    """How many of the rows right below the header belong to it."""
    count = 0
    while count < min(MAX_HEADING_ROWS, len(rows) - 2) and (
        _is_of_units(rows[count], rows[count + 1 :]) or _is_of_subheadings(rows[count], rows[count + 1 :])
    ):
        count += 1
    return count


def _is_of_subheadings(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row repeats a word that no other has, as surveys do `Response`, and has no values."""
    if not _is_all_names(row):
        return False
    repeated = {cell for cell, count in Counter(row.cells).items() if count > 1} - {
        "",
        *NULL_WORDS_AMONG_VALUES,
    }
    if not repeated - {cell for other in below for cell in other.cells}:
        return False
    always = set.intersection(*(other.filled for other in below))
    return any(_holds_values(below, position) for position in always)


def _is_of_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row looks like units, such as `kg` and `EUR`: words in columns that otherwise hold values."""
    if any(cell[:1].isdigit() for cell in row.cells) or not _is_all_names(row):
        return False
    among_values = [row.cells[position] for position in row.filled if _holds_values(below, position)]
    words = [
        cell
        for cell in among_values
        if cell not in NULL_WORDS_AMONG_VALUES and cell.lower() not in ("nan", "inf", "-inf")
    ]
    # `m2` is a unit, but in a row that also has figures, `<5` or `A1` is data.
    if any(character.isdigit() for cell in row.cells for character in cell):
        return sum(not re.search(r"\d", word) for word in words) > 1
    return len(words) > 1 or (
        bool(words) and len(among_values) == len(row.filled) and len(below[0].filled) > 1
    )


def _header_index(rows: Sequence[Row], expected: Expectations, noun: str) -> int:
    matches = (
        [sum(map(expected.knows, filter(None, row.cells))) for row in rows[:MAX_TITLE_ROWS]]
        if expected.names
        else [0]
    )
    best = matches.index(max(matches))
    if 2 * matches[best] > len(rows[best].filled) and _are_titles(rows[:best], rows[best]):
        return best
    index = next(
        (at for at in range(min(len(rows), MAX_TITLE_ROWS)) if _can_be_header(rows[at], rows[at + 1 :])), 0
    )
    first, header = rows[0], rows[index]
    if index and _are_titles(rows[:index], header):
        if _stands_apart(rows, index):
            return index
        raise AmbiguousFile(
            f"The header could be {noun} {first.number} or {noun} {header.number}.",
            "header_row",
            {str(first.number): str(first), str(header.number): str(header)},
        )
    if not matches[0] and (value := _value_among_names(first, rows[1:])):
        raise AmbiguousFile(
            f"The first {noun} has {shown(value)}, which looks more like a value than a name.",
            "header_row",
            {"0": "a file without a header", str(first.number): "these names"},
            sample=value,
        )
    return 0


def _can_be_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether it names the columns that most rows below it use, with names and not with values."""
    names = [cell for cell in row.cells if cell]
    if any((is_value(name) and not _PERIOD.fullmatch(name)) or name in NULL_WORDS for name in names):
        return False
    if (
        row.is_comment
        and not all(other.is_comment for other in below)
        and (below[0].is_comment or (len(names) == 1 and any(len(other.filled) > 1 for other in below)))
    ):
        return False
    if _is_title_of_sparse_rows(row, below):
        return False
    named = row.filled | {0}
    wider = (
        at
        for at, other in enumerate(below[:MAX_TITLE_ROWS])
        if len(other.filled) > len(named) and _is_all_names(other)
    )
    # Among many lines of details, a short table shows by a wider header with rows to match.
    return _covers(named, below) and all(below[at + 1 :] and _covers(named, below[at + 1 :]) for at in wider)


def _is_title_of_sparse_rows(row: Row, below: Sequence[Row]) -> bool:
    """Whether one cell stands right above a row of names, whose rows have as many fields, filled or not."""
    if len(row.filled) > 1 or not below or not _is_all_names(below[0]):
        return False
    return all(len(other.cells) == len(below[0].filled) > 2 for other in below)


def _covers(positions: set[int], rows: Sequence[Row]) -> bool:
    return 2 * sum(row.filled <= positions for row in rows) >= len(rows)


def _is_all_names(row: Row) -> bool:
    return not any(map(is_value, row.cells))


def _are_titles(above: Sequence[Row], header: Row) -> bool:
    return all(len(row.filled) < len(header.filled) or row.is_comment for row in above)


def _stands_apart(rows: Sequence[Row], index: int) -> bool:
    """Whether a row has a sign of being the header besides its width, such as a blank line above it."""
    header, above, below = rows[index], rows[:index], rows[index + 1 :]
    return (
        header.number > above[-1].number + 1
        or all(row.is_comment for row in above)
        or any(_holds_values(below, position) for position in header.filled)
        or (len(header.filled) > 2 and all(len(row.filled) == 1 for row in above))
    )


def _holds_values(rows: Sequence[Row], position: int) -> bool:
    cells = [row.cells[position] for row in rows if position < len(row.cells)]
    cells = [cell for cell in cells if cell and cell not in NULL_WORDS]
    return 2 * sum(map(is_value, cells)) > len(cells)


def _value_among_names(first: Row, below: Sequence[Row]) -> str | None:
    values = {at: cell for at, cell in enumerate(first.cells) if is_value(cell)}
    if len(values) == len(first.filled):
        return next(iter(values.values()))
    if not below:
        alone = (cell for cell in first.cells if is_value(cell) or dates.is_day(cell))
        return next((cell for cell in alone if not _PERIOD.fullmatch(cell)), None)
    for position, cell in values.items():
        # Years may head the columns of a pivot table, but not a column of years.
        others = [row.cells[position] for row in below if position < len(row.cells)]
        is_heading = _PERIOD.fullmatch(cell) and not all(map(_PERIOD.fullmatch, others))
        if not is_heading and _holds_values(below, position):
            return cell
    return None
