"""Read the digits in a column that is known to hold dates: `20250101`, or the serial `45658`."""

from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.inference.text_values import any_match

_COMPACT = (
    (r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),
    (r"^(\d{4})(\d\d)(\d\d)[T ]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1-\2-\3 \4:\5:\6\7"),
)
# From 1927 to 2173. A smaller number is more likely a year or a mistake.
_SERIAL = r"^[1-9]\d{4}([.,]\d+)?$"
_DAY_ZERO = datetime(1899, 12, 30)


def with_separators(text: pa.Array) -> pa.Array:
    if any_match(text, r"^\d{8}"):
        for pattern, replacement in _COMPACT:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def from_serials(text: pa.Array) -> tuple[pa.Array, tuple[str, str] | None]:
    """Replace spreadsheets' counts of days by ISO text. Also return the first of them, and its date."""
    is_serial = pc.match_substring_regex(text, _SERIAL).fill_null(False)
    if not is_serial.true_count:
        return text, None
    serials = text.filter(is_serial).dictionary_encode()
    moments = pa.array(map(_moment, serials.dictionary.to_pylist()), pa.string())
    first = (serials.dictionary[0].as_py(), moments[0].as_py())
    return pc.replace_with_mask(text, is_serial, moments.take(serials.indices)), first


def _moment(serial: str) -> str:
    days = float(serial.replace(",", "."))
    # Spreadsheets keep milliseconds; further digits are the float's noise.
    moment = _DAY_ZERO + timedelta(milliseconds=round(days * 86_400_000))
    return moment.date().isoformat() if days.is_integer() else moment.isoformat(" ")
