"""Find the values of the constants that routing must understand: moments, intervals and plain literals."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.routing.cost import costly_part
from cubemill.engine.errors import DataError
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.moments import DAY, EPOCH, iso_moment
from cubemill.engine.query.parsing.tree import Node

ZONED = "TIMESTAMP WITH TIME ZONE"
MOMENTS = ("DATE", "TIMESTAMP", ZONED)

_ALIASES = {"TIMESTAMPTZ": ZONED, "DATETIME": "TIMESTAMP", "TEXT": "VARCHAR", "STRING": "VARCHAR"}
_ALIASES |= {"INT": "INTEGER", "INT4": "INTEGER", "INT8": "BIGINT", "FLOAT8": "DOUBLE", "BOOL": "BOOLEAN"}
# Far enough inside the calendar for a day to be added or taken away.
_FIRST, _LAST = ((datetime(year, 1, 1) - EPOCH) // timedelta(microseconds=1) for year in (2, 9999))


@dataclass(frozen=True)
class _Value:
    type: str
    value: pa.Scalar


def cast_type(node: Node) -> str | None:
    """The type that a node casts to, unless it has parameters or the cast may give NULL."""
    if node.get("class") != "CAST" or node.get("try_cast") or node["type_expr"].get("children"):
        return None
    name = str(node["type_expr"].get("type_name", "")).upper()
    return _ALIASES.get(name, name)


def text_of(node: Node) -> str | None:
    if cast_type(node) == "VARCHAR":
        node = node["child"]
    is_text = node["class"] == "CONSTANT" and node["literal"]["kind"] == "STRING"
    return str(node["literal"].get("text", "")) if is_text else None


def integer_of(node: Node) -> int | None:
    if cast_type(node) in ("INTEGER", "BIGINT"):
        found = integer_of(node["child"])
        return found if found is not None and abs(found) < 2**31 else None
    is_integer = node["class"] == "CONSTANT" and node["literal"]["kind"] == "INTEGER"
    return (
        int(text) if is_integer and re.fullmatch(r"-?[0-9]{1,18}", text := node["literal"]["text"]) else None
    )


def number_of(node: Node) -> float | None:
    if (whole := integer_of(node)) is not None:
        return whole
    found = _evaluated(node)
    is_number = found is not None and re.match("DOUBLE|DECIMAL|BIGINT|INTEGER", found.type)
    return float(found.value.as_py()) if found and is_number else None


def moment_of(node: Node, beside: str | None) -> int | None:
    """In microseconds since 1970. A bare string takes the type `beside`, of what it is compared with."""
    kind = cast_type(node)
    literal = node["child"] if kind in MOMENTS else node
    if literal["class"] == "CONSTANT" and (text := text_of(literal)) is not None:
        if literal is node and beside is None:
            return None
        kind = kind or beside
        if (moment := iso_moment(text, kind)) is not None:
            return _in_calendar(moment)
        node = syntax.fill(f"CAST(x AS {kind})", x=literal)
    if (found := _evaluated(node)) is None or found.type not in MOMENTS:
        return None
    return _in_calendar(found.value.value * (DAY if found.type == "DATE" else 1))


def time_in_interval(node: Node) -> int | None:
    """The microseconds that a constant interval has besides its months and days."""
    found = _evaluated(node)
    return int(found.value.as_py().nanoseconds) // 1000 if found and found.type == "INTERVAL" else None


def timestamp(moment: int) -> str:
    return f"TIMESTAMP '{EPOCH + timedelta(microseconds=moment)}'"


@lru_cache(maxsize=1024)
def local_boundary(moment: int, zone: str) -> int | None:
    """A moment on a zone's clocks, if exactly the instants before it read earlier there."""
    local = (
        f"timezone({syntax.text_literal(zone)}, timezone('UTC', {timestamp(moment)} + to_microseconds({{}})))"
    )
    sql = (
        f"SELECT epoch_us({local.format(0)}) AS boundary, "
        f"bool_and(({local.format('step')} >= {local.format(0)}) = (step >= 0)) AS divides "
        "FROM (SELECT 60000000 * range + near AS step FROM range(-240, 240), (VALUES (0), (-1)) v(near))"
    )
    [row] = duck.run(sql, {}).to_pylist()
    return _in_calendar(row["boundary"]) if row["divides"] else None


def _in_calendar(moment: int) -> int | None:
    return moment if _FIRST <= moment <= _LAST else None


def _evaluated(node: Node) -> _Value | None:
    return _evaluated_once(_ByIdentity(node)) if tree.is_constant(node) else None


class _ByIdentity:
    def __init__(self, node: Node) -> None:
        self.node, self._identity = node, tree.identity(node)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and self._identity == other._identity


@lru_cache(maxsize=1024)
def _evaluated_once(constant: _ByIdentity) -> _Value | None:
    """None for NULL, and for an expression that fails or may be slow."""
    [sql] = syntax.render([constant.node])
    if costly_part([sql]):
        return None
    try:
        row = duck.run(f"SELECT typeof({sql}), {sql}", {})
    except DataError:
        return None
    return _Value(row[0][0].as_py(), row[1][0]) if row[1][0].is_valid else None
