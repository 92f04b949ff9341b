"""What a slice asks for, and what it gets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Literal, Self

import pyarrow as pa
from pydantic import ConfigDict, Field, StrictBool, StrictFloat, StrictInt, StrictStr, model_validator

from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.semantics import Detail
from cubemill.engine.query.spec.model import Name, SliceMeasure
from cubemill.engine.record import Record

MAX_ROWS = 10_000
MAX_TOTALS = 64
MAX_DEFINED = 100

Value = StrictBool | StrictInt | StrictFloat | StrictStr
Source = Literal["cells", "state", "index", "rows"]
Totals = Literal["grand", "rollup", "cube"] | Annotated[list[list[str]], Field(max_length=MAX_TOTALS)]


class Range(Record):
    """Bounds on a dimension or a measure. NULL is in no range."""

    gte: Value | None = None
    gt: Value | None = None
    lte: Value | None = None
    lt: Value | None = None

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if all(bound is None for bound in (self.gte, self.gt, self.lte, self.lt)):
            raise ValueError("a range needs at least one of gte, gt, lte and lt")
        return self


Values = Annotated[list[Value | None], Field(max_length=MAX_ROWS)]


class Except(Record):
    """Every value but these. NULL passes unless it is listed."""

    model_config = ConfigDict(serialize_by_alias=True)

    values: Values = Field(alias="not")


class Search(Record):
    contains: str = Field(max_length=1000, description="A part of the value as text, whatever its case.")


class Last(Record):
    """On a time level: the days that end on `as_of`."""

    last: str = Field(description="A length of time, such as `30 days`.")


class This(Record):
    """On a time level: the days from the start of a period to `as_of`."""

    this: str = Field(description="A time level other than `hour`, such as `month`.")


Filter = Value | Values | Range | Except | Search | Last | This | None


class Order(Record):
    name: str = Field(description="A dimension in `by`, or a measure of the slice.")
    descending: bool = False


class Top(Record):
    """Keep the values of the first dimension in `by` that rank highest. Totals still count the others."""

    count: int = Field(ge=1, le=MAX_ROWS)
    measure: str = Field(description="A measure of the slice. Each value ranks by its own total of it.")
    descending: bool = Field(default=True, description="False keeps the lowest.")
    where: dict[str, Value | None] = Field(
        default={},
        description="A value for some of the other dimensions in `by`: rank by that cell instead. "
        "Ties, and values with no such cell, follow their totals.",
    )
    share: bool = Field(default=False, description="Rank by that cell's share of the value's own total.")


class SliceRequest(Record):
    by: list[str] = Field(default=[], description="The dimensions to keep. The others are rolled up.")
    where: dict[str, Filter] = Field(
        default={},
        description="For each dimension: a value, null, a list of these, a range, `not` or `contains`. "
        "For a time level, also `last` or `this`.",
    )
    as_of: date | None = Field(
        default=None,
        description="Where `last` and `this` end. By default, today in the cube's zone.",
    )
    define: dict[Name, SliceMeasure] = Field(
        default={},
        max_length=MAX_DEFINED,
        description="Time measures and formulas, for this slice alone.",
    )
    measures: list[str] | None = Field(default=None, description="By default, the cube's and those defined.")
    having: dict[str, Range] = Field(default={}, description="Ranges by measure, which each row must be in.")
    fill: bool = Field(default=False, description="List the periods that have no rows too.")
    totals: Totals | None = Field(
        default=None,
        description="Add the grand total; subtotals for each prefix of `by` too; or for each subset. "
        "Or list the subsets. A last column, `grouping_id`, then tells a total from a NULL.",
    )
    top: Top | None = None
    order: list[str | Order] = Field(default=[], description="Ties, and the default, follow `by`.")
    limit: int = Field(default=MAX_ROWS, ge=1, description="Rows in a page, up to the server's limit.")
    cursor: str | None = Field(default=None, description="`next` from the page before.")


@dataclass(frozen=True)
class Slice:
    columns: tuple[Column, ...]
    rows: pa.Table
    answered_from: Source
    """The costliest source that any row needed."""
    next: str | None
    details: Mapping[str, Detail] = field(default_factory=dict)
    """By name, for the cube's levels and measures and for those that the slice defines."""
