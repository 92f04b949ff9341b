"""Resolve what a column's own values left ambiguous, once the whole batch has been read.

`03/04/2025` may be in March or in April. The file's other columns or the table's earlier batches may tell
which. If nothing does, `AmbiguousFile` asks the user.
"""

from collections.abc import Mapping, Sequence
from datetime import date

from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import AmbiguousFile, shown
from cubemill.engine.ingest.inference.dates import YEAR_CUTOFF
from cubemill.engine.ingest.inference.text_column import TextColumn
from cubemill.engine.ingest.inference.value_formats import (
    DECIMAL,
    FormatCandidates,
    FormatOption,
    agreed,
    describe_day,
)
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.sql_types import UNKNOWN


def resolve_ambiguities(
    columns: Sequence[TextColumn], files: Sequence[FileReading], expected: Expectations
) -> list[str]:
    """Choose each column's format and null words. Return a note for each format that was chosen."""
    column_formats = [(column, formats) for column in columns if (formats := column.formats)]
    by_type = {column.name: column.mark_by_type for column in columns}
    notes = []
    for column, formats in column_formats:
        if formats.is_ambiguous:
            others = [
                other.shown
                for _, other in column_formats
                if other.format_option.option == formats.format_option.option
            ]
            in_file = set(filter(None, others))
            choice = _by_evidence(column.name, formats, in_file, files, expected)
            choice = choice or _by_declared_types(column.name, formats, by_type, files)
            if not choice:
                raise formats.question(column.name)
            candidate, reason = choice
            column.choose(candidate)
            notes.append(
                f"In column {column.name!r}, {shown(formats.ambiguous_value or '')} is read as "
                f"{formats.meaning(candidate)}, as {reason}. "
                f"Set `{formats.format_option.option}` to overrule that."
            )
    for column, _ in column_formats:
        _check_century(column)
    if _among_commas(files):
        notes += _lone_comma(columns, expected)
    typed = [column for column in columns if column.type not in ("VARCHAR", UNKNOWN)]
    among_values = {word for column in typed for word in column.findings.null_words}
    for column in columns:
        column.resolve_null_words(among_values)
    return notes


def _check_century(column: TextColumn) -> None:
    if far := column.findings.far_ahead:
        value, iso = far
        meanings = {
            str(date.today().year): describe_day(f"{int(iso[:4]) - 100}{iso[4:]}"),
            str(YEAR_CUTOFF): describe_day(iso),
        }
        doubt = f"Column {column.name!r} has {shown(value)}, whose century is unknown."
        raise AmbiguousFile(doubt, "year_cutoff", meanings, column.name, value)


def _lone_comma(columns: Sequence[TextColumn], expected: Expectations) -> list[str]:
    """Between commas, one column alone with a decimal comma may as well hold short lists."""
    found = [
        (column.name, value) for column in columns if column.formats and (value := column.findings.with_comma)
    ]
    if len(found) != 1:
        return []
    name, value = found[0]
    if expected.options.notation(name).decimal or expected.declared_type(name) or expected.knows(name):
        return []
    return [
        f"In column {name!r}, {shown(value)} is read as {value.replace(',', '.')}. "
        "If it is a list, declare the column as VARCHAR before the table's first batch."
    ]


def _by_evidence(
    name: str,
    formats: FormatCandidates,
    in_file: set[str],
    files: Sequence[FileReading],
    expected: Expectations,
) -> tuple[str, str] | None:
    """The format that other values show or that is usual, and the reason for it."""
    earlier = _earlier_formats(name, formats.format_option, expected)
    if (candidate := agreed([*in_file, *earlier])) and candidate in formats.candidates:
        return candidate, "in the table's earlier batches" if earlier else "in the file's other columns"
    in_json = all(file.format == "json" for file in files)
    if (
        in_json
        and formats.format_option is DECIMAL
        and not earlier
        and "." in (formats.ambiguous_value or "")
    ):
        return ".", "is usual in JSON"
    if not in_file and not earlier and (candidate := formats.usual_format(among_commas=_among_commas(files))):
        return candidate, "is usual"
    return None


def _by_declared_types(
    name: str, formats: FormatCandidates, by_type: Mapping[str, str | None], files: Sequence[FileReading]
) -> tuple[str, str] | None:
    """The decimal mark that the declared types suggest, and the reason for it.

    This is the weakest sign, so between commas and in JSON it never makes a point separate thousands.
    """
    if formats.format_option is not DECIMAL:
        return None
    own = by_type[name]
    if "." in (formats.ambiguous_value or "") and (
        _among_commas(files) or all(file.format == "json" for file in files)
    ):
        return (".", "is usual") if own else None
    if own:
        return own, "fits its declared type"
    return (",", "in the file's other columns") if "," in by_type.values() else None


def _among_commas(files: Sequence[FileReading]) -> bool:
    return all(file.format == "csv" and file.delimiter in (",", None) for file in files)


def _earlier_formats(name: str, format_option: FormatOption, expected: Expectations) -> list[str]:
    """The formats that earlier batches had in this column, or else in any column."""
    own = getattr(expected.notations.of(name), format_option.option)
    everywhere = expected.notations.columns.values()
    return list(
        own or [candidate for seen in everywhere for candidate in getattr(seen, format_option.option)]
    )
