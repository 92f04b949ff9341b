"""Slices of a cube with `time`, by brute force: a period is a list of days, and a measure reads rows."""

import calendar
import itertools
from datetime import date, timedelta

DAY = timedelta(days=1)
LEVELS = ("year", "quarter", "fiscal_year", "fiscal_quarter", "month", "week", "day")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def start_of(level, day, time):
    """Walk back to the first day of the period."""
    fiscal = time.get("fiscal_year_start", 1)
    is_first = {
        "day": lambda: True,
        "week": lambda: WEEKDAYS[day.weekday()] == time.get("week_start", "monday"),
        "month": lambda: day.day == 1,
        "quarter": lambda: day.day == 1 and day.month in (1, 4, 7, 10),
        "year": lambda: day.day == day.month == 1,
        "fiscal_quarter": lambda: day.day == 1 and (day.month - fiscal) % 3 == 0,
        "fiscal_year": lambda: day.day == 1 and day.month == fiscal,
    }[level]
    while not is_first():
        day -= DAY
    return day


def back(day, span):
    count, unit = int(span.split()[0]), span.split()[1].removesuffix("s")
    if unit in ("day", "week"):
        return day - DAY * count * (7 if unit == "week" else 1)
    year, month = divmod(
        12 * day.year + day.month - 1 - count * {"month": 1, "quarter": 3, "year": 12}[unit], 12
    )
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def days_between(start, stop):
    return [start + DAY * each for each in range((stop - start).days)]


class TimeCube:
    """Rows are dicts with a `day`. A measure is a function of rows, a spec's object, or a `formula`.

    A period is a list of half-open pairs of days.
    """

    def __init__(self, rows, time, measures):
        self._time, self._measures, self._starts = time, measures, {}
        self._rows = [row | self._levels(row["day"]) for row in rows]
        self.days = sorted({row["day"] for row in rows if row["day"]})

    def cells(self, by, passes, measures, span, fill=None):
        """`passes` has a test for each filtered name. `span` holds every day that may pass, and `fill` the
        days to list, both as half-open pairs.
        """
        timely = {name: test for name, test in passes.items() if name in LEVELS}
        rows = [
            row for row in self._rows if _passes(row, {k: v for k, v in passes.items() if k not in timely})
        ]
        levels, others = [name for name in by if name in LEVELS], [name for name in by if name not in LEVELS]
        days = [each for each in map(self._levels, days_between(*span)) if _passes(each, timely)]
        keys = {tuple(row[name] for name in by) for row in rows if _passes(row, timely)} if by else {()}
        if fill and levels:
            kept = [dict(zip(by, key, strict=True)) for key in keys] if others else [{}]
            listed = [each for each in days if fill[0] <= each["day"] < fill[1]]
            keys |= {tuple((cell | each)[name] for name in by) for cell in kept for each in listed}
        for key in keys:
            cell = dict(zip(by, key, strict=True))
            around = [row for row in rows if all(row[name] == cell[name] for name in others)]
            own = [row for row in around if _passes(row, timely) and all(row[k] == cell[k] for k in levels)]
            period = _runs(
                each["day"]
                for each in days
                if all(each[name] == cell[name] for name in levels)
                and self.days
                and each["day"] <= self.days[-1]
            )
            yield cell | {name: self._own(name, own, around, period) for name in measures}

    def _levels(self, day):
        if day not in self._starts:
            self._starts[day] = {level: day and start_of(level, day, self._time) for level in LEVELS}
        return self._starts[day]

    def _own(self, name, own, around, period):
        measure = self._measures[name]
        if callable(measure):
            return measure(own)
        if "formula" in measure:
            return measure["formula"](lambda other: self._own(other, own, around, period))
        return self._over(name, around, period) if period else None

    def _over(self, name, rows, period):
        measure = self._measures[name]
        if callable(measure):
            return measure(_within(rows, period))
        if "formula" in measure:
            return measure["formula"](lambda other: self._over(other, rows, period))
        if "returning" in measure:
            now, before = (
                {row[measure["key"]] for row in _within(rows, each)}
                for each in (period, _shifted(period, measure["returning"]))
            )
            return len((now & before) - {None})
        return self._over(measure["of"], rows, self._replaced(measure, period))

    def _replaced(self, measure, period):
        if not period:
            return []
        stop = period[-1][1]
        if "shift" in measure:
            return _shifted(period, measure["shift"])
        if "rolling" in measure:
            return [(back(stop, measure["rolling"]), stop)]
        if measure.get("to_date") == "all":
            return [(date(1000, 1, 1), stop)]
        if "to_date" in measure:
            return [(start_of(measure["to_date"], stop - DAY, self._time), stop)]
        days = [day for day in self.days if any(start <= day < stop for start, stop in period)]
        return [(day, day + DAY) for day in (days[-1:] if measure["over_time"] == "last" else days[:1])]


def _passes(row, tests):
    return all(test(row[name]) for name, test in tests.items())


def _runs(days):
    runs = itertools.groupby(enumerate(days), key=lambda pair: pair[1] - DAY * pair[0])
    return [(run[0][1], run[-1][1] + DAY) for run in (list(pairs) for _, pairs in runs)]


def _shifted(period, span):
    return [(back(start, span), back(stop, span)) for start, stop in period]


def _within(rows, period):
    return [row for row in rows if row["day"] and any(start <= row["day"] < stop for start, stop in period)]
