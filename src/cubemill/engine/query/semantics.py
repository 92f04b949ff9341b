"""What a spec says beyond its SQL: its calendar, its measures over time, and its labels."""

import re
from typing import Literal, Self, get_args

from pydantic import Field

from cubemill.engine.record import Record

DateLevel = Literal["year", "quarter", "fiscal_year", "fiscal_quarter", "month", "week", "day"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Kind = Literal[
    "dimension",
    "hierarchy",
    "time",
    "aggregate",
    "distinct_count",
    "per",
    "formula",
    "rolling",
    "to_date",
    "shift",
    "returning",
    "over_time",
]

DATE_LEVELS: tuple[DateLevel, ...] = get_args(DateLevel)

_SPAN = re.compile(r"\s*([0-9]{1,9})\s*(day|week|month|quarter|year)s?\s*", re.IGNORECASE)
_MONTHS_AND_DAYS = {"day": (0, 1), "week": (0, 7), "month": (1, 0), "quarter": (3, 0), "year": (12, 0)}
_MOST_YEARS = 1000


class Time(Record):
    """Adds the levels `year`, `quarter`, `fiscal_year`, `fiscal_quarter`, `month`, `week` and `day`."""

    column: str = Field(
        min_length=1, description="A date or a timestamp, which is taken as UTC if it has no zone."
    )
    zone: str = Field(default="UTC", max_length=255, description="An IANA name. Days start at its midnight.")
    week_start: Weekday = "monday"
    fiscal_year_start: int = Field(default=1, ge=1, le=12, strict=True, description="A month's number.")
    grain: Literal["day", "hour"] = Field(default="day", description="`hour` adds that level.")

    @property
    def level_names(self) -> tuple[str, ...]:
        """From coarse to fine."""
        return (*DATE_LEVELS, "hour") if self.grain == "hour" else DATE_LEVELS

    @property
    def first_weekday(self) -> int:
        """0 for Monday."""
        return get_args(Weekday).index(self.week_start)

    def fixed_by(self, level: str) -> set[str]:
        """A level, and those that have one value in each of its periods. A week may lie in two months."""
        if level in ("day", "hour"):
            return {level, *DATE_LEVELS}
        if level == "month":
            return {each for each in DATE_LEVELS if each not in ("week", "day")}
        fixed = {level, level.replace("quarter", "year")}
        if self.fiscal_year_start == 1 and level != "week":
            return {prefix + each.removeprefix("fiscal_") for each in fixed for prefix in ("", "fiscal_")}
        return fixed


class Span(Record):
    """A length of time in the calendar. One of its parts is 0."""

    months: int = 0
    days: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        found = _SPAN.fullmatch(text)
        if not found or not int(found[1]):
            raise ValueError(
                f"{text[:50]!r} is not a length of time. Give a number above 0 and days, weeks, months, "
                'quarters or years, as in "28 days"'
            )
        months, days = (int(found[1]) * each for each in _MONTHS_AND_DAYS[found[2].lower()])
        if months > 12 * _MOST_YEARS or days > 366 * _MOST_YEARS:
            raise ValueError(f"{text.strip()!r} is over {_MOST_YEARS:,} years")
        return cls(months=months, days=days)


class Step(Record):
    """Replaces a period by another. `first` and `last` keep one of its days that have rows."""

    kind: Literal["rolling", "to_date", "shift", "first", "last"]
    span: Span = Span()
    level: DateLevel | None = None
    """Where `to_date` starts. None is the first row."""


class Term(Record):
    """One of the grouping's aggregates, taken over a window in place of the cell's own period."""

    measure: int
    paths: tuple[tuple[Step, ...], ...]
    """Each leads from the period to a stretch of time, and the window is the union of those."""


class Derived(Record):
    """A measure that only a slice computes."""

    name: str
    type: str
    sql: str
    """Over one cell, like a grouping's output, and over the terms `t0`, `t1`..."""


class Detail(Record):
    """How to show a level or a measure."""

    label: str | None = None
    description: str | None = None
    format: str | None = Field(default=None, description="A spreadsheet's number format, such as `$#,##0`.")
    kind: Kind


class Semantics(Record):
    time: Time | None = None
    """Its levels are the last of the grouping's dimensions."""
    terms: tuple[Term, ...] = ()
    derived: tuple[Derived, ...] = ()
    details: tuple[tuple[str, Detail], ...] = ()
    """By name, in the spec's order."""
