"""Read a filter's timestamps as the exact instants that they name. No offset means UTC."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import GREATEST

TICKS_IN_A_SECOND = {
    "TIMESTAMP_S": 1,
    "TIMESTAMP_MS": 10**3,
    "TIMESTAMP": 10**6,
    "TIMESTAMP WITH TIME ZONE": 10**6,
    "TIMESTAMP_NS": 10**9,
}
_DECIMALS = re.compile(r"(?<=:[0-9]{2})\.([0-9]{1,100})(?![0-9])|(?<=:[0-9])\.([0-9]{1,100})(?![0-9])")


@dataclass(frozen=True)
class Instant:
    ordinal: int
    """Of the type's greatest value that is not after the instant. `±GREATEST` are the infinities."""
    is_exact: bool
    """Whether that value is the instant itself."""


def instants(texts: Sequence[str], type: str) -> list[Instant | None]:
    """None for a text that is no timestamp.

    DuckDB reads only the whole seconds, since it would round the decimals to microseconds.
    """
    parts = [split_decimals(text) for text in texts]
    given = duck.Relation(
        pa.table({"text": pa.array([whole for whole, _ in parts], pa.string())}),
        [Column(name="text", type="VARCHAR")],
    )
    read = "SELECT TRY_CAST(text AS TIMESTAMPTZ) AS t FROM given"
    sql = f"SELECT CASE WHEN isfinite(t) THEN epoch_us(t) END, t > 'epoch' FROM ({read})"
    found = duck.run(sql, {"given": given})
    return [
        _instant(micros, is_after_1970, decimals, TICKS_IN_A_SECOND[type])
        for micros, is_after_1970, (_, decimals) in zip(
            found.column(0).to_pylist(), found.column(1).to_pylist(), parts, strict=True
        )
    ]


def split_decimals(text: str) -> tuple[str, Fraction]:
    """The text without the decimals of its seconds, and those."""
    if not (found := _DECIMALS.search(text)):
        return text, Fraction(0)
    return text[: found.start()] + text[found.end() :], Fraction(f"0.{found[1] or found[2]}")


def literal(ordinal: int, type: str) -> str:
    if abs(ordinal) == GREATEST:
        return f"CAST('{'infinity' if ordinal > 0 else '-infinity'}' AS {type})"
    if type == "TIMESTAMP_NS":
        return f"make_timestamp_ns({ordinal})"
    micros = ordinal * (10**6 // TICKS_IN_A_SECOND[type])
    if type == "TIMESTAMP WITH TIME ZONE":
        return f"make_timestamptz({micros})"
    return f"CAST(make_timestamp({micros}) AS {type})"


def _instant(
    micros: int | None, is_after_1970: bool | None, decimals: Fraction, ticks: int
) -> Instant | None:
    if micros is None:
        return None if is_after_1970 is None else Instant(GREATEST if is_after_1970 else -GREATEST, True)
    exact = (Fraction(micros, 10**6) + decimals) * ticks
    if abs(exact) >= GREATEST:
        return Instant(GREATEST - 1 if exact > 0 else -GREATEST, is_exact=False)
    return Instant(math.floor(exact), exact.denominator == 1)
