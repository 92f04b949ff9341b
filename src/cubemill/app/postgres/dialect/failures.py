"""Give a SQLSTATE to the errors that the engine raises while translated SQL is bound or run."""

import re

from cubemill.app.postgres.errors import PgError
from cubemill.engine.errors import CubemillError, DataError, InvalidRequest, OutOfMemory

_BY_MESSAGE = (
    ("22012", r"division by zero"),
    ("2201E", r"cannot take logarithm"),
    ("2201F", r"cannot take square root|complex result|zero raised to"),
    ("22011", r"negative substring length"),
    ("21000", r"more than one row"),
    ("22008", r"(date|time|timestamp)( field value)? out of range"),
    ("22003", r"overflow|out of range|38 digits|could not cast value"),
    ("22007", r"invalid (date|time|timestamp) field|could not parse string"),
    ("22P02", r"invalid input syntax|could not convert|malformed json"),
    ("22025", r"must not end with escape|invalid escape string"),
    ("2201B", r"missing [])]|invalid (escape sequence|perl operator|character class)|repetition operator"),
    ("42803", r"group by"),
)
# A place in the translation would mislead.
_NOISE = re.compile(r"^[A-Z][A-Za-z ]{2,20} Error: | \(line \d+, column \d+\)$|\"#\d+\"\.|#\d+\.")


def pg_error(error: CubemillError) -> PgError:
    if isinstance(error, PgError):
        return error
    message = _NOISE.sub("", str(error))
    if isinstance(error, OutOfMemory):
        return PgError("53200", message)
    if not isinstance(error, DataError | InvalidRequest):
        return PgError("XX000", message)
    fallback = "22000" if isinstance(error, DataError) else "0A000"
    state = next(
        (state for state, words in _BY_MESSAGE if re.search(words, message, re.IGNORECASE)), fallback
    )
    return PgError(state, "division by zero" if state == "22012" else message)
