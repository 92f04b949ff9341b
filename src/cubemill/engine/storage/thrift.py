"""Encode structs in Thrift's compact protocol, as Parquet's page headers and footer are."""

from collections.abc import Mapping
from typing import TypeAlias

_I32, _I64, _BINARY, _LIST, _STRUCT = 5, 6, 8, 9, 12


class Long(int):
    """An i64. A plain int is an i32."""


Value: TypeAlias = "int | str | list[Value] | Struct"
Struct: TypeAlias = Mapping[int, Value]
"""Fields by id, in rising order and at most 15 apart."""


def encoded(value: Value) -> bytes:
    """For example, the struct `{1: 3}` is the bytes 15 06 00."""
    if isinstance(value, int):
        return varint(value << 1 ^ value >> 63)
    if isinstance(value, str):
        return varint(len(text := value.encode())) + text
    if isinstance(value, list):
        header = bytes([min(len(value), 15) << 4 | (_type_of(value[0]) if value else _STRUCT)])
        return header + (varint(len(value)) if len(value) >= 15 else b"") + b"".join(map(encoded, value))
    parts, previous = [], 0
    for number, field in value.items():
        parts += [bytes([number - previous << 4 | _type_of(field)]), encoded(field)]
        previous = number
    return b"".join(parts) + b"\0"


def varint(number: int) -> bytes:
    """Seven bits to a byte, lowest first."""
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
    return bytes(out)


def _type_of(value: Value) -> int:
    if isinstance(value, int):
        return _I64 if isinstance(value, Long) else _I32
    return _BINARY if isinstance(value, str) else _LIST if isinstance(value, list) else _STRUCT
