"""Turn a slice's JSON filters into conditions. A value is never rounded to make it fit."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal, InvalidOperation

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cubes import case_folding, instants
from cubemill.engine.cubes.request import Except, Filter, Last, Range, Search, This, Value
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import GREATEST, LEAST, Condition
from cubemill.engine.query.parsing.syntax import text_literal
from cubemill.engine.sql_types import MAX_DIGITS, UNKNOWN

_COMPARISONS = {"gte": ">=", "gt": ">", "lte": "<=", "lt": "<"}
_JUST_AFTER = {"gte": "gt", "gt": "gt", "lte": "lte", "lt": "lte"}
_TICKS_OF_OTHER_TIMES = {
    "DATE": 1,
    "TIME": 10**6,
    "TIME WITH TIME ZONE": 10**6,
    "TIME_NS": 10**9,
    "INTERVAL": 10**6,
}
_EXACT_NUMBER = re.compile(r"U?(?:TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)|DECIMAL\(\d+,(\d+)\)")
_SIGNED = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class _Literals:
    sql: Sequence[str]
    ordinals: Sequence[int] | None = None
    """For signed integers, dates and timestamps."""


class _Refusal(Exception):
    """Of a value, by code that does not know which field it came from."""


def condition(dimension: Column, wanted: Filter) -> Condition:
    try:
        return _condition(dimension, wanted)
    except _Refusal as refusal:
        raise InvalidRequest(f"where.{dimension.name}: {refusal}") from None


def measure_condition(measure: Column, bounds: Range) -> Condition:
    """A bound may have more decimals than its measure: a count above 2.5 is one above 2."""
    given = bounds.model_dump(exclude_none=True)
    try:
        if exact := _EXACT_NUMBER.fullmatch(measure.type):
            given = {
                bound: _in_steps(measure, bound, value, int(exact[1] or 0)) for bound, value in given.items()
            }
        found = _between(measure, given)
    except _Refusal as refusal:
        raise InvalidRequest(f"having.{measure.name}: {refusal}") from None
    # SQL puts NaN above every number, so 0 / 0 would pass any lower bound.
    is_float = measure.type in ("DOUBLE", "FLOAT")
    return found.model_copy(update={"tests": (*found.tests, "<> 'NaN'")}) if is_float else found


def _in_steps(measure: Column, bound: str, value: Value, scale: int) -> str:
    """The bound of this scale that the same values pass."""
    rounding = ROUND_FLOOR if bound in ("gt", "lte") else ROUND_CEILING
    try:
        return str(Decimal(_text(value)).quantize(Decimal(10) ** -scale, rounding, Context(MAX_DIGITS)))
    except InvalidOperation:
        raise _misfit(measure, _text(value)) from None


def _condition(dimension: Column, wanted: Filter) -> Condition:
    if isinstance(wanted, Last | This):
        raise _Refusal("`last` and `this` need a level of the spec's `time`.")
    if isinstance(wanted, Range):
        return _between(dimension, wanted.model_dump(exclude_none=True))
    if isinstance(wanted, Search):
        return _search(dimension, wanted.contains)
    if isinstance(wanted, Except):
        return _all_but(dimension, wanted.values)
    return _among(dimension, wanted if isinstance(wanted, list) else [wanted])


def _between(dimension: Column, bounds: Mapping[str, Value]) -> Condition:
    kinds, intervals = list(bounds), None
    if dimension.type in instants.TICKS_IN_A_SECOND:
        found = _instants(dimension, _texts(list(bounds.values())))
        literals = _instant_literals(dimension, found)
        # An instant that the type cannot hold lies just after its literal.
        kinds = [
            kind if each.is_exact else _JUST_AFTER[kind] for kind, each in zip(kinds, found, strict=True)
        ]
    else:
        literals = _literals(dimension, list(bounds.values()))
    if literals.ordinals is not None:
        at = list(zip(kinds, literals.ordinals, strict=True))
        low = max([LEAST, *(value + (kind == "gt") for kind, value in at if kind in ("gt", "gte"))])
        high = min([GREATEST, *(value - (kind == "lt") for kind, value in at if kind in ("lt", "lte"))])
        intervals = ((low, high),) if low <= high else ()
    tests = (f"{_COMPARISONS[kind]} {literal}" for kind, literal in zip(kinds, literals.sql, strict=True))
    return Condition(
        type=dimension.type, tests=tuple(tests), joined_by="AND", passes_null=False, intervals=intervals
    )


def _among(dimension: Column, values: Sequence[Value | None]) -> Condition:
    known = [value for value in values if value is not None]
    literals, has_null = _literals(dimension, known), len(known) < len(values)
    passing = list(dict.fromkeys(literals.sql))
    tests = [f"IN ({', '.join(passing)})"] if passing else []
    if has_null:
        passing.append("NULL")
        tests.append("IS NULL")
    points = None if literals.ordinals is None else sorted(set(literals.ordinals))
    return Condition(
        type=dimension.type,
        tests=tuple(tests),
        joined_by="OR",
        passes_null=has_null,
        only=passing[0] if len(passing) == 1 else None,
        texts=tuple(map(_text, known)) if dimension.type == "VARCHAR" else None,
        intervals=None
        if points is None
        else tuple((each, each) for each in points if LEAST <= each <= GREATEST),
    )


def _search(dimension: Column, part: str) -> Condition:
    part = case_folding.folded(*_texts([part]))
    pattern = text_literal("%" + re.sub(r"[%_!]", r"!\g<0>", part) + "%")
    return Condition(
        type=dimension.type,
        tests=(f"LIKE {pattern} ESCAPE '!'",),
        operand=case_folding.folding_sql(part),
        joined_by="AND",
        passes_null=False,
    )


def _all_but(dimension: Column, values: Sequence[Value | None]) -> Condition:
    known = [value for value in values if value is not None]
    literals, passes_null = dict.fromkeys(_literals(dimension, known).sql), len(known) == len(values)
    others = f"NOT IN ({', '.join(literals)})" if literals else "IS NOT NULL"
    tests = (others, "IS NULL") if passes_null else (others,)
    return Condition(type=dimension.type, tests=tests, joined_by="OR", passes_null=passes_null)


def _text(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _texts(values: Sequence[Value]) -> list[str]:
    texts = list(map(_text, values))
    for text in texts:
        if text.encode(errors="ignore").decode() != text:
            raise _Refusal("A value is not valid Unicode.")
    return texts


def _literals(dimension: Column, values: Sequence[Value]) -> _Literals:
    """It leaves out the instants that no value of the type equals."""
    texts = _texts(values)
    if dimension.type in instants.TICKS_IN_A_SECOND:
        return _instant_literals(dimension, [each for each in _instants(dimension, texts) if each.is_exact])
    # A column that has held only NULLs has no type yet, and no value matches it.
    if dimension.type in ("VARCHAR", UNKNOWN):
        return _Literals([text_literal(text) for text in texts])
    if exact := _EXACT_NUMBER.fullmatch(dimension.type):
        numbers = [_number(dimension, text, scale=int(exact[1] or 0)) for text in texts]
        return _Literals(numbers, list(map(int, numbers)) if dimension.type in _SIGNED else None)
    casts = [f"CAST({text_literal(text)} AS {dimension.type})" for text in texts]
    if dimension.type == "DATE" and all(map(_ISO_DATE.fullmatch, texts)):
        # A call to DuckDB would take as long as the rest of a small slice.
        with suppress(ValueError):
            return _Literals(casts, [date.fromisoformat(text).toordinal() - _EPOCH for text in texts])
    cast = _cast(dimension, texts)
    return _Literals(casts, ordinals.ranks(cast).tolist() if dimension.type == "DATE" else None)


def _instants(dimension: Column, texts: Sequence[str]) -> list[instants.Instant]:
    found = instants.instants(texts, dimension.type)
    if None in found:
        raise _misfit(dimension, texts[found.index(None)])
    return [each for each in found if each]


def _instant_literals(dimension: Column, found: Sequence[instants.Instant]) -> _Literals:
    at = [each.ordinal for each in found]
    return _Literals([instants.literal(ordinal, dimension.type) for ordinal in at], at)


def _number(dimension: Column, text: str, scale: int) -> str:
    """Any number of the right scale will do, even one too big for the column: it just matches nothing."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise _misfit(dimension, text) from None
    if not number.is_finite() or (number and number.adjusted() + scale >= MAX_DIGITS):
        raise _misfit(dimension, text)
    digits = f"{number:.{scale}f}"
    if Decimal(digits) != number:
        raise _misfit(dimension, text)
    return f"CAST('{digits}' AS DECIMAL({MAX_DIGITS},{scale}))" if scale else digits


def _cast(dimension: Column, texts: Sequence[str]) -> pa.Array:
    cast = f"TRY_CAST(text AS {dimension.type})"
    misfits = f"{cast} IS NULL"
    if dimension.type == "DATE":
        misfits += f" OR {cast} <> TRY_CAST(text AS TIMESTAMP)"
    given = duck.Relation(
        pa.table({"text": pa.array(texts, pa.string())}), [Column(name="text", type="VARCHAR")]
    )
    found = duck.run(f"SELECT {cast}, {misfits} FROM given", {"given": given})
    for text, is_misfit in zip(texts, found.column(1).to_pylist(), strict=True):
        ticks = _TICKS_OF_OTHER_TIMES.get(dimension.type)
        if is_misfit or (ticks and (instants.split_decimals(text)[1] * ticks).denominator != 1):
            raise _misfit(dimension, text)
    return arrays.contiguous(found.column(0))


def _misfit(dimension: Column, text: str) -> _Refusal:
    return _Refusal(f"{text[:100]!r} is not a value of type {dimension.type}.")
