"""LIKE, SIMILAR TO and regular expressions."""

import re

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect.values import Value, string
from cubemill.app.postgres.errors import PgError

SYMBOLS = frozenset(f"{no}{symbol}" for no in ("", "!") for symbol in ("~~", "~~*", "~", "~*", "SIMILAR TO"))

_WORD_EDGES = {r"\y": r"\b", r"\m": r"\b", r"\M": r"\b", r"\Y": r"\B", r"\Z": r"\z", r"\b": r"\x08"}
_SIMILAR = {"%": ".*", "_": ".", ".": r"\.", "^": r"\^", "$": r"\$", "\\": r"\\", "(": "(?:"}


def match(symbol: str, text: Value, pattern: Value, escape: Value | None = None) -> Value:
    operator = symbol.removeprefix("!")
    if operator.startswith("~~"):
        sql = f"{text.sql} {'ILIKE' if operator.endswith('*') else 'LIKE'} {pattern.sql}"
        # With no backslash in the pattern, the plain form means the same, and a cube's filter may match it.
        if escape or pattern.text is None or "\\" in pattern.text:
            sql += " ESCAPE " + (escape.sql if escape else string("\\"))
    elif operator.startswith("~"):
        sql = f"regexp_matches({text.sql}, {regex(pattern)}, '{'si' if operator.endswith('*') else 's'}')"
    else:
        mark = constant(escape, "an ESCAPE") if escape else "\\"
        written = _similar(constant(pattern, "the pattern of SIMILAR TO") or "", mark or "")
        sql = f"regexp_full_match({text.sql}, {'NULL' if pattern.text is None else string(written)}, 's')"
    return Value(f"(NOT ({sql}))" if symbol != operator else f"({sql})", pg.BOOL)


def regex(pattern: Value) -> str:
    """SQL for a pattern in RE2's spelling."""
    if pattern.text is None:
        return pattern.sql
    return string(re.sub(r"\\.", lambda found: _WORD_EDGES.get(found[0], found[0]), pattern.text))


def constant(value: Value, what: str) -> str | None:
    if not value.is_constant:
        raise PgError("0A000", f"{what} must be a constant or a parameter", value.at)
    return value.text


def _similar(pattern: str, escape: str) -> str:
    def piece(found: re.Match[str]) -> str:
        if escape and found[0].startswith(escape):
            return "\\" + found[0][1:] if found[0].isascii() else found[0][1:]
        return _SIMILAR.get(found[0], found[0])

    escaped = f"{re.escape(escape)}.|" if escape else ""
    return re.sub(rf"{escaped}\[[^\[\]]*\]|.", piece, pattern, flags=re.DOTALL)
