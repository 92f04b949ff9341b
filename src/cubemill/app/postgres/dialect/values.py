"""An expression in our SQL, with the type that Postgres gives it."""

from dataclasses import dataclass, replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.pg_types import PgType

INTEGERS = (pg.INT2, pg.INT4, pg.INT8)
NUMBERS = (*INTEGERS, pg.NUMERIC, pg.FLOAT4, pg.FLOAT8)
MOMENTS = (pg.DATE, pg.TIMESTAMP, pg.TIMESTAMPTZ)
"""In both of these, each type is cast implicitly to those after it."""
TEXTS = (pg.TEXT, pg.VARCHAR, pg.BPCHAR, pg.NAME, pg.CHAR, pg.NODE_TREE)


@dataclass(frozen=True)
class Value:
    sql: str
    """Safe to use as an operand: anything with an operator in it is in parentheses."""
    type: PgType
    at: int = 0
    scale: int | None = None
    """The digits after a numeric's point. None means that it is held as a double, as a quotient is."""
    stored: str | None = None
    """Our type for it, where that may be narrower than `type`. No cast is written until one is needed."""
    is_constant: bool = False
    text: str | None = None
    """A constant's value. None for NULL, and for a parameter whose value is yet to come."""
    items: "tuple[Value, ...] | None" = None
    """The elements of an array that is written out, or the fields of a row."""
    parameter: int | None = None
    modifier: int = -1

    @property
    def integer(self) -> int | None:
        return int(self.text) if self.text is not None and self.type in INTEGERS else None

    def within(self, alias: str) -> "Value":
        """A column, qualified so that no subquery around it can take its name for one of its own."""
        return replace(self, sql=f"{alias}.{self.sql}")


def string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def text_constant(text: str, kind: PgType = pg.TEXT) -> Value:
    return Value(string(text), kind, is_constant=True, text=text)


def our_type(kind: PgType, scale: int | None = None) -> str:
    if kind.element is pg.NUMERIC:
        return f"{our_type(pg.NUMERIC, scale)}[]"
    if kind is pg.NUMERIC:
        return "DOUBLE" if scale is None else f"DECIMAL(38,{scale})"
    return "TIMESTAMPTZ" if kind is pg.TIMESTAMPTZ else kind.our_type


def widest_scale(*values: Value) -> int | None:
    """The scale of a numeric that holds each of these. NULL fits any."""
    scales = [each.scale for each in values if each.text is not None or not each.is_constant]
    return None if None in scales else max((scale or 0 for scale in scales), default=0)


def failing(condition: str, message: str, otherwise: str) -> str:
    """SQL that raises an error where Postgres does and DuckDB would give a value."""
    return f"(CASE WHEN {condition} THEN error({string(message)}) ELSE {otherwise} END)"
