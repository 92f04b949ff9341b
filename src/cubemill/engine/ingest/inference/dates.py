"""Normalize dates and times to ISO 8601: `14.03.2025 9:30` becomes `2025-03-14 09:30:00`."""

import re
from datetime import date
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

ORDERS = ("dmy", "mdy")
YEAR_CUTOFF = 2068
"""As in POSIX: 68 is 2068, and 69 is 1969."""

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_CLOCK = r"\d{1,2}:\d\d.*"
_DAY_AND_CLOCK = rf"^(?P<day>.*?)(?:(?:T|,? +| at )(?P<clock>{_CLOCK}))?$"
_CLOCK_PARTS = (
    r"^(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?:[ \x{a0}\x{202f}]?(?P<half>[AaPp])\.?[Mm]\.?)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/]|\. ?|年|년 ?)(\d\d?)(?:[-/]|\. ?|月|월 ?)(\d\d?)[.日일]?", re.ASCII)
# With a short year, dots and dashes need padded numbers, or version numbers would pass for dates.
_ALL_NUMBERS = re.compile(
    r"(\d\d?)(/|-|\. ?)(\d\d?)\2(\d{4})|(\d\d?)(/)(\d\d?)/(\d\d)|(\d\d)([-.])(\d\d)\10(\d\d)", re.ASCII
)
_DAY, _NAME, _YEAR = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th|er)?", r"(?P<m>[^\W\d_]{3,})\.?", r"(?P<y>[0-9]{4})"
_SHORT_OR_LONG_YEAR = r"(?P<y>[0-9]{4}|[0-9]{2})"
_NAMED = (
    re.compile(rf"{_DAY}\.?(?: de | of |[ /-])?{_NAME}(?: de |,? |[/-])?{_SHORT_OR_LONG_YEAR}"),
    re.compile(rf"{_NAME}[ /-]{_DAY}(?:, ?|[ /-]){_SHORT_OR_LONG_YEAR}"),
    re.compile(rf"{_YEAR}[ /-]{_NAME}[ /-]{_DAY}"),
)


def normalize_dates(text: pa.Array, order: str, cutoff: int = YEAR_CUTOFF) -> pa.Array | None:
    """Return ISO text, or None unless every value is a date, with or without a time.

    `order` decides only for dates that are all numbers and end in the year. `cutoff` is the latest year that
    two digits can mean.
    """
    if text.null_count == len(text):
        return text
    parts = pc.extract_regex(text, _DAY_AND_CLOCK)
    if parts.null_count > text.null_count:
        return None
    # A column has few distinct days, so Python can afford to read each of them.
    days = pc.struct_field(parts, "day").dictionary_encode()
    normalized = []
    for day in days.dictionary.to_pylist():
        if len(day) > 40 or not (found := _iso_day(day, order, cutoff)):
            return None
        normalized.append(found)
    iso = pa.array(normalized, pa.string()).take(days.indices)
    clocks = pc.struct_field(parts, "clock")
    timed = pc.not_equal(clocks, "")
    if not timed.true_count:
        return iso
    clocks = normalize_times(pc.if_else(timed, clocks, "00:00"))
    return None if clocks is None else pc.binary_join_element_wise(iso, clocks, " ")


def normalize_times(text: pa.Array) -> pa.Array | None:
    """Return 24-hour ISO text, or None unless every value is a time: `3:05 pm` becomes `15:05:00`."""
    parts = pc.extract_regex(text, _CLOCK_PARTS)
    if parts.null_count > text.null_count:
        return None
    hour, minute, second, half, zone = parts.flatten()
    hour, has_half = hour.cast(pa.int32()), pc.not_equal(half, "")
    if pc.and_(has_half, pc.greater(hour, 12)).true_count:
        return None
    hour = pc.if_else(pc.and_(has_half, pc.equal(hour, 12)), 0, hour)
    hour = pc.if_else(pc.equal(pc.ascii_lower(half), "p"), pc.add(hour, 12), hour)
    second = pc.if_else(pc.equal(second, ""), "00", pc.replace_substring(second, ",", "."))
    clock = pc.binary_join_element_wise(pc.ascii_lpad(hour.cast(pa.string()), 2, "0"), minute, second, ":")
    return pc.binary_join_element_wise(clock, pc.replace_substring_regex(zone, "UTC|GMT", "Z"), "")


def has_short_year(value: str) -> bool:
    return not re.search(r"\d{4}", re.sub(_CLOCK, "", value))


def first_far_ahead(text: pa.Array, iso: pa.Array) -> tuple[str, str] | None:
    """The first value whose short year was read as over ten years from now, and its date."""
    is_far = pc.greater_equal(iso, str(date.today().year + 11))
    far = text.filter(is_far)
    value = next(filter(has_short_year, far.unique().to_pylist()), None)
    return value and (value, iso.filter(is_far)[pc.index(far, value).as_py()].as_py())


def is_day(text: str) -> bool:
    return len(text) <= 40 and any(_iso_day(text, order, YEAR_CUTOFF) for order in ORDERS)


@lru_cache(maxsize=1 << 16)
def _iso_day(text: str, order: str, cutoff: int) -> str | None:
    text = _WEEKDAY.sub("", text)
    if found := _YEAR_FIRST.fullmatch(text):
        parts = dict(zip("ymd", found.groups(), strict=True))
    elif found := _ALL_NUMBERS.fullmatch(text):
        first, _, second, third = filter(None, found.groups())
        parts = dict(zip(order, (first, second, third), strict=True))
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        parts = found.groupdict() | {"m": str(_month(found["m"].lower()))}
    else:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year = cutoff - (cutoff - year) % 100
    try:
        return date(year, int(parts["m"]), int(parts["d"])).isoformat() if year >= 1000 else None
    except ValueError:
        return None


def _month(start: str) -> int:
    """The one month that has a name with this start, or 0."""
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else 0
