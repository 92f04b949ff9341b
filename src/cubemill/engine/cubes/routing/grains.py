"""Tell which time dimensions are fine enough for an expression of a timestamp.

A cube that keeps `ts::DATE` has lost each row's time of day. But `date_trunc('week', ts)` and
`ts >= '2025-03-01'` have one value in each day, so the day's start can stand in for `ts`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

from cubemill.engine.cubes.routing.constants import (
    MOMENTS,
    ZONED,
    cast_type,
    number_of,
    text_of,
    time_in_interval,
)
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.moments import DAY, EPOCH
from cubemill.engine.query.parsing.tree import Node, Reference

Grains = frozenset[str]

FINE_TO_COARSE = ("second", "minute", "hour", "day", "week", "month", "quarter", "year")
ALL: Grains = frozenset(FINE_TO_COARSE)
WITHIN: dict[str, Grains] = {
    unit: frozenset(FINE_TO_COARSE[: at + 1]) - ({"week"} - {unit}) for at, unit in enumerate(FINE_TO_COARSE)
}
"""By unit, the grains whose periods each lie in one of its own. A week may lie in two months."""

_LENGTHS = {"second": 10**6, "minute": 60 * 10**6, "hour": 3600 * 10**6, "day": DAY}
_PARTS = {
    "year": "year decade century millennium era",
    "quarter": "quarter",
    "month": "month monthname last_day",
    "week": "week weekofyear isoyear yearweek",
    "day": "day dayofmonth dayofweek dow weekday isodow dayofyear doy dayname",
    "hour": "hour",
    "minute": "minute",
    "second": "second",
}
_UNIT_OF_PART = {part: unit for unit, parts in _PARTS.items() for part in parts.split()}
_FORMATS = {"year": "Yy%", "month": "mbBh", "week": "GV", "day": "deaAjuwUW", "hour": "HIp", "minute": "M"}
_UNIT_OF_FORMAT = {letter: unit for unit, letters in _FORMATS.items() for letter in letters} | {"S": "second"}
_UTC = ("utc", "etc/utc")


@dataclass(frozen=True)
class Clock:
    """A time column as the clocks of one zone show it. A timestamp with no zone is in UTC."""

    column: Reference
    zone: str
    type: str


@dataclass(frozen=True)
class TimeDimension:
    """A dimension that is the start of a clock's period."""

    position: int
    column: Reference
    zone: str
    grain: str


def clock_of(node: Node, types: Mapping[Reference, str]) -> Clock | None:
    """None unless the node is a time column, with at most a change of type or of zone."""
    if column := tree.reference(node):
        return Clock(column, "utc", types[column]) if types.get(column) in MOMENTS else None
    if (kind := cast_type(node)) in MOMENTS and (inner := clock_of(node["child"], types)):
        return replace(inner, type=str(kind)) if kind != "DATE" or types[inner.column] == "DATE" else None
    if tree.is_call(node, "timezone") and len(operands := tree.arguments(node)) == 2:
        zone, inner = (text_of(operands[0]) or "").lower(), clock_of(operands[1], types)
        if not zone or inner is None or types[inner.column] == "DATE":
            return None
        if zone in _UTC:
            return replace(inner, type="TIMESTAMP" if inner.type == ZONED else ZONED)
        if inner.type == ZONED and inner.zone == "utc":
            return Clock(inner.column, zone, "TIMESTAMP")
    return None


def type_of(node: Node, types: Mapping[Reference, str]) -> str | None:
    """Of a moment, where that is plain to see."""
    if clock := clock_of(node, types):
        return clock.type
    if tree.is_call(node, "date") or (kind := cast_type(node)) == "DATE":
        return "DATE"
    return kind if kind in MOMENTS else None


def truncation(node: Node) -> tuple[str, Node] | None:
    """The unit that a node rounds its operand down to, and that operand."""
    if cast_type(node) == "DATE":
        return "day", node["child"]
    if node["class"] != "FUNCTION":
        return None
    match node["function_name"], tree.arguments(node):
        case "date", [operand]:
            return "day", operand
        case (("date_trunc" | "datetrunc"), [unit, operand]) if (name := _unit(unit)) in ALL:
            return name, operand
    return None


def period_of(node: Node, types: Mapping[Reference, str]) -> tuple[Clock, str | None] | None:
    """The clock and grain whose period's start the node is. The grain is None for the exact time."""
    if clock := clock_of(node, types):
        return clock, "day" if types[clock.column] == "DATE" else None
    if cast_type(node) in ("TIMESTAMP", ZONED):
        return period_of(node["child"], types)
    if (rounds := truncation(node)) and (inner := period_of(rounds[1], types)):
        unit, (clock, grain) = rounds[0], inner
        if grain is None or grain in WITHIN[unit]:
            return clock, unit
        return (clock, grain) if unit in WITHIN[grain] and unit in _LENGTHS else None
    return None


def reading(node: Node) -> tuple[Node, Grains] | None:
    """If a node has one value for all times in a period of some grains: its time operand, and those."""
    if rounds := truncation(node):
        return rounds[1], WITHIN[rounds[0]]
    if node["type"] in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
        return node["children"][0], ALL
    if node["class"] != "FUNCTION":
        return None
    match node["function_name"], tree.arguments(node):
        case "isfinite", [operand]:
            return operand, ALL
        case name, [operand] if name in _UNIT_OF_PART:
            return operand, WITHIN[_UNIT_OF_PART[name]]
        case (("date_part" | "datepart"), [part, operand]) if _unit(part) in _UNIT_OF_PART:
            return operand, WITHIN[_UNIT_OF_PART[_unit(part)]]
        case "strftime", [operand, written] if (pattern := text_of(written)) is not None:
            units = [_UNIT_OF_FORMAT.get(letter) for letter in re.findall("%-?(.?)", pattern)]
            return operand, ALL.intersection(*(WITHIN[unit] if unit else () for unit in units))
        case "time_bucket", [width, operand] if (time := time_in_interval(width)) is not None:
            return operand, _dividing(time)
        case "floor", [quotient]:
            return _bucket_of_epoch(quotient)
    return None


def moved(node: Node, grains: Grains) -> tuple[Node, Grains] | None:
    """If only the period of `node` matters, in any of `grains`: the operand and grains that decide it."""
    if rounds := truncation(node):
        return rounds[1], grains if rounds[0] in grains else WITHIN[rounds[0]]
    if cast_type(node) in ("TIMESTAMP", ZONED):
        return node["child"], grains
    is_sum = (tree.is_call(node, "+") or tree.is_call(node, "-")) and len(node["arguments"]) == 2
    if is_sum and (time := time_in_interval(tree.arguments(node)[1])) is not None:
        return tree.arguments(node)[0], grains & _dividing(time)
    return None


def starting_at(moment: int) -> Grains:
    """The grains that have a period which starts at this moment."""
    if moment % DAY:
        return _dividing(moment)
    day = EPOCH + timedelta(microseconds=moment)
    starts = {"week": day.weekday() == 0, "month": day.day == 1}
    starts |= {"quarter": day.day == 1 and day.month % 3 == 1, "year": (day.month, day.day) == (1, 1)}
    return WITHIN["day"] | {unit for unit, is_start in starts.items() if is_start}


def _dividing(microseconds: int) -> Grains:
    return frozenset(unit for unit, length in _LENGTHS.items() if microseconds % length == 0)


def _unit(node: Node) -> str:
    return (text_of(node) or "").lower().removesuffix("s")


def _bucket_of_epoch(quotient: Node) -> tuple[Node, Grains] | None:
    """For `floor(extract(epoch FROM ts) / 600)`."""
    # The seconds are a DOUBLE, for which `//` is plain division too.
    if not tree.is_call(quotient, "/") and not tree.is_call(quotient, "//"):
        return None
    seconds, width = tree.arguments(quotient)
    while cast_type(seconds) == "DOUBLE":
        seconds = seconds["child"]
    operands = tree.arguments(seconds) if seconds["class"] == "FUNCTION" else []
    is_epoch = tree.is_call(seconds, "epoch") or (
        tree.is_call(seconds, "date_part") and _unit(operands[0]) == "epoch"
    )
    length = number_of(width) if is_epoch else None
    return (
        (operands[-1], _dividing(int(length) * 10**6)) if length and length > 0 and length % 1 == 0 else None
    )
