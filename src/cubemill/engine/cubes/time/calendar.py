"""Calendar arithmetic on days, which are int64 counts from 1970-01-01. It agrees with SQL's."""

from datetime import UTC, date, datetime

import numpy as np

from cubemill.engine import duck
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.parsing.syntax import text_literal
from cubemill.engine.query.semantics import Span, Time

_EPOCH = date(1970, 1, 1).toordinal()
_EPOCH_WEEKDAY = 3
FIRST_DAY, LAST_DAY = date.min.toordinal() - _EPOCH, date.max.toordinal() - _EPOCH


def day_of(value: date) -> int:
    return value.toordinal() - _EPOCH


def date_of(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


def today(zone: str) -> date:
    now = datetime.now(UTC)
    if zone == "UTC":
        return now.date()
    # DuckDB gave the rows their days, and the system's zone database may differ or be missing.
    local = f"timezone({text_literal(zone)}, TIMESTAMPTZ '{now.isoformat()}')"
    found: date = duck.run(f"SELECT CAST({local} AS DATE)", {})[0][0].as_py()
    return found


def period_starts(days: Array, level: str, time: Time, later: int = 0) -> Array:
    """The first day of the level's period that holds each day, or of the period so many `later`."""
    if level == "day":
        return days + later
    if level == "week":
        return np.asarray(days - (days + _EPOCH_WEEKDAY - time.first_weekday) % 7 + 7 * later)
    length = {"month": 1, "quarter": 3, "year": 12}[level.removeprefix("fiscal_")]
    first = time.fiscal_year_start - 1 if level.startswith("fiscal_") else 0
    months = _months(days)
    return _first_days(months - (months - first) % length + length * later)


def moved_back(days: Array, span: Span) -> Array:
    """A day that its new month lacks becomes that month's last: a month before March 31 is February 28."""
    if not span.months:
        return days - span.days
    months = _months(days)
    moved = _first_days(months - span.months) + days - _first_days(months)
    return np.asarray(np.minimum(moved, _first_days(months - span.months + 1) - 1))


def _months(days: Array) -> Array:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_days(months: Array) -> Array:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
