"""Single dates, times and intervals as Postgres prints them. Days and instants count from 1970."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from cubemill.app.postgres.values.columns import DAY, INFINITE_DATE, INFINITE_TIMESTAMP

POSTGRES_EPOCH = 10_957
"""The day from which Postgres's binary forms count: 1 January 2000."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CYCLE_DAYS = 146_097
"""The calendar repeats every 400 years, weekdays included."""


def date_text(days: int) -> str:
    if abs(days) >= INFINITE_DATE:
        return _infinity(days)
    day, era = _day_and_era(int(days))
    return day + era


def time_text(microseconds: int) -> str:
    seconds, fraction = divmod(int(microseconds), 10**6)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return clock + f".{fraction:06}".rstrip("0").rstrip(".")


def timestamp_text(microseconds: int, zone: str | None) -> str:
    instant = int(microseconds)
    if abs(instant) >= INFINITE_TIMESTAMP:
        return _infinity(instant)
    offset = _offset_seconds(instant, zone) if zone else 0
    days, time = divmod(instant + offset * 10**6, DAY)
    day, era = _day_and_era(days)
    return f"{day} {time_text(time)}{offset_text(offset) if zone else ''}{era}"


def offset_text(seconds: int) -> str:
    clock = time_text(abs(seconds) * 10**6).removesuffix(":00").removesuffix(":00")
    return ("-" if seconds < 0 else "+") + clock


def interval_text(months: int, days: int, microseconds: int) -> str:
    """Such as `-1 years -2 mons +3 days 04:05:06`. A part that follows a negative one shows its sign."""
    years = abs(months) // 12 * (-1 if months < 0 else 1)
    parts, plus = [], ""
    for count, unit in ((years, "year"), (months - years * 12, "mon"), (days, "day")):
        if count:
            parts.append(f"{plus if count > 0 else ''}{count} {unit}{'' if count == 1 else 's'}")
            plus = "+" if count < 0 else ""
    if microseconds or not parts:
        parts.append(("-" if microseconds < 0 else plus) + time_text(abs(microseconds)))
    return " ".join(parts)


def _infinity(sign: int) -> str:
    return "infinity" if sign > 0 else "-infinity"


def _day_and_era(days: int) -> tuple[str, str]:
    cycles, rest = divmod(days, _CYCLE_DAYS)
    day = date(1970, 1, 1) + timedelta(days=rest)
    year = day.year + 400 * cycles
    return f"{year if year > 0 else 1 - year:04}-{day:%m-%d}", "" if year > 0 else " BC"


def _offset_seconds(instant: int, zone: str) -> int:
    # Python's years end at 1 and 9999. A zone's rules are the same a whole number of cycles nearer.
    cycle = _CYCLE_DAYS * DAY
    nearer = min(max(instant // cycle, -2), 2) * cycle + instant % cycle
    offset = (_EPOCH + timedelta(microseconds=nearer)).astimezone(ZoneInfo(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0
