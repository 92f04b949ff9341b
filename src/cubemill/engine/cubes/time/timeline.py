"""The time that passes a slice's filters, divided into its cells' periods."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.time import calendar
from cubemill.engine.cubes.time.axis import MICROSECONDS_IN_A_DAY, Axis
from cubemill.engine.cubes.time.periods import Periods
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.conditions import GREATEST, LEAST, Condition
from cubemill.engine.query.semantics import Step

_LONGEST_PERIOD = 366


class Timeline:
    def __init__(self, axis: Axis, conditions: Mapping[str, Condition], days: Array, *, fill: bool) -> None:
        """`conditions` are by time level. `days` are those that have rows in the cube, in order."""
        self._axis, self._days_with_rows = axis, days
        self._starts, self._stops = axis.points(*self._range(conditions, fill))
        self._days = axis.days_of(self._starts)
        for level, condition in conditions.items():
            passing = condition.passes(self.values(level, np.arange(len(self._starts))))
            self._starts, self._stops, self._days = (
                each[passing] for each in (self._starts, self._stops, self._days)
            )

    def values(self, level: str, points: Array) -> pa.Array:
        """A level's value at some of the points."""
        if level == "hour":
            return pa.array(self._starts[points], duck.arrow_type("TIMESTAMP WITH TIME ZONE"))
        starts = calendar.period_starts(self._days[points], level, self._axis.time)
        return pa.array(starts.astype(np.int32), pa.date32())

    def divided_by(self, levels: Sequence[str]) -> tuple[Array, Periods]:
        """Each period's first point, and the periods, which stop at the last day that has rows."""
        is_first = np.arange(len(self._starts)) == 0
        for level in levels:
            own = (
                self._starts
                if level == "hour"
                else calendar.period_starts(self._days, level, self._axis.time)
            )
            is_first[1:] |= own[1:] != own[:-1]
        past = (
            int(self._days.searchsorted(self._days_with_rows[-1], "right"))
            if len(self._days_with_rows)
            else 0
        )
        owners, starts, stops = np.cumsum(is_first[:past]) - 1, self._starts[:past], self._stops[:past]
        opens = is_first[:past] | (starts != np.roll(stops, 1))
        return np.flatnonzero(is_first), Periods(owners[opens], starts[opens], stops[np.roll(opens, -1)])

    def after(self, periods: Periods, step: Step) -> Periods:
        axis = self._axis
        if step.kind == "shift":
            starts, stops = (axis.moved_back(each, step.span) for each in (periods.starts, periods.stops))
            return Periods(periods.owners, starts, stops)
        if step.kind in ("first", "last"):
            return self._one_day(periods, last=step.kind == "last")
        ends = periods.last_intervals()
        if step.kind == "rolling":
            starts = axis.moved_back(ends.stops, step.span)
        elif step.level:
            starts = axis.starts_of(
                calendar.period_starts(axis.days_of(ends.stops - 1), step.level, axis.time)
            )
        else:
            starts = np.minimum(axis.starts_of(self._days_with_rows[:1]), ends.stops)
        return Periods(ends.owners, starts, ends.stops)

    def _one_day(self, periods: Periods, *, last: bool) -> Periods:
        """Cut each period to its first or last day that has rows. One that has no such day is dropped."""
        opens, closes = (self._axis.starts_of(self._days_with_rows + each) for each in (0, 1))
        firsts, ends = closes.searchsorted(periods.starts, "right"), opens.searchsorted(periods.stops)
        has_rows = (firsts < ends) & (periods.starts < periods.stops)
        periods, days = periods.filter(has_rows), (ends - 1 if last else firsts)[has_rows]
        owners = periods.owners
        chosen = days[owners.searchsorted(owners, "right") - 1 if last else owners.searchsorted(owners)]
        cut = Periods(
            owners, np.maximum(periods.starts, opens[chosen]), np.minimum(periods.stops, closes[chosen])
        )
        return cut.filter(cut.starts < cut.stops)

    def _range(self, conditions: Mapping[str, Condition], fill: bool) -> tuple[int, int]:
        """The first and last day to look at: the filters' bounds, or else the cube's."""
        lows, highs, days = [], [], self._days_with_rows
        for level, condition in conditions.items():
            if condition.intervals:
                low, high = condition.intervals[0][0], condition.intervals[-1][1]
                lows += [self._day_near(level, low, last=False)] if low > LEAST else []
                highs += [self._day_near(level, high, last=True)] if high < GREATEST else []
        if not len(days):
            return (max(lows), min(highs)) if fill and lows and highs else (0, -1)
        first, last = int(days[0]), int(days[-1])
        if fill:
            return max(lows, default=min([first, *highs])), min(highs, default=last)
        # Every step goes back, so the days before the first row matter only in that the period has some.
        high = min([last, *highs])
        return max([min(first, high - _LONGEST_PERIOD), *lows, calendar.FIRST_DAY]), high

    def _day_near(self, level: str, bound: int, *, last: bool) -> int:
        """A day beyond which nothing passes a bound on a level."""
        day = bound // MICROSECONDS_IN_A_DAY + (2 if last else -1) if level == "hour" else bound
        day = min(max(day, calendar.FIRST_DAY), calendar.LAST_DAY)
        if last and level != "hour":
            day = int(calendar.period_starts(np.array([day]), level, self._axis.time, later=1)[0]) - 1
        return min(day, calendar.LAST_DAY)
