"""Split SQL into tokens by Postgres's rules, in time linear in its length."""

import re
import string
from collections.abc import Iterator
from typing import Literal, NamedTuple

from cubemill.app.postgres.errors import PgError

Kind = Literal["word", "quoted", "string", "number", "parameter", "symbol", "end"]


class Token(NamedTuple):
    kind: Kind
    value: str
    """A word in lower case, a string or a quoted name without its quotes, or a parameter's digits."""
    start: int
    end: int
    """Offsets in characters, from 0."""


_LETTER = r"A-Za-z_\x80-\U0010ffff"
_TOKEN = re.compile(
    rf"""(?P<space>[ \t\n\r\f\v]+|--[^\n\r]*)
    |(?P<comment>/\*)
    |(?P<escaped>[eE]')
    |(?P<unicode>[uU]&['"])
    |(?P<bits>[bBxX]')
    |(?P<string>[nN]?')
    |(?P<word>[{_LETTER}][{_LETTER}0-9$]*)
    |(?P<quoted>")
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<parameter>\$[0-9]+)
    |(?P<dollars>\$(?:[{_LETTER}][{_LETTER}0-9]*)?\$)
    |(?P<operator>(?:(?!--|/\*)[-+*/<>=~!@\#%^&|`?]){{1,63}})
    |(?P<symbol>::|.)""",
    re.VERBOSE | re.DOTALL,
)
_BODIES = {
    "string": re.compile(r"((?:[^']++|'')*+)'"),
    "escaped": re.compile(r"((?:[^'\\]++|''|\\.)*+)'", re.DOTALL),
    "quoted": re.compile(r'((?:[^"]++|"")*+)"'),
}
_CONTINUATION = re.compile(r"[ \t\f]*+[\n\r][ \t\n\r\f]*+'")
_COMMENT_MARK = re.compile(r"/\*|\*/")
_STARTS_WORD = re.compile(f"[{_LETTER}]")
_ESCAPE = re.compile(rb"''|\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|u(.{0,4})|U(.{0,8})|(.))", re.DOTALL)
_UNICODE_ESCAPE = re.compile(r"\\(\\|\+.{0,6}|.{0,4})", re.DOTALL)
_CONTROLS = {b"b": b"\b", b"f": b"\f", b"n": b"\n", b"r": b"\r", b"t": b"\t"}
_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def tokens(sql: str) -> Iterator[Token]:
    """Yield each token but spaces and comments, and then one of the kind `end`."""
    start = 0
    while found := _TOKEN.match(sql, start):
        text, end = found[0], found.end()
        match found.lastgroup:
            case "word":
                yield Token("word", fold(text), start, end)
            case "symbol":
                yield Token("symbol", text, start, end)
            case "operator":
                # In `a<-1` the minus sign belongs to the number.
                if not any(character in "~!@#%^&|`?" for character in text):
                    text = text[0] + text[1:].rstrip("+-")
                end = start + len(text)
                yield Token("symbol", "<>" if text == "!=" else text, start, end)
            case "number" | "parameter":
                if _STARTS_WORD.match(sql, end):
                    raise _error(f'trailing junk after a number at or near "{sql[start : end + 1]}"', start)
                yield Token("parameter" if text[0] == "$" else "number", text.lstrip("$"), start, end)
            case "comment":
                end = _end_of_comment(sql, start)
            case "dollars":
                if (close := sql.find(text, end)) < 0:
                    raise _error("unterminated dollar-quoted string", start)
                yield Token("string", sql[end:close], start, close + len(text))
                end = close + len(text)
            case "bits":
                raise PgError("0A000", "bit strings are not supported", start + 1)
            case "escaped" | "unicode" | "string" | "quoted":
                token = _in_quotes(sql, found)
                end = token.end
                yield token
        start = end
    yield Token("end", "", len(sql), len(sql))


def fold(name: str) -> str:
    """Postgres lowers only the ASCII letters of a name."""
    return name.translate(_LOWER_CASE)


def _end_of_comment(sql: str, start: int) -> int:
    depth = 0
    for mark in _COMMENT_MARK.finditer(sql, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    raise _error("unterminated /* comment", start)


def _in_quotes(sql: str, opening: re.Match[str]) -> Token:
    start, end, quote = opening.start(), opening.end(), opening[0][-1]
    form = "quoted" if quote == '"' else "escaped" if opening.lastgroup == "escaped" else "string"
    parts = []
    while True:
        if not (body := _BODIES[form].match(sql, end)):
            raise _error(f"unterminated quoted {'identifier' if form == 'quoted' else 'string'}", start)
        parts.append(body[1])
        end = body.end()
        if form == "quoted" or not (more := _CONTINUATION.match(sql, end)):
            break
        end = more.end()
    text = "".join(parts)
    try:
        text = _unescaped(text) if form == "escaped" else text.replace(quote * 2, quote)
        if opening.lastgroup == "unicode":
            text = _joined_surrogates(_UNICODE_ESCAPE.sub(_unicode_character, text))
    except (ValueError, OverflowError):
        raise PgError("22025", "invalid escape sequence", start + 1) from None
    if "\0" in text:
        raise PgError("22021", 'invalid byte sequence for encoding "UTF8": 0x00', start + 1)
    if form == "quoted" and not text:
        raise _error("zero-length delimited identifier", start)
    return Token("quoted" if form == "quoted" else "string", text, start, end)


def _unescaped(text: str) -> str:
    def replacement(escape: re.Match[bytes]) -> bytes:
        octal, hexadecimal, short, long, other = escape.groups()
        if octal or hexadecimal:
            return bytes([int(octal, 8) & 0xFF if octal else int(hexadecimal, 16)])
        if short is not None or long is not None:
            character = _code_point((short or long or b"").decode(), 8 if short is None else 4)
            return character.encode(errors="surrogatepass")
        return b"'" if other is None else _CONTROLS.get(other, other)

    return _joined_surrogates(_ESCAPE.sub(replacement, text.encode()).decode(errors="surrogatepass"))


def _unicode_character(escape: re.Match[str]) -> str:
    if escape[1] == "\\":
        return "\\"
    return _code_point(escape[1][1:], 6) if escape[1].startswith("+") else _code_point(escape[1], 4)


def _code_point(digits: str, length: int) -> str:
    if len(digits) != length or digits.strip(string.hexdigits):
        raise ValueError(digits)
    return chr(int(digits, 16))


def _joined_surrogates(text: str) -> str:
    return text.encode("utf-16", errors="surrogatepass").decode("utf-16")


def _error(message: str, offset: int) -> PgError:
    return PgError("42601", message, offset + 1)
