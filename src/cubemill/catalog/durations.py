"""Lengths of time in a table's settings, such as "30s", "26h" and "13 months"."""

import calendar
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator

from cubemill.engine.query.semantics import Span

_CLOCK = re.compile(r"\s*([0-9]{1,9})\s*([a-zA-Z]+)\s*")
_DAY = 86_400
_UNITS = {
    1: ("s", "sec", "secs", "second", "seconds"),
    60: ("m", "min", "mins", "minute", "minutes"),
    3600: ("h", "hour", "hours"),
    _DAY: ("d",),
    7 * _DAY: ("w",),
}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names}
_MOST_YEARS = 1000


@dataclass(frozen=True)
class Duration:
    """One of its parts is 0. Months are the calendar's, as in SQL, and a day is 24 hours."""

    months: int = 0
    seconds: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError. It takes every length that a time measure does, and shorter ones."""
        found = _CLOCK.fullmatch(text)
        # `1M` is a month to some and a minute to others.
        seconds = int(found[1]) * _SECONDS.get(found[2].lower(), 0) if found and found[2] != "M" else 0
        if 0 < seconds <= _MOST_YEARS * 366 * _DAY:
            return cls(seconds=seconds)
        try:
            span = Span.parse(text)
        except ValueError:
            raise ValueError(
                f"{text[:50]!r} is not a length of time from a second to {_MOST_YEARS} years. "
                'Give a whole number and a unit, as in "30s", "5m", "26h", "7 days" or "13 months"'
            ) from None
        return cls(span.months, span.days * _DAY)

    def after(self, moment: datetime) -> datetime:
        return _months_later(moment, self.months) + timedelta(seconds=self.seconds)

    def before(self, moment: datetime) -> datetime:
        return _months_later(moment, -self.months) - timedelta(seconds=self.seconds)


def _months_later(moment: datetime, months: int) -> datetime:
    """A day that the new month lacks becomes its last."""
    year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
    day = min(moment.day, calendar.monthrange(year, month + 1)[1])
    return moment.replace(year=year, month=month + 1, day=day)


def _checked(text: str) -> str:
    Duration.parse(text)
    return text


DurationText = Annotated[str, AfterValidator(_checked)]
"""Kept as it was written, so that a reply and a file of definitions agree. `Duration.parse` reads it."""
