"""Find the one way in which a column spells its numbers or dates, by striking out those that fail."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.errors import AmbiguousFile, shown
from cubemill.engine.ingest.inference import dates, numbers
from cubemill.engine.ingest.inference.text_values import any_match

PROBE_ROWS = 64


@dataclass(frozen=True)
class Convention:
    """Something that locales do differently."""

    option: str
    ways: tuple[str, ...]
    respell: Callable[[pa.Array, str], pa.Array | None]
    describe: Callable[[str], str]
    """A respelled value, for a user to choose by."""


def _describe_day(iso: str) -> str:
    day = date.fromisoformat(iso[:10])
    return f"{day.day} {day:%B %Y}"


def _describe_number(plain: str) -> str:
    digits, mark, exponent = plain.lower().partition("e")
    return digits.rstrip("0").rstrip(".") + mark + exponent if "." in digits else plain


DECIMAL = Convention("decimal", numbers.MARKS, numbers.respell_numbers, _describe_number)
DATE_ORDER = Convention("date_order", dates.ORDERS, dates.respell_dates, _describe_day)


@dataclass(frozen=True)
class Spelling:
    """What a column's values have shown so far. Until it is settled, they are read in the first way."""

    convention: Convention
    ways: tuple[str, ...]
    matters: bool = False
    """Whether any value has depended on the way."""
    doubt: str | None = None
    """A value that the ways read differently."""

    @property
    def shown(self) -> str | None:
        return self.ways[0] if self.matters and len(self.ways) == 1 else None

    @property
    def is_open(self) -> bool:
        return len(self.ways) > 1 and self.doubt is not None

    @property
    def is_plain(self) -> bool:
        """Whether text that Arrow can read as it is has nothing more to show."""
        return self.shown == "."

    def read(self, text: pa.Array) -> tuple[pa.Array, "Spelling"] | None:
        """The text respelled, and what is known with it. None if no way reads all of it."""
        respell = self.convention.respell
        readings = {
            way: respelled
            for way in self.ways
            if (len(text) <= PROBE_ROWS or respell(text[:PROBE_ROWS], way) is not None)
            and (respelled := respell(text, way)) is not None
        }
        if not readings:
            return None
        first, *rivals = readings.values()
        doubt = self.doubt
        if (
            rivals
            and not _is_telling(doubt)
            and len(differing := text.filter(pc.not_equal(first, rivals[0])))
        ):
            telling = differing.filter(pc.match_substring_regex(differing, _TELLING))
            doubt = (telling if len(telling) else differing)[0].as_py()
        matters = self.matters or doubt is not None or self._depends(text)
        return first, Spelling(self.convention, tuple(readings), matters, doubt)

    def settled(self, way: str) -> "Spelling":
        return Spelling(self.convention, (way,), self.matters, self.doubt)

    def usual_way(self, *, among_commas: bool) -> str | None:
        """The way to take where the other is hardly ever meant."""
        if self.convention is DATE_ORDER:
            return "dmy" if re.match(r"\d+\.", self.doubt or "") else None
        return "." if among_commas and not _is_telling(self.doubt) else None

    def meaning(self, way: str) -> str:
        respelled = self.convention.respell(pa.array([self.doubt]), way)
        assert respelled is not None
        return self.convention.describe(respelled[0].as_py())

    def question(self, column: str) -> AmbiguousFile:
        doubt = f"Column {column!r} has {shown(self.doubt or '')}, which can be read in two ways."
        meanings = {way: self.meaning(way) for way in self.ways}
        return AmbiguousFile(doubt, self.convention.option, meanings, column, self.doubt)

    def _depends(self, text: pa.Array) -> bool:
        if self.convention is DECIMAL:
            return any_match(text, "[.,]")
        return any_match(text, r"^(\pL+\.?,? +)?\d\d?[/.-] ?\d\d?[/.-]")


# Programs write 1.125 all the time. Anything else, such as 1.200 or 1,125, must be asked about.
_TELLING = r"[^\d.+-]|0$"


def _is_telling(doubt: str | None) -> bool:
    return doubt is not None and bool(re.search(_TELLING, doubt))


def agreed(ways: Sequence[str | None]) -> str | None:
    """The way, if there is one and no other."""
    distinct = set(ways) - {None}
    return distinct.pop() if len(distinct) == 1 else None
