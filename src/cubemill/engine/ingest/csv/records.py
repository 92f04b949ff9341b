"""A CSV parser in Python. It is slower than Arrow's, but strict about quotes, and it knows line numbers."""

import re
from collections.abc import Iterable, Iterator
from functools import cache

from cubemill.engine.errors import InvalidFile

MAX_ROW_BYTES = 4 << 20

Record = list[str | None]
"""None for an empty field without quotes."""


class Quoted(str):
    """A field that stood in quotes."""

    __slots__ = ()


def split_records(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[tuple[int, Record]]:
    """Each record, and the line that it starts on. The lines must keep their ends."""
    numbered = enumerate(lines, first_line)
    for number, line in numbered:
        if len(line) >= MAX_ROW_BYTES:
            raise too_long(number)
        if '"' not in line:
            yield number, [field or None for field in line.rstrip("\r\n").split(delimiter)]
            continue
        while (fields := _split_quoted(line, delimiter, number)) is None:
            line = _continued(line, numbered, number)
        yield number, fields


def is_blank(record: Record) -> bool:
    return not any(record) or (len(record) == 1 and not (record[0] or "").strip())


def too_long(line: int) -> InvalidFile:
    return InvalidFile(
        f"The row on line {line} is longer than the limit of {MAX_ROW_BYTES >> 20} MiB, "
        "or has a quote that is not closed."
    )


def _continued(start: str, numbered: Iterator[tuple[int, str]], number: int) -> str:
    """Add lines up to the next with a quote that may close the field."""
    pieces, size = [start], len(start)
    for _, line in numbered:
        pieces.append(line)
        if (size := size + len(line)) >= MAX_ROW_BYTES:
            raise too_long(number)
        if '"' in line.replace('""', ""):
            return "".join(pieces)
    raise _unclosed(number)


def _split_quoted(line: str, delimiter: str, number: int) -> Record | None:
    """None if the line ends inside quotes."""
    fields: Record = []
    position, pattern = 0, _field_pattern(delimiter)
    while found := pattern.match(line, position):
        quoted, closing, bare, end = found.groups()
        if quoted is not None and not closing:
            return None
        fields.append(Quoted(quoted.replace('""', '"')) if closing else bare or None)
        if end != delimiter:
            return fields
        position = found.end()
    raise _unclosed(number)


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    mark, padding = re.escape(delimiter), "" if delimiter == " " else " *+"
    quoted = rf'{padding}"((?:[^"]++|"")*+)(?:("){padding}|\Z)'
    return re.compile(rf'(?:{quoted}|(?!{padding}")([^{mark}\r\n]*+))({mark}|\r?\n?\Z)')


def _unclosed(line: int) -> InvalidFile:
    return InvalidFile(
        f"The row on line {line} has a quote that is not closed where its field ends. "
        'Inside a quoted field, write each " twice.'
    )
