"""Infer a column's decimal mark or date order, by ruling out the formats that fail on some value.

`03/04/2025` fits both `dmy` and `mdy`. Once `25/04/2025` is seen, only `dmy` is left.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.errors import AmbiguousFile, shown
from cubemill.engine.ingest.inference import dates, numbers
from cubemill.engine.ingest.inference.text_values import any_match

PROBE_ROWS = 64


@dataclass(frozen=True)
class FormatOption:
    """A reading option whose value differs by locale, such as `decimal`, and the values that it may take."""

    option: str
    candidates: tuple[str, ...]
    normalize: Callable[[pa.Array, str], pa.Array | None]
    describe: Callable[[str], str]
    """Writes a normalized value for a user to choose by, such as "3 April 2025"."""


def describe_day(iso: str) -> str:
    day = date.fromisoformat(iso[:10])
    return f"{day.day} {day:%B %Y}"


def _describe_number(plain: str) -> str:
    plain = format(Decimal(plain), "f") if plain.endswith("e-2") else plain
    digits, mark, exponent = plain.lower().partition("e")
    return digits.rstrip("0").rstrip(".") + mark + exponent if "." in digits else plain


DECIMAL = FormatOption("decimal", numbers.MARKS, numbers.normalize_numbers, _describe_number)
DATE_ORDER = FormatOption("date_order", dates.ORDERS, dates.normalize_dates, describe_day)


def date_order_up_to(year_cutoff: int) -> FormatOption:
    return replace(DATE_ORDER, normalize=partial(dates.normalize_dates, cutoff=year_cutoff))


@dataclass(frozen=True)
class FormatCandidates:
    """The formats that fit all of a column's values so far. While several do, the first is used."""

    format_option: FormatOption
    candidates: tuple[str, ...]
    matters: bool = False
    """Whether any value has depended on the format."""
    ambiguous_value: str | None = None
    """A value that the candidates read differently."""

    @property
    def shown(self) -> str | None:
        """The format, if the values have proved it."""
        return self.candidates[0] if self.matters and len(self.candidates) == 1 else None

    @property
    def is_ambiguous(self) -> bool:
        return len(self.candidates) > 1 and self.ambiguous_value is not None

    @property
    def is_plain(self) -> bool:
        """Whether the decimal mark is known to be a point, so that Arrow can parse the text as it is."""
        return self.shown == "."

    def read(self, text: pa.Array) -> tuple[pa.Array, "FormatCandidates"] | None:
        """Return the normalized text and the remaining candidates, or None if no format fits it all."""
        normalize = self.format_option.normalize
        normalized_by = {
            candidate: normalized
            for candidate in self.candidates
            if (len(text) <= PROBE_ROWS or normalize(text[:PROBE_ROWS], candidate) is not None)
            and (normalized := normalize(text, candidate)) is not None
        }
        if not normalized_by:
            return None
        first, *rivals = normalized_by.values()
        ambiguous_value = self.ambiguous_value
        if (
            rivals
            and not _needs_asking(ambiguous_value)
            and len(differing := text.filter(pc.not_equal(first, rivals[0])))
        ):
            worth_asking = differing.filter(pc.match_substring_regex(differing, _NEEDS_ASKING))
            ambiguous_value = (worth_asking if len(worth_asking) else differing)[0].as_py()
        matters = self.matters or ambiguous_value is not None or self._depends(text)
        return first, FormatCandidates(self.format_option, tuple(normalized_by), matters, ambiguous_value)

    def narrowed_to(self, candidate: str) -> "FormatCandidates":
        return FormatCandidates(self.format_option, (candidate,), self.matters, self.ambiguous_value)

    def usual_format(self, *, among_commas: bool) -> str | None:
        """The format to assume where the other is hardly ever meant, as `dmy` is for `03.04.2025`."""
        if self.format_option is not DECIMAL:
            return "dmy" if re.match(r"\d+\.", self.ambiguous_value or "") else None
        if re.search(r"\.\d+\s?%", self.ambiguous_value or ""):
            return "."
        return "." if among_commas and not _needs_asking(self.ambiguous_value) else None

    def meaning(self, candidate: str) -> str:
        normalized = self.format_option.normalize(pa.array([self.ambiguous_value]), candidate)
        assert normalized is not None
        return self.format_option.describe(normalized[0].as_py())

    def question(self, column: str) -> AmbiguousFile:
        ambiguous_value = (
            f"Column {column!r} has {shown(self.ambiguous_value or '')}, which can be read in two ways."
        )
        meanings = {candidate: self.meaning(candidate) for candidate in self.candidates}
        return AmbiguousFile(
            ambiguous_value, self.format_option.option, meanings, column, self.ambiguous_value
        )

    def _depends(self, text: pa.Array) -> bool:
        if self.format_option is DECIMAL:
            return any_match(text, "[.,]")
        return any_match(text, r"^(\pL+\.?,? +)?\d\d?[/.-] ?\d\d?[/.-]")


# Programs write 1.125 all the time. Anything else, such as 1.200 or 1,125, must be asked about.
_NEEDS_ASKING = r"[^\d.+-]|0$"


def _needs_asking(ambiguous_value: str | None) -> bool:
    return ambiguous_value is not None and bool(re.search(_NEEDS_ASKING, ambiguous_value))


def agreed(candidates: Sequence[str | None]) -> str | None:
    """The one format that all of these are, ignoring None. None if they differ."""
    distinct = set(candidates) - {None}
    return distinct.pop() if len(distinct) == 1 else None
