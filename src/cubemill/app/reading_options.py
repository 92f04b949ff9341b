"""The query parameters that say how to read a file."""

import json
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Annotated

from fastapi import HTTPException, Query
from pydantic import ValidationError

from cubemill.app.validation_messages import describe_faults
from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.ignored_options import suggestion
from cubemill.engine.ingest.options import DateOrder, ReadingOptions, SkipOrKeep
from cubemill.engine.ingest.report import Reading
from cubemill.engine.ingest.rows import MAX_NOTES

_COLUMNS = (
    "JSON with `type`, `decimal`, `date_order`, `year_cutoff` or `nulls` by column: "
    '`{"zip": {"type": "VARCHAR"}}`.'
)


def _query(option: str, in_a_url: str = "") -> object:
    """The query parameter for an option, with the model's description and what a URL adds to it."""
    return Query(description=f"{ReadingOptions.model_fields[option].description} {in_a_url}".strip())


async def reading_options(
    encoding: Annotated[str | None, _query("encoding")] = None,
    delimiter: Annotated[str | None, _query("delimiter")] = None,
    sheet: Annotated[str | None, _query("sheet")] = None,
    sheets: Annotated[list[str] | None, _query("sheets", "Repeat it for each sheet.")] = None,
    sheet_column: Annotated[str | None, _query("sheet_column")] = None,
    header_row: Annotated[int | None, _query("header_row")] = None,
    skip_rows: Annotated[int | None, _query("skip_rows")] = None,
    skip_footer: Annotated[int | None, _query("skip_footer")] = None,
    totals: Annotated[SkipOrKeep | None, _query("totals")] = None,
    repeated_headers: Annotated[SkipOrKeep | None, _query("repeated_headers")] = None,
    decimal: Annotated[str | None, _query("decimal")] = None,
    date_order: Annotated[DateOrder | None, _query("date_order")] = None,
    year_cutoff: Annotated[int | None, _query("year_cutoff")] = None,
    nulls: Annotated[
        list[str] | None, _query("nulls", "Repeat it for each word, or leave it empty for the empty list.")
    ] = None,
    columns: Annotated[str | None, _query("columns", f"Write it as {_COLUMNS}")] = None,
) -> ReadingOptions:
    given: dict[str, object] = {
        "encoding": encoding,
        "delimiter": delimiter,
        "sheet": sheet,
        "sheets": sheets,
        "sheet_column": sheet_column,
        "header_row": header_row,
        "skip_rows": skip_rows,
        "skip_footer": skip_footer,
        "totals": totals,
        "repeated_headers": repeated_headers,
        "year_cutoff": year_cutoff,
        "decimal": decimal,
        "date_order": date_order,
        "nulls": nulls,
        "columns": columns,
    }
    try:
        return parse_options(given)
    except ValueError as error:
        raise HTTPException(422, str(error)) from None


def with_unknown_parameters(reading: Reading, given: Iterable[str], others: Sequence[str]) -> Reading:
    """Add a note for each query parameter that is not a reading option, nor among `others`."""
    known = (*ReadingOptions.model_fields, *others)
    notes = [
        f"The query parameter {shown(name)} is unknown, and is ignored.{suggestion(name, known)}"
        for name in islice((name for name in given if name not in known), MAX_NOTES)
    ]
    return reading.model_copy(update={"notes": (*notes, *reading.notes)})


def parse_options(given: dict[str, object]) -> ReadingOptions:
    """`columns` comes as JSON text. Raises a `ValueError` that is fit to show."""
    try:
        columns = json.loads(str(given.get("columns") or "{}"))
    except (ValueError, RecursionError):
        raise ValueError(f"`columns` is not valid. It must be {_COLUMNS}") from None
    try:
        # Going through JSON refuses text that is not valid Unicode.
        return ReadingOptions.model_validate_json(json.dumps(given | {"columns": columns}))
    except ValidationError as error:
        raise ValueError(
            describe_faults(error.errors()) if error.errors()[0]["loc"] else f"`columns` must be {_COLUMNS}"
        ) from None
