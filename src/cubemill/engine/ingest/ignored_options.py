"""Warn about reading options that have no effect on a batch, since their sender expects one."""

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.options import Notation
from cubemill.engine.ingest.report import FileReading, FormatName

_OF_VALUES = tuple(Notation.model_fields)
_OF_SHEETS = ("sheet", "sheets", "sheet_column")
_OF_ROWS = ("header_row", "skip_rows", "skip_footer", "totals", "repeated_headers")
_IGNORED: dict[FormatName, tuple[str, tuple[str, ...]]] = {
    "csv": ("CSV", _OF_SHEETS),
    "json": ("JSON", ("delimiter", *_OF_SHEETS, *_OF_ROWS)),
    "xlsx": ("xlsx", ("encoding", "delimiter")),
    "parquet": ("Parquet", (*_OF_VALUES, "encoding", "delimiter", *_OF_SHEETS, *_OF_ROWS)),
    "arrow": ("Arrow", (*_OF_VALUES, "encoding", "delimiter", *_OF_SHEETS, *_OF_ROWS)),
}


def ignored_options(
    expected: Expectations, files: Sequence[FileReading], columns: Sequence[str]
) -> Iterator[str]:
    """Yield a note for each option that the files' formats do not use, or that names no column."""
    options = expected.options
    given = {
        option
        for each in (options, *options.columns.values())
        for option, value in each
        if value not in (None, ())
    }
    for label, unused in (_IGNORED[name] for name in dict.fromkeys(file.format for file in files)):
        for option in filter(given.__contains__, unused):
            yield f"`{option}` is ignored, because it does not apply to {label}."
    names = [*columns, *expected.names]
    known = {name.lower() for name in names}
    for setting, entries in (
        ("`columns`", options.columns),
        ("The table's `types`", expected.declared_names),
    ):
        for name in entries:
            if name.strip().lower() not in known:
                yield f"{setting} names {shown(name)}, but there is no such column.{suggestion(name, names)}"


def suggestion(name: str, names: Collection[str]) -> str:
    """A sentence that offers the nearest of `names`, after a space. Empty if none is near."""
    by_lower_case = {each.lower(): each for each in names}
    nearest = get_close_matches(name.lower()[:200], by_lower_case, n=1)
    return f" Did you mean {shown(by_lower_case[nearest[0]])}?" if nearest else ""
