"""The request for an experiment report."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cubemill.engine.query.spec.model import Name
from cubemill.engine.record import Record

Share = Annotated[float, Field(gt=0, le=1e9)]
Combination = Annotated[list[Name], Field(min_length=1, max_length=4)]
Correction = Literal["holm", "bh"]

MAX_DEFINITIONS = 64
"""Counting each once for each listed range, since each of those is a set of the job's aggregates."""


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
    dimensions: list[Name | Combination] = Field(
        min_length=1,
        max_length=8,
        description="Each splits the results in turn. A list splits them by all of its columns at once.",
    )


class RangeTable(Record):
    """A table with a row for each range of each experiment, and what its columns are called."""

    table: Name
    experiment: Name = "experiment"
    start: Name = "start"
    end: Name = "end"
    name: Name | None = Field(default=None, description="By default `name`, if there is such a column.")


class MetricDefinition(Record):
    """A metric that is computed from each member's totals of one or two in the table."""

    of: Name
    over: Name | None = Field(default=None, description="The denominator of a ratio of sums.")
    any: bool = Field(default=False, description="Count 1 for a total above zero, and otherwise 0.")
    cap: float | None = Field(default=None, gt=0, le=1, description="Cut totals at this quantile.")
    cuped: str | None = Field(
        default=None,
        pattern=r"^[1-9][0-9]{0,3} days?$",
        description="Adjust by the member's total in this many days before their assignment.",
        examples=["14 days"],
    )

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.any and self.cap:
            raise ValueError("`any` gives only 0 or 1, which leaves `cap` nothing to cut")
        return self

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.of, self.over) if self.over else (self.of,)

    @property
    def days_before(self) -> int:
        return int(self.cuped.split()[0]) if self.cuped else 0

    @property
    def variables(self) -> int:
        """How many figures a member has: a total of each source, and then each one's covariate."""
        return len(self.sources) * (2 if self.cuped else 1)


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
    control: Name | Annotated[dict[Name, Name], Field(min_length=1)] = Field(
        description="The variant that the others are compared with, or that variant by experiment."
    )
    ranges: Annotated[list[DateRange], Field(min_length=1, max_length=32)] | RangeTable = [DateRange()]
    members: Members | None = None
    experiments: Annotated[list[Name], Field(min_length=1, max_length=1000)] | None = Field(
        default=None, description="By default, all of them."
    )
    allocation: dict[Name, Annotated[dict[Name, Share], Field(min_length=1)]] = Field(
        default={},
        description="By experiment, each variant's planned share. By default the shares are equal.",
    )
    confidence: float = Field(default=0.95, gt=0, lt=1)
    define: dict[Name, MetricDefinition] = Field(
        default={}, description="More metrics, by name. One replaces the table's metric of the same name."
    )
    only: Annotated[list[Name], Field(min_length=1, max_length=1000)] | None = Field(
        default=None, description="The metrics to report. By default, all of them."
    )
    correction: Correction | None = Field(
        default=None, description="Holm's, or Benjamini and Hochberg's. Adds `adjusted_p_value`."
    )
    sequential: bool = Field(default=False, description="Adds `sequential_interval`.")

    @model_validator(mode="after")
    def _ranges_fit(self) -> Self:
        listed = self.listed_ranges
        if len({period.label for period in listed}) < len(listed):
            raise ValueError("two ranges have the same name")
        if len(self.definitions) * max(len(listed), 1) > MAX_DEFINITIONS:
            raise ValueError(
                f"the defined metrics times the listed ranges are over {MAX_DEFINITIONS}. "
                "Define fewer, or put the ranges in a table"
            )
        return self

    @property
    def listed_ranges(self) -> list[DateRange]:
        return [] if isinstance(self.ranges, RangeTable) else self.ranges

    @property
    def definitions(self) -> dict[str, MetricDefinition]:
        """Those that are reported."""
        return {name: each for name, each in self.define.items() if not self.only or name in self.only}

    @property
    def splits(self) -> list[list[str]]:
        """The member dimensions of each drill-down."""
        dimensions = self.members.dimensions if self.members else []
        return [[each] if isinstance(each, str) else each for each in dimensions]

    @property
    def table_names(self) -> list[str]:
        named = self.metrics, self.assignments, self.members, self.ranges
        tables = (each for each in named if each is not None and not isinstance(each, list))
        return [each if isinstance(each, str) else each.table for each in tables]

    def control_of(self, experiment: str) -> str | None:
        return self.control if isinstance(self.control, str) else self.control.get(experiment)
