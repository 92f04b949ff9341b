"""Sniff a CSV file's dialect from its first lines: the delimiter, the header and the style of quoting."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.csv.records import Quoted, Record, is_blank, split_records
from cubemill.engine.ingest.errors import AmbiguousFile
from cubemill.engine.ingest.text.headers import Header, Row, find_header, is_value

NO_DELIMITER = "\x1f"
"""Stands in for a delimiter in a file of one column."""

_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
_SEP_LINE = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t|]*\s*', re.IGNORECASE | re.ASCII)
_NUMBER_WITH_COMMAS = re.compile(r"-?[\d.]*\d(,\d+)?|-?\d{1,3}(,\d{3})+(\.\d+)?")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Header
    lines_above_data: int
    padded: bool
    """Spaces follow each delimiter, and are no part of the values."""
    quotes_all: bool
    """Even numbers have quotes, so `""` is how NULL is written."""
    quotes_text: bool
    """All text has quotes, as R writes it, so `NA` is NULL without them and text with them."""


def find_dialect(lines: Sequence[str], expected: Expectations) -> Dialect:
    hint = _SEP_LINE.fullmatch(lines[0]) if lines and lines[0].isascii() else None
    # With a chosen header, the lines above it need not even be CSV.
    skipped = max(bool(hint), (expected.options.header_row or 1) - 1)
    body = lines[skipped:]
    delimiter = expected.options.delimiter or (hint[1] if hint else _find_delimiter(body, expected))
    records, fault = _leading_records(body, delimiter, skipped + 1)
    if fault and not records:
        raise InvalidFile(f"{fault} If that line is a title, set `header_row`.")
    rows = [Row(line, [(field or "").strip() for field in fields]) for line, fields in records]
    if expected.options.header_row and not rows:
        raise InvalidFile(
            f"`header_row` is {expected.options.header_row}, but the file ends before that line."
        )
    header = find_header(rows, expected, "line")
    names = next((fields for line, fields in records if line == header.row), [])
    last_above = next((fields for line, fields in records if line == header.last_skipped), [])
    breaks_within = sum(len(re.findall(r"\r\n?|\n", field or "")) for field in last_above)
    data = [fields for line, fields in records if line > header.last_skipped and not is_blank(fields)]
    fields = [field for record in data for field in record]
    bare = [field for field in fields if not isinstance(field, Quoted)]
    quoted_header = bool(names) and all(isinstance(name, Quoted) for name in names)
    quotes_all = (
        quoted_header and not bare and any(_NUMBER_WITH_COMMAS.fullmatch(field or "") for field in fields)
    )
    return Dialect(
        delimiter,
        header,
        lines_above_data=max(header.last_skipped + breaks_within, skipped),
        padded=_is_padded([names, *data]),
        quotes_all=quotes_all,
        quotes_text=quoted_header
        and not quotes_all
        and all(field in (None, "NA", "NaN", "Inf", "-Inf") or is_value(field or "") for field in bare),
    )


def _leading_records(
    lines: Sequence[str], delimiter: str, first_line: int = 1
) -> tuple[list[tuple[int, Record]], InvalidFile | None]:
    """The records up to the first fault, which may only be that the lines end inside a field."""
    records: list[tuple[int, Record]] = []
    try:
        records.extend(split_records(lines, delimiter, first_line))
    except InvalidFile as fault:
        return records, fault
    return records, None


def _find_delimiter(lines: Sequence[str], expected: Expectations) -> str:
    """Choose the delimiter that splits the most records into the same number of fields."""
    tables = {
        delimiter: [fields for _, fields in _leading_records(lines, delimiter)[0] if not is_blank(fields)]
        for delimiter in _NAMES
        if any(delimiter in line for line in lines)
    }
    if expected.options.header_row:
        tables = {
            delimiter: records for delimiter, records in tables.items() if records and len(records[0]) > 1
        }
    scores = {
        delimiter: score
        for delimiter, records in tables.items()
        if (score := _score(records, delimiter, expected))
    }
    if not scores or _is_one_column(lines, expected):
        return NO_DELIMITER
    leaders = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(leaders) == 1 or "\t" in leaders:
        return "\t" if "\t" in leaders else leaders[0]
    meanings = {_NAMES[delimiter]: f"{len(tables[delimiter][-1])} columns" for delimiter in leaders}
    raise AmbiguousFile("More than one mark could separate the fields.", "delimiter", meanings)


def _score(
    records: Sequence[Record], delimiter: str, expected: Expectations
) -> tuple[int, int, bool, float] | None:
    """Rank a delimiter by known names in the header, then records of equal width, then clean fields.

    Values hold commas far more often than tabs, so tabs win a tie unless they only pad another delimiter.
    """
    widths = Counter(len(fields) for fields in records if len(fields) > 1)
    if not widths:
        return None
    width, count = widths.most_common(1)[0]
    if len(records[0]) == 1 and 2 * count < len(records) - 10 * (count > 1):
        return None
    regular = [fields for fields in records if len(fields) == width]
    known = sum(expected.knows(name or "") for name in regular[0]) if expected.names else 0
    plain = sum(bool(re.fullmatch(r"[^,;|]*|-?[\d.]+,\d+", field or "")) for field in regular[-1])
    is_tab = delimiter == "\t" and not (regular[0][0] or "").endswith(tuple(_NAMES))
    return known, count, is_tab, plain / width


def _is_one_column(lines: Sequence[str], expected: Expectations) -> bool:
    """Whether the first line is one name, and any marks below it belong to the values."""
    first, *rest = [text for line in lines if (text := line.strip())] or [""]
    if any(delimiter in first for delimiter in _NAMES):
        return False
    if len(expected.names) == 1 and expected.knows(first.strip('"')):
        return True
    return all(_NUMBER_WITH_COMMAS.fullmatch(line) for line in rest)


def _is_padded(records: Sequence[Record]) -> bool:
    later = [field for fields in records for field in fields[1:] if field and not isinstance(field, Quoted)]
    return bool(later) and all(field.startswith(" ") for field in later)
