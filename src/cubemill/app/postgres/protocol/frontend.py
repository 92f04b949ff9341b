"""Parse the messages that clients send. Whatever the bytes, the result is a message or a `PgError`."""

from collections.abc import Mapping
from dataclasses import dataclass

from cubemill.app.postgres.errors import FatalError, PgError

PROTOCOL_VIOLATION = "08P01"

_CANCEL_CODE, _TLS_CODE, _GSS_CODE = 80877102, 80877103, 80877104


@dataclass(frozen=True)
class Startup:
    minor_version: int
    parameters: Mapping[str, str]


@dataclass(frozen=True)
class CancelRequest:
    key: bytes
    """The process id and the secret, as BackendKeyData gave them."""


@dataclass(frozen=True)
class EncryptionRequest:
    is_tls: bool
    """Otherwise it asks for GSS."""


@dataclass(frozen=True)
class Query:
    sql: str


@dataclass(frozen=True)
class Parse:
    name: str
    sql: str
    parameter_oids: tuple[int, ...]


@dataclass(frozen=True)
class Bind:
    portal: str
    statement: str
    values: tuple[bytes | None, ...]
    binary_values: tuple[bool, ...]
    """One for each value."""
    binary_results: tuple[bool, ...]
    """As sent: none, one for all the columns, or one for each."""


@dataclass(frozen=True)
class Describe:
    is_portal: bool
    name: str


@dataclass(frozen=True)
class Execute:
    portal: str
    limit: int | None


@dataclass(frozen=True)
class Close:
    is_portal: bool
    name: str


class Reader:
    """Reads the fields of a message, or of a binary value, in order."""

    def __init__(self, body: bytes, sqlstate: str = PROTOCOL_VIOLATION, what: str = "message") -> None:
        self._body, self._at, self._sqlstate, self._what = body, 0, sqlstate, what

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._body) - self._at:
            raise self.malformed("is shorter than its fields")
        self._at += count
        return self._body[self._at - count : self._at]

    def rest(self) -> bytes:
        return self.take(len(self._body) - self._at)

    def signed(self, width: int) -> int:
        return int.from_bytes(self.take(width), signed=True)

    def unsigned(self, width: int) -> int:
        return int.from_bytes(self.take(width))

    def sized(self) -> bytes | None:
        """Bytes that follow their length, which is -1 for NULL."""
        length = self.signed(4)
        return None if length == -1 else self.take(length)

    def string(self) -> str:
        end = self._body.find(0, self._at)
        if end < 0:
            raise self.malformed("has a string with no end")
        return decode_text(self.take(end + 1 - self._at)[:-1])

    def finish(self) -> None:
        if self._at < len(self._body):
            raise self.malformed("is longer than its fields")

    def malformed(self, fault: str) -> PgError:
        return PgError(self._sqlstate, f"The {self._what} {fault}.")


def decode_text(data: bytes) -> str:
    if 0 in data:
        raise PgError("22021", "Text cannot hold the byte 0x00.")
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise PgError("22021", f"The text is not UTF-8: it has the byte {data[error.start]:#04x}.") from None


def parse_opening(body: bytes) -> Startup | CancelRequest | EncryptionRequest:
    """Parse a connection's first message, which has no kind."""
    reader = Reader(body)
    code = reader.unsigned(4)
    if code == _CANCEL_CODE:
        return CancelRequest(reader.rest())
    if code in (_TLS_CODE, _GSS_CODE):
        reader.finish()
        return EncryptionRequest(code == _TLS_CODE)
    major, minor = divmod(code, 1 << 16)
    if major != 3:
        raise FatalError("0A000", f"The client asks for protocol {major}.{minor}, and this server has 3.0.")
    parameters = {}
    while name := reader.string():
        parameters[name] = reader.string()
    reader.finish()
    return Startup(minor, parameters)


def parse(kind: bytes, body: bytes) -> Query | Parse | Bind | Describe | Execute | Close:
    """Parse a message that asks for work. Sync, Flush and Terminate have no fields to parse."""
    reader = Reader(body)
    message = _read_fields(kind, reader)
    reader.finish()
    return message


def _read_fields(kind: bytes, reader: Reader) -> Query | Parse | Bind | Describe | Execute | Close:
    match kind:
        case b"Q":
            return Query(reader.string())
        case b"P":
            name, sql = reader.string(), reader.string()
            return Parse(name, sql, tuple(reader.unsigned(4) for _ in range(reader.unsigned(2))))
        case b"B":
            portal, statement, formats = reader.string(), reader.string(), _read_formats(reader)
            values = tuple(reader.sized() for _ in range(reader.unsigned(2)))
            binary_values = spread_formats(formats, len(values), "parameters")
            return Bind(portal, statement, values, binary_values, _read_formats(reader))
        case b"D":
            return Describe(_names_a_portal(reader), reader.string())
        case b"E":
            portal, limit = reader.string(), reader.signed(4)
            return Execute(portal, limit if limit > 0 else None)
        case b"C":
            return Close(_names_a_portal(reader), reader.string())
        case b"F":
            raise PgError("0A000", "Functions cannot be called by their OID. Call them in a query.")
        case _:
            raise FatalError(PROTOCOL_VIOLATION, f"No message of the kind {kind[0]:#04x} is expected here.")


def spread_formats(formats: tuple[bool, ...], count: int, what: str) -> tuple[bool, ...]:
    """Say for each of `count` values whether it is binary. No format means text, and one stands for all."""
    if len(formats) <= 1:
        return (any(formats),) * count
    if len(formats) != count:
        raise PgError(PROTOCOL_VIOLATION, f"The Bind message has {len(formats)} formats for {count} {what}.")
    return formats


def _read_formats(reader: Reader) -> tuple[bool, ...]:
    codes = [reader.signed(2) for _ in range(reader.unsigned(2))]
    if not set(codes) <= {0, 1}:
        raise PgError("22023", "A format must be 0, for text, or 1, for binary.")
    return tuple(map(bool, codes))


def _names_a_portal(reader: Reader) -> bool:
    target = reader.take(1)
    if target not in (b"P", b"S"):
        raise reader.malformed("names neither a statement nor a portal")
    return target == b"P"
