"""What a user may set on a table."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cubemill.catalog.durations import DurationText
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.metadata.layouts import UnitLimit
from cubemill.engine.record import CheckedRecord, Record


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _as_rows(value: object) -> object:
    return {"rows": value} if type(value) is int else value


Columns = Annotated[tuple[str, ...], BeforeValidator(_listed, json_schema_input_type=str | list[str])]
RowsOrUnitLimit = Annotated[
    UnitLimit | None, BeforeValidator(_as_rows, json_schema_input_type=int | UnitLimit | None)
]
ColumnName = Annotated[str, Field(pattern=r"^[^\x00]+$")]


def _is_none(value: object) -> bool:
    return value is None


class Follow(Record):
    source: str = Field(
        pattern=r"^[^\x00-\x1f]+$",
        description="A folder, an S3 prefix, a Delta table or an Iceberg table, under an import root.",
    )
    every: DurationText = Field(default="1m", description="How often to look for changes.")


class Expect(Record):
    min_rows: int | None = Field(
        default=None, ge=0, strict=True, exclude_if=_is_none, description="Refuse a batch with fewer rows."
    )
    columns: Literal["fixed"] | None = Field(
        default=None, exclude_if=_is_none, description="Refuse a batch that adds a column, or lacks one."
    )
    every: DurationText | None = Field(
        default=None, exclude_if=_is_none, description="The table is late after this long with no change."
    )


class Retain(CheckedRecord):
    column: ColumnName = Field(description="A date or a timestamp.")
    for_: DurationText = Field(alias="for", description="Rows that are older than this are removed.")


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
    sequence_by: ColumnName | None = Field(
        default=None, description="Of the rows with one key, the one that is greatest in this column wins."
    )
    partition_by: Columns = Field(default=(), description="Keep all rows of one such key in one data unit.")
    sort_by: Columns = Field(default=(), description="The order of the rows in a unit.")
    partition_like: str | None = Field(
        default=None,
        pattern=r"^[^\x00]+$",
        description="A table whose key ranges this one is partitioned by.",
    )
    unit_limit: RowsOrUnitLimit = Field(default=None, description="A bare number limits rows.")
    follow: Follow | None = Field(default=None, description="A source that the table is kept equal to.")
    expect: Expect | None = Field(default=None, description="What its batches must be like, and how often.")
    retain: Retain | None = Field(default=None, description="How long its rows are kept.")

    @model_validator(mode="after")
    def _orders_a_key(self) -> Self:
        if self.sequence_by and not self.key:
            raise ValueError("`sequence_by` orders the rows that share a key, so it needs `key`")
        if self.sequence_by and self.sequence_by.lower() in map(str.lower, self.key):
            raise ValueError("`sequence_by` must not be part of `key`: it tells a key's versions apart")
        return self

    @model_validator(mode="after")
    def _describes_a_layout(self) -> Self:
        if (self.sort_by or self.unit_limit) and not (self.partition_by or self.partition_like):
            raise ValueError(
                "`sort_by` and `unit_limit` shape units, so set `partition_by` or `partition_like` too"
            )
        if self.unit_limit and self.unit_limit.groups and not self.sort_by:
            raise ValueError("a limit on `groups` counts the values of `sort_by`, so set that too")
        return self
