"""Read dates, times and intervals from text. Each function raises ValueError for what it cannot read."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_CLOCK = r"(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d{0,20})?))? *(am|pm)?"
_ZONE = r" *(?:([-+])(\d\d?)(?::?(\d\d))?(?::(\d\d))?|([a-z][a-z_/]*))?"
_TIME = re.compile(_CLOCK + _ZONE, re.IGNORECASE | re.ASCII)
_DATE = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?|\d{8}|\d\d?/\d\d?/\d{4}|[a-z]+ \d\d?,? \d{4}|\d\d?[- ][a-z]+[- ]\d{4}"
)
_DATE_FORMS = ("%Y %m %d", "%Y%m%d", "%m %d %Y", "%b %d %Y", "%B %d %Y", "%d %b %Y", "%d %B %Y")
_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}
_LONGEST = 200

SECOND = 10**6
DAY = 86_400 * SECOND
_UNITS = {
    "microsecond": ("us usec", (0, 0, 1)),
    "millisecond": ("ms msec", (0, 0, 1000)),
    "second": ("s sec", (0, 0, SECOND)),
    "minute": ("m min", (0, 0, 60 * SECOND)),
    "hour": ("h hr", (0, 0, 3600 * SECOND)),
    "day": ("d", (0, 1, 0)),
    "week": ("w", (0, 7, 0)),
    "month": ("mon", (1, 0, 0)),
    "year": ("y yr", (12, 0, 0)),
    "decade": ("dec", (120, 0, 0)),
    "century": ("c cent centuries", (1200, 0, 0)),
    "millennium": ("mil millennia", (12_000, 0, 0)),
}
"""Each one's other spellings, and its months, days and microseconds."""
_SPELLINGS = {each: name for name, (others, _) in _UNITS.items() for each in (name, *others.split())}
_NUMBER = r"[-+]? *(?:\d+\.?\d*|\.\d+)"
_PART = re.compile(rf" *(?:([-+]?)(\d+):(\d+)(?::(\d+\.?\d*))?|([-+]?)(\d+)-(\d+)|({_NUMBER}) *([a-z]*)),?")
_ISO_PART = re.compile(r"(-?\d+\.?\d*)([a-z])")


def unit_name(spelling: str) -> str:
    """The usual name of a unit of time, or else the spelling in lower case."""
    spelling = spelling.lower()
    return _SPELLINGS.get(spelling) or _SPELLINGS.get(spelling.removesuffix("s"), spelling)


def read_moment(text: str, now: datetime) -> datetime:
    """The result has a zone only if the text gives one. `now` is in the session's zone."""
    word = text.strip().lower()
    if word in ("now", "epoch"):
        return now if word == "now" else datetime.fromtimestamp(0, UTC)
    if word in _DAYS_AHEAD:
        return datetime.combine(now.date() + timedelta(_DAYS_AHEAD[word]), time())
    if len(text) > _LONGEST or not (date := _DATE.match(word)):
        raise ValueError(text)
    if not (rest := re.fullmatch(f"(?:[ t] *{_CLOCK})?{_ZONE}", text.strip()[date.end() :], re.IGNORECASE)):
        raise ValueError(text)
    for form in _DATE_FORMS:
        with suppress(ValueError):
            day = datetime.strptime(re.sub(r"[-/, ]+", " ", date[0]), form)
            return (day + _since_midnight(*rest.groups()[:4])).replace(tzinfo=_zone(*rest.groups()[4:]))
    raise ValueError(text)


def read_time(text: str) -> time:
    if len(text) > _LONGEST or not (found := _TIME.fullmatch(text.strip())):
        raise ValueError(text)
    if (elapsed := _since_midnight(*found.groups()[:4])).days:
        raise ValueError(text)
    return (datetime.min + elapsed).time()


def read_interval(text: str, unit: str | None = None) -> tuple[int, int, int]:
    """Months, days and microseconds. `unit` is that of a bare number, and smaller fields are dropped."""
    if len(text) > _LONGEST:
        raise ValueError(text)
    text = text.strip().lower().removeprefix("@")
    sign = -1 if text.endswith("ago") else 1
    parts = _iso_parts(text) if text.startswith("p") else _parts(text.removesuffix("ago").rstrip(), unit)
    months = days = microseconds = 0
    for amount, name in parts:
        if name not in _UNITS:
            raise ValueError(text)
        in_months, in_days, in_microseconds = (sign * amount * size for size in _UNITS[name][1])
        # A fraction of a unit goes to the next smaller field.
        whole_months = int(in_months) if name == "month" else round(in_months)
        in_days += (in_months - whole_months) * 30 if name == "month" else 0
        months, days = months + whole_months, days + int(in_days)
        microseconds += round(in_microseconds + (in_days - int(in_days)) * DAY)
    if unit in ("year", "month"):
        return (int(Fraction(months, 12)) * 12 if unit == "year" else months), 0, 0
    if unit in ("day", "hour", "minute"):
        step = _UNITS[unit][1][2]
        microseconds = int(Fraction(microseconds, step)) * step if step else 0
    return months, days, microseconds


def _parts(text: str, unit: str | None) -> list[tuple[Fraction, str]]:
    parts: list[tuple[Fraction, str]] = []
    start = 0
    while start < len(text) or not parts:
        if not (found := _PART.match(text, start)):
            raise ValueError(text)
        sign, hours, minutes, seconds, year_sign, years, months, number, name = found.groups()
        start = found.end()
        if hours:
            fields = {"hour": hours, "minute": minutes, "second": seconds or "0"}
            parts += [(Fraction(sign + amount), name) for name, amount in fields.items()]
        elif years:
            parts += [(Fraction(year_sign + years), "year"), (Fraction(year_sign + months), "month")]
        elif name or start == len(text) or ":" in text[start:]:
            bare = "day" if start < len(text) else unit or "second"
            parts.append((Fraction(number.replace(" ", "")), unit_name(name or bare)))
        else:
            raise ValueError(text)
    return parts


def _iso_parts(text: str) -> list[tuple[Fraction, str]]:
    date, _, clock = text[1:].partition("t")
    if _ISO_PART.sub("", date + clock) or not date + clock:
        raise ValueError(text)
    return [
        *((Fraction(n), "month" if name == "m" else unit_name(name)) for n, name in _ISO_PART.findall(date)),
        *((Fraction(n), unit_name(name)) for n, name in _ISO_PART.findall(clock)),
    ]


def _since_midnight(
    hours: str | None, minutes: str | None, seconds: str | None, half: str | None
) -> timedelta:
    hour, minute, second = int(hours or 0), int(minutes or 0), Fraction(seconds or 0)
    if hour > (12 if half else 24) or minute > 59 or second > 60 or (hour == 24 and (minute or second)):
        raise ValueError(hours)
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    return timedelta(hours=hour, minutes=minute, microseconds=round(second * SECOND))


def _zone(*fields: str | None) -> tzinfo | None:
    sign, hours, minutes, seconds, name = fields
    if sign:
        offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0), seconds=int(seconds or 0))
        return timezone(-offset if sign == "-" else offset)
    if not name or name.upper() in ("Z", "UTC", "GMT"):
        return UTC if name else None
    # An abbreviation is a fixed offset in Postgres, and CET or MST might not be one here.
    if "/" not in name:
        raise ValueError(name)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, OSError):
        raise ValueError(name) from None


def in_zone(local: datetime, zone: tzinfo) -> datetime:
    """Postgres reads a time that the clocks skip or repeat as the later of its two instants."""
    return max(local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
