"""Read one column of fields as the first type, and in the one spelling, that fits all of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import shown, some
from cubemill.engine.ingest.inference import dates, numbers
from cubemill.engine.ingest.inference.null_words import NULL_WORDS_AMONG_VALUES, WordsInText, without_nulls
from cubemill.engine.ingest.inference.text_values import (
    any_match,
    candidate_types,
    first_misfit,
    is_number,
    parse,
)
from cubemill.engine.ingest.inference.value_formats import DATE_ORDER, DECIMAL, PROBE_ROWS, Spelling
from cubemill.engine.ingest.inference.warnings import remarks_on_numbers, remarks_on_text
from cubemill.engine.ingest.parts import Fields, Origin
from cubemill.engine.sql_types import INTEGERS, UNKNOWN

_LIKE_A_NUMBER = re.compile(r"[\W\deE]+|[+-]?(?i:nan|inf|infinity)")
_LIKE_A_MOMENT = re.compile(r"\d\D+\d")


@dataclass(frozen=True)
class Findings:
    """What the values so far have shown. Trying a type gives new findings, so a failure leaves no trace."""

    decimal: Spelling
    date_order: Spelling
    null_words: frozenset[str] = field(default=frozenset())
    currencies: frozenset[str] = field(default=frozenset())
    short_year: str | None = None
    restyled: tuple[str, str] | None = None
    """A number that might have been a code, such as `(12)` or `123 456`, and how it is read."""


class TextColumn:
    def __init__(self, name: str, expected: Expectations) -> None:
        self.name = name
        declared, chosen = expected.declared_type(name), expected.options.notation(name)
        self._declared = bool(declared)
        self._candidates = (declared,) if declared else candidate_types(expected.table_type(name))
        self._position = 0
        self._chosen_nulls = chosen.nulls or ()
        self._has_plain_values = self._has_strings = self._has_literal_words = False
        self._remarks: list[str] | None = None
        self._number_remarks: list[str] = []
        self.words = WordsInText(name, chosen.nulls, expected.notations.of(name))
        self.findings = Findings(
            Spelling(DECIMAL, (chosen.decimal,) if chosen.decimal else DECIMAL.ways),
            Spelling(DATE_ORDER, (chosen.date_order,) if chosen.date_order else DATE_ORDER.ways),
        )
        self.revision = 0
        """Rises when rows that were already read would now be read otherwise."""

    @property
    def type(self) -> str:
        return self._candidates[self._position]

    @property
    def spelling(self) -> Spelling | None:
        """The one that applies to the column's type."""
        kind = duck.arrow_type(self.type)
        if self.type != UNKNOWN and is_number(kind):
            return self.findings.decimal
        return self.findings.date_order if _is_dated(kind) else None

    def read(self, fields: Fields, first_row: int, place: Callable[[int], str]) -> pa.Array:
        """Parse a block, moving on through the candidates until one fits."""
        self._has_plain_values |= fields.plain is not None
        self._has_strings |= fields.origin == Origin.STRING and fields.text.null_count < len(fields)
        for position in range(self._position, len(self._candidates)):
            if self._candidates[position] == "VARCHAR":
                return self._as_text(fields, position, first_row)
            if not (attempt := self._attempt(fields, self._candidates[position])):
                continue
            values, findings = attempt
            before, self.findings, self._position = self.findings, findings, position
            if _overturns(before.decimal, findings.decimal) or _overturns(
                before.date_order, findings.date_order
            ):
                self._start_again()
                return self.read(fields, first_row, place)
            self._has_literal_words |= fields.origin != Origin.BARE and bool(findings.null_words)
            if not first_row and self._candidates[0] == UNKNOWN and is_number(values.type):
                self._number_remarks = list(remarks_on_numbers(self.name, values))
            return values
        raise self._refusal(fields, first_row, place)

    def choose(self, way: str) -> None:
        """Settle the spelling that the values left open."""
        spelling = self.spelling
        assert spelling
        if spelling.convention is DECIMAL:
            self.findings = replace(self.findings, decimal=spelling.settled(way))
        else:
            self.findings = replace(self.findings, date_order=spelling.settled(way))
        if way != spelling.ways[0]:
            self._start_again()

    def settle_words(self, among_values: set[str]) -> None:
        if self.type == UNKNOWN and self._has_strings and not self._chosen_nulls:
            self._position = self._candidates.index("VARCHAR")
        elif self.type == UNKNOWN and (words := set(self.findings.null_words)):
            if (
                self._has_literal_words and not words <= self.words.nulls
            ) or self.words.are_text_by_themselves(words):
                self._position = self._candidates.index("VARCHAR")
        elif self.type == "VARCHAR" and self.words.settle(among_values):
            self.revision += 1

    def notes(self) -> Iterator[str]:
        found = self.findings
        if self.type == "VARCHAR":
            yield from self._remarks or ()
            yield from self.words.notes()
            return
        if self.type == UNKNOWN and found.null_words - self.words.nulls:
            yield (
                f"Column {self.name!r} has nothing but {some(sorted(found.null_words))}, "
                "which is read as NULL. Set `nulls=` to keep it as text."
            )
        yield from self._number_remarks
        if found.restyled:
            yield (
                f"In column {self.name!r}, {shown(found.restyled[0])} is read as {found.restyled[1]}. "
                "If it is a code, declare the column as VARCHAR."
            )
        if found.currencies:
            yield f"Column {self.name!r} is read without its {min(found.currencies)} sign."
        if found.short_year:
            yield (
                f"Column {self.name!r} has short years, as in {shown(found.short_year)}, which are read as "
                f"19{dates.CENTURY_PIVOT} to 20{dates.CENTURY_PIVOT - 1}. "
                "If they come first, set `date_order=ymd`."
            )

    def _start_again(self) -> None:
        self._position = 0
        self.revision += 1

    def _as_text(self, fields: Fields, position: int, first_row: int) -> pa.Array:
        # What a table already holds as text has been remarked on before.
        if self._remarks is None and len(self._candidates) > 1:
            earlier = self._candidates[self._position : position]
            misfit = self._first_misfit(fields, earlier) if earlier else None
            self._remarks = list(remarks_on_text(self.name, fields, first_row, misfit, self.type))
        self._position = position
        text = self.words.read(fields.text, literal=fields.origin != Origin.BARE)
        return fields.merged(text)

    def _attempt(self, fields: Fields, sql_type: str) -> tuple[pa.Array, Findings] | None:
        """The values as this type, and the findings with them."""
        kind, found, text = duck.arrow_type(sql_type), self.findings, fields.text
        if fields.origin == Origin.STRING and not self._takes_strings(kind, sql_type):
            return None
        if not _may_be_of(kind, fields, self._chosen_nulls):
            return None
        # Arrow alone reads whole numbers and ISO dates, and decimal points once they are known to be such.
        as_it_is = sql_type in INTEGERS or not is_number(kind) or sql_type == UNKNOWN
        as_it_is = as_it_is or found.decimal.is_plain or not any_match(text, "[.,]")
        is_clean = as_it_is and not self._chosen_nulls and not found.null_words
        if is_clean and (values := self._parse(text, fields, sql_type)) is not None:
            return values, found
        if len(text) > 16 * PROBE_ROWS and not self._attempt(fields[:PROBE_ROWS], sql_type):
            return None
        text, words = without_nulls(text, (*NULL_WORDS_AMONG_VALUES, *self._chosen_nulls))
        found = replace(found, null_words=found.null_words | words)
        if as_it_is and (values := self._parse(text, fields, sql_type)) is not None:
            return values, found
        if sql_type == UNKNOWN or not (respelled := self._respell(text, kind, sql_type, found)):
            return None
        values = self._parse(respelled[0], fields, sql_type)
        return None if values is None else (values, respelled[1])

    def _takes_strings(self, kind: pa.DataType, sql_type: str) -> bool:
        is_new = self._candidates[0] == UNKNOWN
        return not is_new or self._has_plain_values or sql_type == UNKNOWN or pa.types.is_temporal(kind)

    def _parse(self, text: pa.Array, fields: Fields, sql_type: str) -> pa.Array | None:
        return parse(fields.merged(text), sql_type, declared=self._declared)

    def _respell(
        self, text: pa.Array, kind: pa.DataType, sql_type: str, found: Findings
    ) -> tuple[pa.Array, Findings] | None:
        if pa.types.is_time(kind):
            # Without seconds, 3:45 could be a score or a song's length.
            vague = self._candidates[0] == UNKNOWN and any_match(text, r"^\d:\d\d$")
            return None if vague or (times := dates.respell_times(text)) is None else (times, found)
        if _is_dated(kind) and (read := found.date_order.read(text)):
            first = text.drop_null()[0].as_py() if text.null_count < len(text) else None
            short_year = found.short_year or (first if first and dates.has_short_year(first) else None)
            return read[0], replace(found, date_order=read[1], short_year=short_year)
        if is_number(kind) and (read := self._respell_numbers(text, sql_type, found.decimal)):
            signs = found.currencies | numbers.currencies(text)
            restyled = found.restyled or numbers.first_restyled(text, read[0])
            found = replace(found, decimal=read[1], currencies=signs, restyled=restyled)
            return (read[0], found) if len(signs) < 2 else None
        return None

    def _respell_numbers(
        self, text: pa.Array, sql_type: str, spelling: Spelling
    ) -> tuple[pa.Array, Spelling] | None:
        read = spelling.read(text)
        if read and read[1].is_open and self._declared and parse(read[0], sql_type, declared=True) is None:
            # In a column that is declared to hold whole numbers, 1.200 has only one reading.
            return read[1].settled(read[1].ways[1]).read(text)
        return read

    def _first_misfit(self, fields: Fields, types: tuple[str, ...]) -> int:
        def fits(rows: slice) -> bool:
            return any(self._attempt(fields[rows], sql_type) for sql_type in types)

        return first_misfit(len(fields), fits) if fits(slice(0, 1)) else 0

    def _refusal(self, fields: Fields, first_row: int, place: Callable[[int], str]) -> InvalidFile:
        row = self._first_misfit(fields, self._candidates[self._position :])
        kind, spelling = self._candidates[0], self.spelling
        if spelling and len(spelling.ways) == 1 and spelling.ways != (".",):
            kind += f" with `{spelling.convention.option}={spelling.ways[0]}`"
        return InvalidFile(
            f"Column {self.name!r} is {kind}, but {place(first_row + row)} has "
            f"{shown(fields.merged()[row].as_py() or '')}. Correct it, list it in `nulls`, "
            f"or {'change' if self._declared else 'declare'} the column's type in the table's `types`."
        )


def _may_be_of(kind: pa.DataType, fields: Fields, chosen_nulls: Sequence[str]) -> bool:
    """A glance at the first value, which spares a new column most of the types that it would try."""
    first = (fields.text[0].as_py() or "").strip() if len(fields) else ""
    if not first or first in NULL_WORDS_AMONG_VALUES or first in chosen_nulls or pa.types.is_binary(kind):
        return True
    if is_number(kind):
        return bool(_LIKE_A_NUMBER.fullmatch(first))
    return bool(_LIKE_A_MOMENT.search(first)) if pa.types.is_temporal(kind) else len(first) <= len("false")


def _is_dated(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def _overturns(before: Spelling, after: Spelling) -> bool:
    return before.is_open and before.ways[0] != after.ways[0]
