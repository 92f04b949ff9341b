"""Infer the type and the format of one column of text, and parse its values.

Candidate types are tried from the narrowest on, and the column keeps the first that fits every value. `1`,
`2` is BIGINT, a later `2.5` makes it DOUBLE, and a later `abc` makes it VARCHAR.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import shown, some
from cubemill.engine.ingest.inference import codes, dates, digit_dates, numbers, units
from cubemill.engine.ingest.inference.advice import how_to_retype
from cubemill.engine.ingest.inference.findings import Findings
from cubemill.engine.ingest.inference.null_words import (
    NULL_WORDS_AMONG_VALUES,
    NullWordsInText,
    without_nulls,
)
from cubemill.engine.ingest.inference.text_values import (
    any_match,
    candidate_types,
    first_misfit,
    is_number,
    parse,
)
from cubemill.engine.ingest.inference.value_formats import (
    DATE_ORDER,
    DECIMAL,
    PROBE_ROWS,
    FormatCandidates,
    date_order_up_to,
)
from cubemill.engine.ingest.inference.warnings import number_warnings, text_warnings
from cubemill.engine.ingest.parts import Quoting, RawColumn
from cubemill.engine.sql_types import INTEGERS, UNKNOWN

_LIKE_A_NUMBER = re.compile(rf"{units.CURRENCY}|^[\W\deE]+$|^[+-]?(?i:nan|inf|infinity)$")
_LIKE_A_MOMENT = re.compile(r"\d\D+\d")


class TextColumn:
    """The inference for one column, which goes on from chunk to chunk."""

    def __init__(self, name: str, expected: Expectations) -> None:
        self.name = name
        declared, chosen = expected.declared_type(name), expected.options.notation(name)
        self._declared, self._table_type = bool(declared), expected.table_type(name)
        self._candidates = (declared,) if declared else candidate_types(self._table_type)
        self._position = 0
        self._chosen_nulls = chosen.nulls or ()
        self._has_plain_values = self._has_strings = self._has_literal_words = False
        self._has_empty_text = self._tells_empty_from_null = self._is_text_for_its_quotes = False
        self._text_warnings: list[str] | None = None
        self._number_warnings: list[str] = []
        self.words = NullWordsInText(name, chosen.nulls, expected.notations.of(name))
        self._is_named_like_codes = expected.is_key(name) or codes.has_name_of_codes(name)
        earlier = expected.notations.of(name).year_cutoff
        self.year_cutoff = chosen.year_cutoff or (earlier[0] if len(earlier) == 1 else None)
        self.findings = Findings(
            FormatCandidates(DECIMAL, (chosen.decimal,) if chosen.decimal else DECIMAL.candidates),
            FormatCandidates(
                date_order_up_to(self.year_cutoff or dates.YEAR_CUTOFF),
                (chosen.date_order,) if chosen.date_order else DATE_ORDER.candidates,
            ),
        )
        self.revision = 0
        """Rises when rows that were already parsed would now be parsed differently."""

    @property
    def type(self) -> str:
        return self._candidates[self._position]

    @property
    def formats(self) -> FormatCandidates | None:
        """The decimal marks or the date orders that are still possible, whichever the column's type has."""
        kind = duck.arrow_type(self.type)
        if self.type != UNKNOWN and is_number(kind):
            return self.findings.decimal
        return self.findings.date_order if _is_dated(kind) else None

    @property
    def mark_by_type(self) -> str | None:
        """The decimal mark that the declared type suggests, while the values leave it ambiguous."""
        decimal = self.findings.decimal
        if not self._declared or not decimal.is_ambiguous:
            return None
        has_zero_fraction = self.type in INTEGERS and "." in (decimal.ambiguous_value or "")
        return decimal.candidates[0] if decimal.candidates[0] == "," or has_zero_fraction else None

    def read(self, fields: RawColumn, first_row: int, place: Callable[[int], str]) -> pa.Array:
        """Parse a chunk, moving on through the candidate types until one fits."""
        self._has_plain_values |= fields.plain is not None
        self._has_strings |= fields.quoting == Quoting.STRING and fields.text.null_count < len(fields)
        fields = fields.without_plain(self._chosen_nulls)
        for position in range(self._position, len(self._candidates)):
            if self._candidates[position] == "VARCHAR":
                return self._as_text(fields, position, first_row)
            if not (attempt := self._attempt(fields, self._candidates[position])):
                continue
            values, findings = attempt
            if self._candidates[0] == UNKNOWN and pa.types.is_floating(values.type):
                like = codes.find_codes(fields, expected=self._is_named_like_codes, compare=not first_row)
                if like and like.is_certain:
                    return self._as_codes(fields, like, first_row)
                if like and not findings.like_codes:
                    findings = replace(findings, like_codes=like.values)
            before, self.findings, self._position = self.findings, findings, position
            if _changes_format(before.decimal, findings.decimal) or _changes_format(
                before.date_order, findings.date_order
            ):
                self._start_again()
                return self.read(fields, first_row, place)
            self._has_literal_words |= fields.quoting != Quoting.BARE and bool(findings.null_words)
            if self.type == UNKNOWN:
                self._has_empty_text |= bool(pc.equal(fields.text, "").true_count)
                # Some programs that quote all text write NULL as `""`, but then they leave no field bare.
                self._tells_empty_from_null |= fields.quoting != Quoting.QUOTED or fields.text.null_count > 0
            if not first_row and self._candidates[0] == UNKNOWN and is_number(values.type):
                self._number_warnings = list(number_warnings(self.name, values))
            return values
        raise self._refusal(fields, first_row, place)

    def choose(self, candidate: str) -> None:
        """Fix the format that the values left ambiguous."""
        formats = self.formats
        assert formats
        if formats.format_option is DECIMAL:
            self.findings = replace(self.findings, decimal=formats.narrowed_to(candidate))
        else:
            self.findings = replace(self.findings, date_order=formats.narrowed_to(candidate))
        if candidate != formats.candidates[0]:
            self._start_again()

    def resolve_null_words(self, among_values: set[str]) -> None:
        """Decide whether words such as `NA` are NULL here, given those that are NULL in the typed columns."""
        if self.type == UNKNOWN and self._is_text_without_values():
            self._position = self._candidates.index("VARCHAR")
        elif self.type == "VARCHAR" and self.words.resolve(among_values):
            self.revision += 1

    def notes(self) -> Iterator[str]:
        found = self.findings
        if self.type == "VARCHAR":
            yield from self._text_warnings or ()
            yield from self.words.notes()
            if self._is_text_for_its_quotes:
                yield (
                    f'Column {self.name!r} is text, because it has `""` and no other value. '
                    "If that means NULL, declare the column's type before the table's first batch."
                )
            return
        if self.type == UNKNOWN and self._has_empty_text:
            yield (
                f'In column {self.name!r}, `""` is read as NULL. '
                "Declare the column as VARCHAR to keep it as empty text."
            )
        if self.type == UNKNOWN and found.null_words - self.words.nulls:
            yield (
                f"Column {self.name!r} has nothing but {some(sorted(found.null_words))}, "
                "which is read as NULL. Set `nulls=` to keep it as text."
            )
        yield from self._number_warnings
        yield from found.notes(self.name, self.year_cutoff or dates.YEAR_CUTOFF)

    def _is_text_without_values(self) -> bool:
        """Whether a new column that has only blanks and null words is a column of text."""
        if self._has_strings and not self._chosen_nulls:
            return True
        words = set(self.findings.null_words)
        are_nulls = words <= self.words.nulls
        if (self._has_literal_words and not are_nulls) or self.words.are_text_by_themselves(words):
            return True
        self._is_text_for_its_quotes = self._has_empty_text and self._tells_empty_from_null and are_nulls
        return self._is_text_for_its_quotes

    def _start_again(self) -> None:
        self._position = 0
        self.revision += 1

    def _as_codes(self, fields: RawColumn, like: codes.LikeCodes, first_row: int) -> pa.Array:
        self._text_warnings = [
            f"Column {self.name!r} is text, because it has {like.values}, as codes do. "
            "If it holds numbers, declare it as DOUBLE before the table's first batch."
        ]
        return self._as_text(fields, self._candidates.index("VARCHAR"), first_row)

    def _as_text(self, fields: RawColumn, position: int, first_row: int) -> pa.Array:
        # What a table already holds as text got its warnings with an earlier batch.
        if self._text_warnings is None and len(self._candidates) > 1:
            earlier = self._candidates[self._position : position]
            misfit = self._first_misfit(fields, earlier) if earlier else None
            self._text_warnings = list(text_warnings(self.name, fields, first_row, misfit, self.type))
        self._position = position
        text = self.words.read(fields.text, literal=fields.quoting != Quoting.BARE)
        return fields.merged(text)

    def _attempt(self, fields: RawColumn, sql_type: str) -> tuple[pa.Array, Findings] | None:
        """Parse the values as one type. Return them with the new findings, or None if any does not fit."""
        kind, found = duck.arrow_type(sql_type), self.findings
        if _is_dated(kind) and self._candidates[0] != UNKNOWN:
            fields, found = self._with_digits_as_dates(fields, found)
        text = fields.text
        if fields.quoting == Quoting.STRING and not self._takes_strings(kind, sql_type):
            return None
        if not _may_be_of(kind, fields, self._chosen_nulls):
            return None
        # Arrow alone reads whole numbers and ISO dates, and decimal points once they are known to be such.
        # A declared integer may end in a fraction of zeros, but 1.000 may also be a thousand.
        is_whole = sql_type in INTEGERS and not (self._declared and any_match(text, r"\.000"))
        as_it_is = is_whole or not is_number(kind) or sql_type == UNKNOWN
        as_it_is = as_it_is or found.decimal.is_plain or not any_match(text, "[.,]")
        as_it_is = as_it_is and units.PERCENT not in found.units
        is_clean = as_it_is and not self._chosen_nulls and not found.null_words
        if is_clean and (values := self._parse(text, fields, sql_type)) is not None:
            return values, _with_bare_numbers(found, text, kind)
        if len(text) > 16 * PROBE_ROWS and not self._attempt(fields[:PROBE_ROWS], sql_type):
            return None
        text, words = self._without_nulls(text, among_numbers=is_number(kind) and sql_type != UNKNOWN)
        found = replace(found, null_words=found.null_words | words)
        if as_it_is and (values := self._parse(text, fields, sql_type)) is not None:
            return values, _with_bare_numbers(found, text, kind)
        if sql_type == UNKNOWN or not (normalized := self._normalize(text, kind, sql_type, found)):
            return None
        values = self._parse(normalized[0], fields, sql_type)
        return None if values is None else (values, normalized[1])

    def _without_nulls(self, text: pa.Array, *, among_numbers: bool) -> tuple[pa.Array, set[str]]:
        text, words = without_nulls(text, (*NULL_WORDS_AMONG_VALUES, *self._chosen_nulls))
        if among_numbers and (dashes := units.accounting_dashes(text)):
            return without_nulls(text, dashes)[0], words | dashes
        return text, words

    def _with_digits_as_dates(self, fields: RawColumn, found: Findings) -> tuple[RawColumn, Findings]:
        """A stray number must not pass for a date, so serials are read only where the type was declared."""
        read = []
        for text in (fields.text, fields.plain):
            text = None if text is None else digit_dates.with_separators(text)
            if text is not None and self._declared:
                text, serial = digit_dates.from_serials(text)
                found = replace(found, serial=found.serial or serial)
            read.append(text)
        return replace(fields, text=read[0], plain=read[1]), found

    def _takes_strings(self, kind: pa.DataType, sql_type: str) -> bool:
        """Whether JSON strings may be read as this type. In a new column, `"12"` alone stays text."""
        is_new = self._candidates[0] == UNKNOWN
        return not is_new or self._has_plain_values or sql_type == UNKNOWN or pa.types.is_temporal(kind)

    def _parse(self, text: pa.Array, fields: RawColumn, sql_type: str) -> pa.Array | None:
        return parse(fields.merged(text), sql_type, declared=self._declared or self._table_type == "BOOLEAN")

    def _normalize(
        self, text: pa.Array, kind: pa.DataType, sql_type: str, found: Findings
    ) -> tuple[pa.Array, Findings] | None:
        if pa.types.is_time(kind):
            # Without seconds, 3:45 could be a score or a song's length.
            vague = self._candidates[0] == UNKNOWN and any_match(text, r"^\d:\d\d$")
            return None if vague or (times := dates.normalize_times(text)) is None else (times, found)
        if _is_dated(kind) and (read := found.date_order.read(text)):
            first = text.drop_null()[0].as_py() if text.null_count < len(text) else None
            short_year = found.short_year or (first if first and dates.has_short_year(first) else None)
            # A table's column keeps the century that its first batch had.
            is_open = not self.year_cutoff and self._table_type == UNKNOWN
            far_ahead = found.far_ahead or (dates.first_far_ahead(text, read[0]) if is_open else None)
            return read[0], replace(found, date_order=read[1], short_year=short_year, far_ahead=far_ahead)
        if is_number(kind) and (read := self._normalize_numbers(text, sql_type, found.decimal)):
            has_comma = read[1].candidates == (",",)
            found = replace(
                _with_bare_numbers(found, text, kind),
                decimal=read[1],
                units=found.units | units.units(text),
                restyled=found.restyled or numbers.first_restyled(text, read[0]),
                with_comma=found.with_comma or (numbers.first_with_a_comma(text) if has_comma else None),
            )
            is_mixed = len(found.units) > 1 or (units.PERCENT in found.units and found.has_bare_number)
            return None if is_mixed else (read[0], found)
        return None

    def _normalize_numbers(
        self, text: pa.Array, sql_type: str, formats: FormatCandidates
    ) -> tuple[pa.Array, FormatCandidates] | None:
        read = formats.read(text)
        may_swap = read and read[1].is_ambiguous and read[1].candidates[0] == "." and self._declared
        if read and may_swap and parse(read[0], sql_type, declared=True) is None:
            # A misfit does not rule out the point, as the value may just be wrong. The comma goes first
            # only so that reading can go on until the ambiguity is resolved.
            return replace(read[1], candidates=(",", ".")).read(text)
        return read

    def _first_misfit(self, fields: RawColumn, types: tuple[str, ...]) -> int:
        def fits(rows: slice) -> bool:
            return any(self._attempt(fields[rows], sql_type) for sql_type in types)

        return first_misfit(len(fields), fits) if fits(slice(0, 1)) else 0

    def _refusal(self, fields: RawColumn, first_row: int, place: Callable[[int], str]) -> InvalidFile:
        text, _ = self._without_nulls(fields.text, among_numbers=True)
        # Rows below the misfit may prove the decimal mark, by which the rows above them are to be judged.
        if self._declared and (read := self.findings.decimal.read(text)):
            self.findings = replace(self.findings, decimal=read[1])
        row = self._first_misfit(fields, self._candidates[self._position :])
        kind, formats, value = self._candidates[0], self.formats, fields.merged()[row].as_py() or ""
        if formats and len(formats.candidates) == 1 and formats.candidates != (".",):
            kind += f" with `{formats.format_option.option}={formats.candidates[0]}`"
        message = (
            f"Column {self.name!r} is {kind}, but {place(first_row + row)} has {shown(value)}. Correct it, "
            f"list it in `nulls`, or {how_to_retype(value, self._table_type)}."
        )
        if formats and formats.format_option is DECIMAL and formats.candidates == (".",):
            other = numbers.normalize_numbers(text[row : row + 1], ",")
            if other and other[0].is_valid and parse(other, self.type, declared=self._declared):
                message += f" If it means {other[0]}, set `decimal=,`."
        return InvalidFile(message)


def _may_be_of(kind: pa.DataType, fields: RawColumn, chosen_nulls: Sequence[str]) -> bool:
    """A glance at the first value, which spares a new column most of the types that it would try."""
    first = (fields.text[0].as_py() or "").strip() if len(fields) else ""
    if not first or first in NULL_WORDS_AMONG_VALUES or first in chosen_nulls or pa.types.is_binary(kind):
        return True
    if is_number(kind):
        return bool(_LIKE_A_NUMBER.search(first))
    return bool(_LIKE_A_MOMENT.search(first)) if pa.types.is_temporal(kind) else len(first) <= len("falsch")


def _with_bare_numbers(found: Findings, text: pa.Array, kind: pa.DataType) -> Findings:
    if found.has_bare_number or not is_number(kind) or not units.has_bare_number(text):
        return found
    return replace(found, has_bare_number=True)


def _is_dated(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def _changes_format(before: FormatCandidates, after: FormatCandidates) -> bool:
    """Whether ambiguous values were read in a format that has since been ruled out."""
    return before.is_ambiguous and before.candidates[0] != after.candidates[0]
