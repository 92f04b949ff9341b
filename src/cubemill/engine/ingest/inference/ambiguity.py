"""Once a whole batch has been seen, settle what single columns left open, or ask."""

from collections.abc import Sequence

from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.inference.text_column import TextColumn
from cubemill.engine.ingest.inference.value_formats import DECIMAL, Convention, Spelling, agreed
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.sql_types import UNKNOWN


def settle(columns: Sequence[TextColumn], files: Sequence[FileReading], expected: Expectations) -> list[str]:
    """Return a note for each choice of spelling."""
    spellings = [(column, spelling) for column in columns if (spelling := column.spelling)]
    notes = []
    for column, spelling in spellings:
        if spelling.is_open:
            others = [other.shown for _, other in spellings if other.convention is spelling.convention]
            way, reason = _choose(column.name, spelling, set(filter(None, others)), files, expected)
            column.choose(way)
            notes.append(
                f"In column {column.name!r}, {shown(spelling.doubt or '')} is read as "
                f"{spelling.meaning(way)}, as {reason}. Set `{spelling.convention.option}` to overrule that."
            )
    typed = [column for column in columns if column.type not in ("VARCHAR", UNKNOWN)]
    among_values = {word for column in typed for word in column.findings.null_words}
    for column in columns:
        column.settle_words(among_values)
    return notes


def _choose(
    name: str, spelling: Spelling, in_file: set[str], files: Sequence[FileReading], expected: Expectations
) -> tuple[str, str]:
    earlier = _earlier_ways(name, spelling.convention, expected)
    if (way := agreed([*in_file, *earlier])) and way in spelling.ways:
        return way, "in the table's earlier batches" if earlier else "in the file's other columns"
    in_json = all(file.format == "json" for file in files)
    if in_json and spelling.convention is DECIMAL and not earlier and "." in (spelling.doubt or ""):
        return ".", "is usual in JSON"
    among_commas = all(file.format == "csv" and file.delimiter in (",", None) for file in files)
    if not in_file and not earlier and (way := spelling.usual_way(among_commas=among_commas)):
        return way, "is usual"
    raise spelling.question(name)


def _earlier_ways(name: str, convention: Convention, expected: Expectations) -> list[str]:
    """Those of the same column, or else of any."""
    own = getattr(expected.notations.of(name), convention.option)
    everywhere = expected.notations.columns.values()
    return list(own or [way for seen in everywhere for way in getattr(seen, convention.option)])
