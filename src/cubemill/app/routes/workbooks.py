"""Write a caller's own table as a workbook. The explorer exports what it shows this way."""

from collections.abc import Iterator
from typing import Annotated, Self

from fastapi import APIRouter, Body, Response
from pydantic import Field, FiniteFloat, model_validator

from cubemill.app import downloads, examples, exports
from cubemill.app.formats import xlsx_rows
from cubemill.app.formats.files import MEDIA_TYPES
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.roles import needs
from cubemill.engine.metadata.tables import Column
from cubemill.engine.number_formats import NumberFormat
from cubemill.engine.query.semantics import Detail
from cubemill.engine.record import Record

router = APIRouter(prefix="/workbooks", tags=["query"])

Text = Annotated[str, Field(max_length=xlsx_rows.MAX_TEXT)]


class WorkbookColumn(Record):
    label: Text
    format: NumberFormat | None = Field(
        default=None, description="Under a format for dates, a text such as `2025-03-01` becomes a date."
    )


class WorkbookRequest(Record):
    columns: list[WorkbookColumn] = Field(min_length=1, max_length=xlsx_rows.MAX_COLUMNS)
    rows: list[list[Text | Annotated[FiniteFloat, Field(strict=True)] | None]] = Field(
        max_length=xlsx_rows.MAX_ROWS
    )
    notes: list[Text] = Field(default=[], max_length=1000, description="The lines of a second sheet.")

    @model_validator(mode="after")
    def _has_a_column_for_each_cell(self) -> Self:
        for position, row in enumerate(self.rows):
            if len(row) > len(self.columns):
                raise ValueError(f"row {position} has more cells than there are columns")
        return self


@router.post(
    "",
    response_class=Response,
    responses={200: {"content": {MEDIA_TYPES["xlsx"]: {}}}},
    openapi_extra=needs("read") | ENFORCES_SCOPE,
)
async def write_workbook(
    request: Annotated[WorkbookRequest, Body(openapi_examples=examples.WORKBOOKS)],
) -> Response:
    """Give these rows back as an Excel workbook. Nothing else is read, and nothing is stored."""
    return await exports.in_thread(lambda: downloads.attached(_chunks(request), "workbook", "xlsx"), "xlsx")


def _chunks(request: WorkbookRequest) -> Iterator[bytes]:
    # Labels may repeat, so the columns go by position.
    details = {
        str(position): Detail(kind="dimension", label=column.label or " ", format=column.format)
        for position, column in enumerate(request.columns)
    }
    columns = [Column(name=name, type="VARCHAR") for name in details]
    return xlsx_rows.table_chunks(request.rows, columns, details, request.notes)
