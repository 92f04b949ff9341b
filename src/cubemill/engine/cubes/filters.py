"""Turn a slice's JSON filters into SQL conditions. A value is never rounded to make it fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.request import Except, Filter, Range, Search, Value
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.parsing.syntax import text_literal
from cubemill.engine.sql_types import MAX_DIGITS, UNKNOWN

_COMPARISONS = {"gte": ">=", "gt": ">", "lte": "<=", "lt": "<"}
_EXACT_NUMBER = re.compile(r"U?(?:TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)|DECIMAL\(\d+,(\d+)\)")


@dataclass(frozen=True)
class Condition:
    tests: tuple[str, ...]
    """Each is what follows the value in a SQL test, such as `>= 3`."""
    joined_by: str
    only: str | None = None
    """The literal, when exactly one value passes."""
    texts: tuple[str | None, ...] | None = None
    """All that pass, for a list on a text dimension. Arrow can test that in a fraction of DuckDB's time."""

    def sql(self, value: str) -> str:
        return "(" + (f" {self.joined_by} ".join(f"({value}) {test}" for test in self.tests) or "false") + ")"


def condition(dimension: Column, wanted: Filter) -> Condition:
    if isinstance(wanted, Range):
        bounds = wanted.model_dump(exclude_none=True)
        literals = _literals(dimension, list(bounds.values()))
        tests = (f"{_COMPARISONS[bound]} {literal}" for bound, literal in zip(bounds, literals, strict=True))
        return Condition(tuple(tests), "AND")
    if isinstance(wanted, Search):
        return _search(dimension, wanted.contains)
    if isinstance(wanted, Except):
        return _all_but(dimension, wanted.values)
    values = wanted if isinstance(wanted, list) else [wanted]
    literals, has_null = _listed(dimension, values)
    passing = literals + ["NULL"] * has_null
    alternatives = [f"IN ({', '.join(literals)})"] * bool(literals) + ["IS NULL"] * has_null
    texts = tuple(None if value is None else _text(value) for value in values)
    return Condition(
        tuple(alternatives),
        "OR",
        only=passing[0] if len(passing) == 1 else None,
        texts=texts if dimension.type == "VARCHAR" else None,
    )


def _search(dimension: Column, part: str) -> Condition:
    pattern = "%" + re.sub(r"[%_!]", r"!\g<0>", part) + "%"
    (literal,) = _literals(Column(name=dimension.name, type="VARCHAR"), [pattern])
    return Condition((f"::VARCHAR ILIKE {literal} ESCAPE '!'",), "AND")


def _all_but(dimension: Column, values: Sequence[Value | None]) -> Condition:
    literals, has_null = _listed(dimension, values)
    others = f"NOT IN ({', '.join(literals)})" if literals else "IS NOT NULL"
    return Condition((others,) if has_null else (others, "IS NULL"), "OR")


def _listed(dimension: Column, values: Sequence[Value | None]) -> tuple[list[str], bool]:
    """Give the distinct literals, and whether NULL was among the values."""
    known = [value for value in values if value is not None]
    return list(dict.fromkeys(_literals(dimension, known))), len(known) < len(values)


def _text(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _literals(dimension: Column, values: Sequence[Value]) -> list[str]:
    texts = list(map(_text, values))
    for text in texts:
        if text.encode(errors="ignore").decode() != text:
            raise InvalidRequest(f"where.{dimension.name}: A value is not valid Unicode.")
    # A column that has held only NULLs has no type yet, and no value matches it.
    if dimension.type in ("VARCHAR", UNKNOWN):
        return [text_literal(text) for text in texts]
    if exact := _EXACT_NUMBER.fullmatch(dimension.type):
        return [_number(dimension, text, scale=int(exact[1] or 0)) for text in texts]
    _check_casts(dimension, texts)
    return [f"CAST({text_literal(text)} AS {dimension.type})" for text in texts]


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


def _check_casts(dimension: Column, texts: Sequence[str]) -> None:
    misfits = f"TRY_CAST(text AS {dimension.type}) IS NULL"
    if dimension.type in ("DATE", "TIMESTAMP_S", "TIMESTAMP_MS"):
        misfits += f" OR TRY_CAST(text AS {dimension.type}) <> TRY_CAST(text AS TIMESTAMP)"
    given = duck.Relation(
        pa.table({"text": pa.array(texts, pa.string())}), [Column(name="text", type="VARCHAR")]
    )
    found = duck.run(f"SELECT text FROM given WHERE {misfits} LIMIT 1", {"given": given})
    if found.num_rows:
        raise _misfit(dimension, found["text"][0].as_py())


def _misfit(dimension: Column, text: str) -> InvalidRequest:
    return InvalidRequest(f"where.{dimension.name}: {text[:100]!r} is not a value of type {dimension.type}.")
