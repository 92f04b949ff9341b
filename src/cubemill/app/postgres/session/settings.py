"""A session's run-time parameters. A value that would change an answer is either obeyed or refused."""

import re
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

from cubemill.app.postgres.errors import PgError

BOOLEANS = {
    **dict.fromkeys(("on", "true", "t", "yes", "y", "1"), True),
    **dict.fromkeys(("off", "false", "f", "no", "n", "0"), False),
}
ISOLATION = "read committed"
MAX_OWN_SETTINGS = 100
"""Those whose names have a dot, which a client may make up."""
MAX_VALUE = 1000

_MILLISECONDS = {"d": 86_400_000, "h": 3_600_000, "min": 60_000, "s": 1000, "ms": 1}
_DURATION = re.compile(r"\s*([0-9]{1,10}(?:\.[0-9]*)?)\s*(d|h|min|s|ms)?\s*")
_HOURS_EAST = re.compile(r"[-+]?[0-9]{1,2}")
_POSIX_ZONE = re.compile(r"(?:gmt|utc)?([-+]?[0-9]{1,2})(?::00)?")


def is_utf8(encoding: str) -> bool:
    return re.sub(r"[^a-z0-9]", "", encoding.lower()) in ("utf8", "unicode")


def milliseconds(duration: str) -> int:
    if not (found := _DURATION.fullmatch(duration)):
        raise ValueError("Give a time, such as 500ms or 30s.")
    return round(float(found[1]) * _MILLISECONDS[found[2] or "ms"])


def _duration(value: str) -> str:
    total = milliseconds(value)
    units = (f"{total // size}{unit}" for unit, size in _MILLISECONDS.items() if total % size == 0)
    return next(units) if total else "0"


def _boolean(value: str) -> str:
    if value.lower() not in BOOLEANS:
        raise ValueError("Give on or off.")
    return "on" if BOOLEANS[value.lower()] else "off"


def _encoding(value: str) -> str:
    # A client that names SQL_ASCII takes the server's bytes as they are.
    if value.upper() == "SQL_ASCII":
        return "SQL_ASCII"
    if not is_utf8(value):
        raise ValueError("This server sends and takes only UTF8.")
    return "UTF8"


def _only(fixed: str, *spellings: str) -> Callable[[str], str]:
    def check(value: str) -> str:
        if not set(re.split(r"[\s,]+", value.strip().lower())) <= {fixed.lower(), *spellings}:
            raise ValueError(f"This server has only {fixed!r}.")
        return fixed

    return check


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime", "Factory"}}


def _zone(value: str) -> str:
    """An IANA name. A bare number counts hours east of Greenwich, and POSIX and `Etc/GMT+5` count west."""
    name = value.strip().lower()
    if posix := _POSIX_ZONE.fullmatch(name):
        west = -int(name) if _HOURS_EAST.fullmatch(name) else int(posix[1])
        name = f"etc/gmt{west:+}" if west else "utc"
    if name == "utc":
        return "UTC"
    if name not in _zones():
        raise ValueError("Give a zone's name, such as Asia/Kolkata, or a whole number of hours.")
    return _zones()[name]


def _isolation(value: str) -> str:
    if value.lower() not in (ISOLATION, "read uncommitted", "repeatable read", "serializable"):
        raise ValueError(f"Give an isolation level, such as {ISOLATION!r}.")
    return ISOLATION


def _read_only(value: str) -> str:
    """Drivers turn this off unasked, and a write is refused in any case."""
    _boolean(value)
    return "on"


@dataclass(frozen=True)
class Parameter:
    name: str
    default: str
    description: str
    check: Callable[[str], str] | None = None
    """Gives the value as SHOW prints it, or raises ValueError with a hint. None if it cannot be set."""
    is_reported: bool = False
    """Whether the client is told of each change."""


_NO_EFFECT = "Has no effect here."
_ON = [text for text, is_on in BOOLEANS.items() if is_on]

PARAMETERS = {
    parameter.name.lower(): parameter
    for parameter in (
        Parameter("application_name", "", "The client's name for itself.", str, True),
        Parameter("bytea_output", "hex", "How bytes are printed.", _only("hex")),
        Parameter("check_function_bodies", "on", _NO_EFFECT, _boolean),
        Parameter("client_encoding", "UTF8", "The client's encoding.", _encoding, True),
        Parameter("client_min_messages", "notice", _NO_EFFECT, str.lower),
        Parameter("cubemill.route", "on", "Whether a cube may answer a query of tables.", _boolean),
        Parameter("DateStyle", "ISO, MDY", "How dates are printed.", _only("ISO, MDY", "iso", "mdy"), True),
        Parameter("default_table_access_method", "heap", _NO_EFFECT, str),
        Parameter("default_tablespace", "", _NO_EFFECT, str),
        Parameter("default_transaction_isolation", ISOLATION, "What a transaction sees.", _isolation),
        Parameter("default_transaction_read_only", "on", "No transaction can write.", _read_only, True),
        Parameter("enable_seqscan", "on", _NO_EFFECT, _boolean),
        Parameter("escape_string_warning", "on", _NO_EFFECT, _boolean),
        Parameter("extra_float_digits", "1", "Has no effect: floats are printed exactly.", str),
        Parameter("idle_in_transaction_session_timeout", "0", _NO_EFFECT, _duration),
        Parameter("idle_session_timeout", "0", _NO_EFFECT, _duration),
        Parameter("in_hot_standby", "off", "Whether the server is a standby.", None, True),
        Parameter("integer_datetimes", "on", "Binary times are integers.", None, True),
        Parameter("IntervalStyle", "postgres", "How intervals are printed.", _only("postgres"), True),
        Parameter("is_superuser", "off", "No session is a superuser's.", None, True),
        Parameter("jit", "off", _NO_EFFECT, _boolean),
        Parameter("lc_collate", "C", "Text sorts by code point."),
        Parameter("lc_ctype", "C.UTF-8", "The locale of letters' case."),
        Parameter("lc_messages", "C", _NO_EFFECT, str),
        Parameter("lc_monetary", "C", _NO_EFFECT, str),
        Parameter("lc_numeric", "C", "The locale of formatted numbers.", _only("C")),
        Parameter("lc_time", "C", "The locale of formatted times.", _only("C")),
        Parameter("lock_timeout", "0", _NO_EFFECT, _duration),
        Parameter("max_identifier_length", "63", "The longest name that a client should make."),
        Parameter("max_index_keys", "32", _NO_EFFECT),
        Parameter("max_parallel_workers_per_gather", "0", _NO_EFFECT, str),
        Parameter("role", "none", "Rights come from the API key alone.", _only("none")),
        Parameter("row_security", "on", "Has no effect: a key's scope always holds.", _boolean),
        Parameter("search_path", '"$user", public', "The schemas in which names are looked up.", str),
        Parameter("server_encoding", "UTF8", "The server's encoding.", None, True),
        Parameter("server_version", "15.0", "The version of Postgres that is imitated.", None, True),
        Parameter("server_version_num", "150000", "That version as a number."),
        Parameter("session_authorization", "", "The user that the client named.", None, True),
        Parameter("standard_conforming_strings", "on", "A backslash is plain text.", _only("on", *_ON), True),
        Parameter("statement_timeout", "0", "The session's own limit on a statement's time.", _duration),
        Parameter("synchronous_commit", "on", _NO_EFFECT, str.lower),
        Parameter("TimeZone", "UTC", "The zone in which instants are read and printed.", _zone, True),
        Parameter("transaction_isolation", ISOLATION, "What this transaction sees.", _isolation),
        Parameter("transaction_read_only", "on", "This transaction cannot write.", _read_only),
        Parameter("work_mem", "4MB", _NO_EFFECT, str),
    )
}


def title_of(name: str) -> str:
    return PARAMETERS[name].name if name in PARAMETERS else name


@dataclass(frozen=True)
class Settings:
    """Values by their names in lower case. It is immutable, so a rollback goes back to an earlier one."""

    initial: Mapping[str, str]
    lasting: Mapping[str, str]
    """What holds once the transaction has committed."""
    current: Mapping[str, str]

    @classmethod
    def at_start(cls, user: str, asked: Mapping[str, str]) -> Self:
        defaults = {name: each.default for name, each in PARAMETERS.items()} | {"session_authorization": user}
        settings = cls(defaults, defaults, defaults)
        for name, value in asked.items():
            settings = settings.changed(name, value)
        return replace(settings, initial=settings.current)

    def value(self, name: str) -> str:
        if name not in self.current:
            raise _unknown(name)
        return self.current[name]

    def changed(self, name: str, value: str | None, is_local: bool = False) -> Self:
        """None stands for the initial value."""
        name = name.lower()
        if name not in PARAMETERS:
            self._check_own(name)
        change = {name: self.initial.get(name, "") if value is None else _checked(name, value)}
        lasting = self.lasting if is_local else {**self.lasting, **change}
        return replace(self, lasting=lasting, current={**self.current, **change})

    def reset(self) -> Self:
        return replace(self, lasting=self.initial, current=self.initial)

    def committed(self) -> Self:
        return self if self.current is self.lasting else replace(self, current=self.lasting)

    def reported(self) -> dict[str, str]:
        return {each.name: self.current[name] for name, each in PARAMETERS.items() if each.is_reported}

    def _check_own(self, name: str) -> None:
        if "." not in name or name.startswith("cubemill.") or len(name) > MAX_VALUE:
            raise _unknown(name)
        if name not in self.current and len(self.current) >= len(PARAMETERS) + MAX_OWN_SETTINGS:
            raise PgError("54000", f"A session may have {MAX_OWN_SETTINGS} settings of its own.")


def _checked(name: str, value: str) -> str:
    check = PARAMETERS[name].check if name in PARAMETERS else str
    if check is None:
        raise PgError("55P02", f'parameter "{title_of(name)}" cannot be changed')
    if len(value) > MAX_VALUE:
        raise PgError("54000", f"A setting's value may have {MAX_VALUE:,} characters.")
    try:
        return check(value)
    except ValueError as hint:
        message = f'invalid value for parameter "{title_of(name)}": "{value}"'
        raise PgError("22023", message, hint=str(hint)) from None


def _unknown(name: str) -> PgError:
    return PgError("42704", f'unrecognized configuration parameter "{name[:100]}"')
