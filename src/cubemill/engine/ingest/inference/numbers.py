"""Normalize numbers for Arrow to parse: `1.234,50 €` becomes `1234.50`, and `9.5%` becomes `9.5e-2`."""

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.inference.text_values import all_match, any_match
from cubemill.engine.ingest.inference.units import CURRENCY

MARKS = (".", ",")

_SPACE = "[ \u00a0\u202f\u2009]"
_GAP = "[ \u00a0\u202f\u2009'\u2019]"
_GROUPED = {
    # India groups by two digits, above the last three.
    ".": rf"[1-9]\d{{0,2}}((,\d{{3}})+|({_GAP}\d{{3}})+)|[1-9]\d?(,\d\d)+,\d{{3}}",
    ",": rf"[1-9]\d{{0,2}}((\.\d{{3}})+|({_GAP}\d{{3}})+)",
}
_NOT_FINITE = "-?(nan|NaN|inf|Inf|Infinity)"
_NUMBER = {
    mark: rf"^([+-]?((({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?)|{_NOT_FINITE})$"
    for mark, grouped in _GROUPED.items()
}
_FULL_WIDTH = 0xFEE0
_OCTET = r"(1\d\d|2[0-4]\d|25[0-5])"
_IP_ADDRESS = rf"^\d+(\.{_OCTET}){{3}}$"
_AMOUNT = r"(?:[^\pL\p{Sc}%]+)"
_PLAIN_SIGN = (
    ("\u2212", "-"),
    (rf"^([(+-]?){CURRENCY}{_SPACE}*({_AMOUNT})$", r"\1\2"),
    (rf"^({_AMOUNT}?[\d)\x{{2013}}-]){_SPACE}*{CURRENCY}([)-]?)$", r"\1\2"),
    # `12,-` is twelve with no cents.
    (r"(\d[.,])[\x{2013}-]{1,2}$", r"\100"),
    (r"^\(([\d.,].*)\)$", r"-\1"),
    (r"^([\d.,].*)-$", r"-\1"),
    (rf"^([^eE]*\d){_SPACE}?%$", r"\1e-2"),
)


def normalize_numbers(text: pa.Array, mark: str) -> pa.Array | None:
    """Return plain numbers as text, or None unless every value is a number with this decimal `mark`."""
    if not all_match(text, _NUMBER[mark]):
        if any_match(text, "[\\x{ff10}-\\x{ff19}]"):
            for mark_or_digit in "0123456789.,-":
                text = pc.replace_substring(text, chr(ord(mark_or_digit) + _FULL_WIDTH), mark_or_digit)
        for pattern, replacement in _PLAIN_SIGN:
            text = pc.replace_substring_regex(text, pattern, replacement)
        if not all_match(text, _NUMBER[mark]):
            return None
    if mark == "," and all_match(text, _IP_ADDRESS) and text.null_count < len(text):
        return None
    text = pc.replace_substring(text, "," if mark == "." else ".", "")
    if mark == ",":
        text = pc.replace_substring(text, ",", ".")
    if any_match(text, rf"{_GAP}|^\+"):
        # A plus before bare digits is as likely to start a telephone number.
        text = pc.replace_substring_regex(text, rf"{_GAP}|^\+(.*\.)", r"\1")
    return text


def first_restyled(text: pa.Array, normalized: pa.Array) -> tuple[str, str] | None:
    """The first number that might be a code, such as `(12)` or `123 456`, and its normalized form."""
    row = pc.index(pc.match_substring_regex(text, rf"^\(|\d-$|^\d+({_GAP}\d+)+$"), True).as_py()
    return None if row < 0 else (text[row].as_py(), normalized[row].as_py())


def first_with_a_comma(text: pa.Array) -> str | None:
    """The first number that might be a list, such as `1,2`."""
    found = text.filter(pc.match_substring_regex(text, r"^\d+,\d+$"))
    return str(found[0]) if len(found) else None
