"""Bind a slice's `where`: its names, its values and its relative ranges."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from cubemill.engine.cubes.filters import condition
from cubemill.engine.cubes.names import known_names
from cubemill.engine.cubes.request import Except, Filter, Last, Range, Search, This
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.time import calendar
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.query.semantics import DATE_LEVELS, Span, Time


def bind_where(where: Mapping[str, Filter], as_of: date | None, cube: Cube) -> dict[int, Condition]:
    """Give a condition for each filtered dimension, by its position.

    A relative range is a range of days, on whichever time level it is written.
    """
    conditions: dict[int, Condition] = {}
    time, levels, first_days = cube.semantics.time, cube.time_levels, []
    names = known_names("where", "dimension", list(where), cube.dimensions)
    for name, wanted in zip(names, where.values(), strict=True):
        if time and name in levels and isinstance(wanted, Last | This):
            as_of = as_of or calendar.today(time.zone)
            first_days.append(_first_day(f"where.{name}", wanted, calendar.day_of(as_of), time))
        else:
            position = cube.dimensions.index(name)
            column = Column(name=name, type=cube.grouping.dimensions[position].type)
            conditions[position] = condition(column, wanted)
            if time and name in levels and name != "hour" and not isinstance(wanted, Range | Search):
                _check_first_days(column, wanted.values if isinstance(wanted, Except) else wanted, time)
    if as_of and first_days:
        first, last = max(*first_days, calendar.FIRST_DAY), calendar.day_of(as_of)
        conditions[levels["day"]] = _within(first, last, conditions.get(levels["day"]))
    return conditions


def _check_first_days(level: Column, listed: Filter, time: Time) -> None:
    """Any other day would silently match nothing."""
    days = np.array([day for day, _ in condition(level, listed).intervals or ()], np.int64)
    starts = calendar.period_starts(days, level.name, time)
    for day, start in zip(days.tolist(), starts.tolist(), strict=True):
        if calendar.FIRST_DAY <= start < day <= calendar.LAST_DAY:
            raise InvalidRequest(
                f"where.{level.name}: A {level.name} goes by its first day, which for "
                f"{calendar.date_of(day)} is {calendar.date_of(start)}."
            )


def _first_day(field: str, wanted: Last | This, as_of: int, time: Time) -> int:
    if isinstance(wanted, This):
        if wanted.this not in DATE_LEVELS:
            raise InvalidRequest(f"{field}.this: {unknown('period', wanted.this[:50], DATE_LEVELS)}")
        return int(calendar.period_starts(np.array([as_of]), wanted.this, time)[0])
    try:
        span = Span.parse(wanted.last)
    except ValueError as error:
        raise InvalidRequest(f"{field}.last: {error}.") from None
    return int(calendar.moved_back(np.array([as_of + 1]), span)[0])


def _within(first: int, last: int, other: Condition | None) -> Condition:
    """The days from `first` to `last` that also pass `other`."""
    tests = (f">= DATE '{calendar.date_of(first)}'", f"<= DATE '{calendar.date_of(last)}'")
    intervals: tuple[tuple[int, int], ...] = ((first, last),)
    if other and other.intervals is not None:
        cut = ((max(low, first), min(high, last)) for low, high in other.intervals)
        intervals = tuple((low, high) for low, high in cut if low <= high)
    days = Condition(type="DATE", tests=tests, joined_by="AND", passes_null=False, intervals=intervals)
    return days.model_copy(update={"also": (other,)}) if other else days
