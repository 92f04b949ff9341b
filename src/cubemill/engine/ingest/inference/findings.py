"""What a column's values have shown so far, and the notes that tell the user of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.inference.units import PERCENT
from cubemill.engine.ingest.inference.value_formats import FormatCandidates

_KEEP_AS_TEXT = "declare the column as VARCHAR before the table's first batch."


@dataclass(frozen=True)
class Findings:
    """It is immutable, so a type that fails leaves no trace."""

    decimal: FormatCandidates
    date_order: FormatCandidates
    null_words: frozenset[str] = field(default=frozenset())
    units: frozenset[str] = field(default=frozenset())
    has_bare_number: bool = False
    short_year: str | None = None
    far_ahead: tuple[str, str] | None = None
    """A date with a short year that may be a century earlier, and how it is read."""
    serial: tuple[str, str] | None = None
    """A spreadsheet's count of days, and its date."""
    restyled: tuple[str, str] | None = None
    """A number that might have been a code, such as `(12)` or `123 456`, and how it is read."""
    like_codes: str | None = None
    with_comma: str | None = None
    """A number that has a decimal comma and nothing else but digits."""

    def notes(self, name: str, year_cutoff: int) -> Iterator[str]:
        if self.restyled:
            value, number = self.restyled
            yield f"In column {name!r}, {shown(value)} is read as {number}. If it is a code, {_KEEP_AS_TEXT}"
        if self.like_codes:
            yield (
                f"Column {name!r} is read as numbers, though it has {self.like_codes}. "
                f"If it holds codes, {_KEEP_AS_TEXT}"
            )
        if PERCENT in self.units:
            yield f"Column {name!r} has percents, which are read as fractions: 50% is 0.5."
        elif self.units:
            yield f"Column {name!r} is read without its {min(self.units)} sign."
        if self.serial:
            value, day = self.serial
            yield f"In column {name!r}, {value} is read as {day}, by a spreadsheet's count of days from 1900."
        if self.short_year:
            yield (
                f"Column {name!r} has short years, as in {shown(self.short_year)}, which are read as "
                f"{year_cutoff - 99} to {year_cutoff}. Set `year_cutoff` to end elsewhere. "
                "If they come first, set `date_order=ymd`."
            )
