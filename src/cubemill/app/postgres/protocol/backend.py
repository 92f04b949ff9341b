"""Build the messages that the server sends, all but the rows, which `values/rows.py` builds by the batch."""

import struct
from collections.abc import Sequence

from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import TEXT, PgType
from cubemill.app.postgres.queries import Field


def message(kind: bytes, *fields: bytes) -> bytes:
    body = b"".join(fields)
    return kind + (len(body) + 4).to_bytes(4) + body


def _string(text: str) -> bytes:
    # A zero byte would end the field early, and the client would read the rest as other fields.
    return text.replace("\0", "\N{REPLACEMENT CHARACTER}").encode(errors="replace") + b"\0"


def _authentication(code: int, data: bytes = b"") -> bytes:
    return message(b"R", code.to_bytes(4), data)


AUTHENTICATED = _authentication(0)
ASK_FOR_PASSWORD = _authentication(3)
PARSE_COMPLETE = message(b"1")
BIND_COMPLETE = message(b"2")
CLOSE_COMPLETE = message(b"3")
EMPTY_QUERY = message(b"I")
NO_DATA = message(b"n")
PORTAL_SUSPENDED = message(b"s")
COPY_DONE = message(b"c")


def ask_for_sasl(mechanism: str) -> bytes:
    return _authentication(10, _string(mechanism) + b"\0")


def sasl_continue(data: bytes) -> bytes:
    return _authentication(11, data)


def sasl_final(data: bytes) -> bytes:
    return _authentication(12, data)


def negotiate_version(unknown_options: Sequence[str]) -> bytes:
    """Tell a client that asks for a later protocol to use 3.0."""
    return message(b"v", struct.pack("!ii", 3 << 16, len(unknown_options)), *map(_string, unknown_options))


def backend_key(key: bytes) -> bytes:
    return message(b"K", key)


def parameter_status(name: str, value: str) -> bytes:
    return message(b"S", _string(name), _string(value))


def ready(status: bytes) -> bytes:
    return message(b"Z", status)


def command_complete(tag: str) -> bytes:
    return message(b"C", _string(tag))


def parameter_description(types: Sequence[PgType]) -> bytes:
    return message(b"t", len(types).to_bytes(2), *(kind.oid.to_bytes(4) for kind in types))


def row_description(fields: Sequence[Field] | None, binary: Sequence[bool] = ()) -> bytes:
    if fields is None:
        return NO_DATA
    parts = []
    for field, is_binary in zip(fields, binary or [False] * len(fields), strict=True):
        kind = field.type or TEXT
        parts += [
            _string(field.name),
            struct.pack("!ihihih", 0, 0, kind.oid, kind.length, field.modifier, is_binary),
        ]
    return message(b"T", len(fields).to_bytes(2), *parts)


def copy_out(columns: int, is_binary: bool) -> bytes:
    return message(b"H", is_binary.to_bytes(1), columns.to_bytes(2), is_binary.to_bytes(2) * columns)


def error_response(error: PgError, severity: str = "ERROR") -> bytes:
    return _report(b"E", severity, error)


def warning(notice: PgError) -> bytes:
    return _report(b"N", "WARNING", notice)


def _report(kind: bytes, severity: str, error: PgError) -> bytes:
    fields = {
        "S": severity,
        "V": severity,
        "C": error.sqlstate,
        "M": str(error),
        "H": error.hint,
        "P": error.position,
        "R": error.routine,
    }
    return message(kind, *(_string(f"{code}{value}") for code, value in fields.items() if value), b"\0")
