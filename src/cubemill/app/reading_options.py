"""The query parameters that say how to read a file."""

import json
from typing import Annotated

from fastapi import HTTPException, Query
from pydantic import ValidationError

from cubemill.app.problems import describe_faults
from cubemill.engine.ingest.options import DateOrder, ReadingOptions

_COLUMNS = 'JSON with `type`, `decimal`, `date_order` or `nulls` by column: `{"zip": {"type": "VARCHAR"}}`.'


async def reading_options(
    encoding: Annotated[str | None, Query(description="Such as windows-1252.")] = None,
    delimiter: Annotated[
        str | None, Query(description="A mark, or comma, semicolon, tab, pipe or space.")
    ] = None,
    sheet: Annotated[str | None, Query(description="The name of a workbook's sheet.")] = None,
    header_row: Annotated[int | None, Query(description="Counts from 1. 0 if there is no header.")] = None,
    skip_rows: Annotated[
        int | None, Query(description="How many rows below the header are not data.")
    ] = None,
    skip_footer: Annotated[int | None, Query(description="How many rows at the end are not data.")] = None,
    decimal: Annotated[str | None, Query(description="The decimal mark, or point or comma.")] = None,
    date_order: Annotated[DateOrder | None, Query(description="Of a date such as 03/04/2025.")] = None,
    nulls: Annotated[
        list[str] | None,
        Query(description="A word that means NULL, in text too. Repeatable. Empty for none."),
    ] = None,
    columns: Annotated[str | None, Query(description=_COLUMNS)] = None,
) -> ReadingOptions:
    given: dict[str, object] = {
        "encoding": encoding,
        "delimiter": delimiter,
        "sheet": sheet,
        "header_row": header_row,
        "skip_rows": skip_rows,
        "skip_footer": skip_footer,
        "decimal": decimal,
        "date_order": date_order,
        "nulls": nulls,
        "columns": columns,
    }
    try:
        return parse_options(given)
    except ValueError as error:
        raise HTTPException(422, str(error)) from None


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
