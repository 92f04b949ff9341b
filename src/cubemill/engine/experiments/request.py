"""The request for an experiment report."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from cubemill.engine.query.spec.model import Name
from cubemill.engine.record import Record

Share = Annotated[float, Field(gt=0, le=1e9)]


class _TableColumns(Record):
    """A table, and what its columns are called."""

    table: Name
    member: Name = "member"


class Metrics(_TableColumns):
    date: Name = "date"
    metric: Name = "metric"
    value: Name = "value"


class Assignments(_TableColumns):
    experiment: Name = "experiment"
    variant: Name = "variant"
    segment: Name | None = Field(default=None, description="By default `segment`, if there is such a column.")
    date: Name = "date"


class Members(_TableColumns):
    dimensions: list[Name] = Field(min_length=1, max_length=8, description="Each splits the results in turn.")


class DateRange(Record):
    """Both days are included. A missing one leaves that end open."""

    name: Name | None = None
    start: date | None = None
    end: date | None = None

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError("the range ends before it starts")
        return self

    @property
    def label(self) -> str:
        return self.name or (f"{self.start or ''}..{self.end or ''}" if self.start or self.end else "all")


class ExperimentRequest(Record):
    metrics: Name | Metrics = Field(
        description="A table's name is enough if its columns have the default names."
    )
    assignments: Name | Assignments
    control: Name = Field(description="The variant that the others are compared with.")
    ranges: list[DateRange] = Field(default=[DateRange()], min_length=1, max_length=32)
    members: Members | None = None
    experiments: Annotated[list[Name], Field(min_length=1, max_length=1000)] | None = Field(
        default=None, description="By default, all of them."
    )
    allocation: dict[Name, Annotated[dict[Name, Share], Field(min_length=1)]] = Field(
        default={},
        description="By experiment, each variant's planned share. By default the shares are equal.",
    )
    confidence: float = Field(default=0.95, gt=0, lt=1)

    @model_validator(mode="after")
    def _ranges_differ(self) -> Self:
        if len({period.label for period in self.ranges}) < len(self.ranges):
            raise ValueError("two ranges have the same name")
        return self
