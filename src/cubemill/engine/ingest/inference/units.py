"""The currency or the percent sign beside a number."""

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.inference.text_values import any_match

PERCENT = "%"

# ISO 4217, without the codes that are also words or measures, such as TOP, PEN and KGS.
_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|GHS|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|KRW|"
    "KWD|KZT|LKR|MXN|MYR|NGN|NOK|NZD|PHP|PKR|PLN|QAR|RMB|RON|RSD|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|XAF|XOF|ZAR"
)
_SHORT_NAMES = r"[kK]r\.?|zł|Kč|Ft|Rs\.?|Rp\.?|Fr\.|lei|руб\.?|грн\.?|лв\.?|元|円"  # noqa: RUF001
_SIGNS = r"(?:US|AU|CA|NZ|HK|MX|NT|[ACRS])?\$|[€£¥₹₩₽₺₪₫฿₴₦₱₡₸₾]"
CURRENCY = f"(?:{_CODES}|{_SHORT_NAMES}|{_SIGNS})"
_ACCOUNTING_DASH = f"^(?:{CURRENCY} *[-\u2013\u2014]|[-\u2013\u2014] *{CURRENCY})$"


def units(text: pa.Array) -> set[str]:
    """The currencies and the percent sign that these numbers have."""
    if not any_match(text, r"[^\d.,+-]"):
        return set()
    found = pc.extract_regex(text, f"(?P<unit>{CURRENCY}|%)").drop_null().field("unit")
    return set(found.unique().to_pylist())


def accounting_dashes(text: pa.Array) -> set[str]:
    """The values such as `$-`, by which a spreadsheet's accounting format shows that there is no amount."""
    return set(text.filter(pc.match_substring_regex(text, _ACCOUNTING_DASH)).unique().to_pylist())


def has_bare_number(text: pa.Array) -> bool:
    """Whether a number other than zero lacks a percent sign. Among percents, 7 could be 7% or 700%."""
    return any(any_match(part, "^[^%]*[1-9][^%]*$") for part in (text[:64], text[64:]))
