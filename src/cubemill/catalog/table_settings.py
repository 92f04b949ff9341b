"""What a user may set on a table."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.metadata.layouts import UnitLimit
from cubemill.engine.record import Record


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _as_rows(value: object) -> object:
    return {"rows": value} if type(value) is int else value


Columns = Annotated[tuple[str, ...], BeforeValidator(_listed, json_schema_input_type=str | list[str])]
RowsOrUnitLimit = Annotated[
    UnitLimit | None, BeforeValidator(_as_rows, json_schema_input_type=int | UnitLimit | None)
]


class TableSettings(Record):
    types: dict[str, str] = Field(
        default={}, description="By column, the SQL type that later batches are read as."
    )
    reading: ReadingOptions = Field(
        default=ReadingOptions(), description="How to read later batches, unless a load says otherwise."
    )
    key: Columns = Field(
        default=(),
        description="A row replaces earlier rows with the same key, or removes them if `_deleted` is true.",
    )
    partition_by: Columns = Field(default=(), description="Keep all rows of one such key in one data unit.")
    sort_by: Columns = Field(default=(), description="The order of the rows in a unit.")
    partition_like: str | None = Field(
        default=None,
        pattern=r"^[^\x00]+$",
        description="A table whose key ranges this one is partitioned by.",
    )
    unit_limit: RowsOrUnitLimit = Field(default=None, description="A bare number limits rows.")

    @model_validator(mode="after")
    def _describes_a_layout(self) -> Self:
        if (self.sort_by or self.unit_limit) and not (self.partition_by or self.partition_like):
            raise ValueError(
                "`sort_by` and `unit_limit` shape units, so set `partition_by` or `partition_like` too"
            )
        if self.unit_limit and self.unit_limit.groups and not self.sort_by:
            raise ValueError("a limit on `groups` counts the values of `sort_by`, so set that too")
        return self
