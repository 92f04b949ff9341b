"""What a request for the rows behind some cells asks for, and what it gets."""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa
from pydantic import Field

from cubemill.engine.cubes.request import MAX_ROWS, Filter
from cubemill.engine.metadata.tables import Column
from cubemill.engine.record import Record


class RowOrder(Record):
    name: str = Field(description="A column of the rows.")
    descending: bool = False


class RowsRequest(Record):
    where: dict[str, Filter] = Field(default={}, description="As in a slice.")
    as_of: date | None = Field(default=None, description="The day that relative ranges count from.")
    order: list[str | RowOrder] = Field(
        default=[], description="NULL comes last. Ties, and the default, follow the order of loading."
    )
    limit: int = Field(default=MAX_ROWS, ge=1, description="Rows in a page, up to the server's limit.")
    cursor: str | None = Field(default=None, description="`next` from the page before.")
    version: int | None = Field(
        default=None, ge=1, description="That of the slice. By default, the cursor's or else the current one."
    )


@dataclass(frozen=True)
class RowsPage:
    columns: tuple[Column, ...]
    rows: pa.Table
    version: int
    next: str | None
