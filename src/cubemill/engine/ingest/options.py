"""What a user may say about how to read a file. Whatever is left unsaid is worked out from its content."""

import codecs
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from cubemill.engine.record import Record

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
SkipOrKeep = Literal["skip", "keep"]

_MARK_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
    "point": ".",
}
# Python counts these among its text codecs, but no file is saved in them.
_NOT_CHARSETS = ("idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape", "utf-7", "charmap")


def _by_name(value: object) -> object:
    return _MARK_NAMES.get(value.lower(), value) if isinstance(value, str) else value


def _separates(delimiter: str) -> str:
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise ValueError("must be one ASCII mark, or comma, semicolon, tab, pipe or space")
    return delimiter


def _known_encoding(name: str) -> str:
    try:
        if codecs.lookup(name).name not in _NOT_CHARSETS:
            "a".encode(name)
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError("must name a text encoding, such as utf-8, windows-1252 or shift_jis")


def _without_blanks(words: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(filter(None, words))


def _without_sheet(sheets: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    if sheets and info.data.get("sheet") is not None:
        raise ValueError("must not be given together with `sheet`")
    return sheets


def _column_name(name: str) -> str:
    if not name.strip():
        raise ValueError("must not be blank")
    return name.strip()


def _is_none(value: object) -> bool:
    return value is None


class Notation(Record):
    """How values are written."""

    decimal: Annotated[DecimalMark, BeforeValidator(_by_name)] | None = Field(
        default=None,
        description="The decimal mark, also written `point` or `comma`. The other may separate thousands.",
    )
    date_order: DateOrder | None = Field(
        default=None, description="The order of day, month and year in a date such as 03/04/2025."
    )
    year_cutoff: int | None = Field(
        default=None, ge=1900, le=2200, description="The latest year that two digits can mean, such as 2030."
    )
    nulls: Annotated[tuple[str, ...], AfterValidator(_without_blanks)] | None = Field(
        default=None,
        description="Words that mean NULL, in text columns too. An empty list keeps all text as it is.",
    )

    def over(self, other: Self) -> Self:
        """These choices, and the other's where these make none."""
        mine = {name: value for name, value in self if value is not None}
        for name, value in other:
            if isinstance(value, dict):
                mine[name] = mine[name] | {key: each for key, each in value.items() if key not in mine[name]}
        return other.model_copy(update=mine)


class ColumnOptions(Notation):
    type: str | None = Field(
        default=None, description="The SQL type to read the column as. It overrules the table's `types`."
    )


class ReadingOptions(Notation):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Field(
        default=None,
        description="The encoding of CSV or JSON, such as `windows-1252`. A byte-order mark overrules it.",
    )
    delimiter: Annotated[str, BeforeValidator(_by_name), AfterValidator(_separates)] | None = Field(
        default=None,
        description="What separates CSV fields: one ASCII mark, "
        "or `comma`, `semicolon`, `tab`, `pipe` or `space`.",
    )
    sheet: str | None = Field(default=None, description="The name of the workbook's sheet to load.")
    sheets: Annotated[tuple[str, ...], AfterValidator(_without_sheet)] | None = Field(
        default=None, exclude_if=_is_none, description="The names of several sheets, to load as one batch."
    )
    sheet_column: Annotated[str, AfterValidator(_column_name)] | None = Field(
        default=None,
        exclude_if=_is_none,
        description="Add a column of this name, which holds each row's sheet.",
    )
    header_row: int | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="The line or row that names the columns, counted from 1. 0 if there is none.",
    )
    skip_rows: int | None = Field(
        default=None, ge=0, le=100, description="How many rows to leave out below the header, such as units."
    )
    skip_footer: int | None = Field(
        default=None, ge=0, le=10_000, description="How many rows to leave out at the end, such as totals."
    )
    totals: SkipOrKeep | None = Field(
        default=None,
        description="What to do with rows that have a label such as `East Total`, wherever they are.",
    )
    repeated_headers: SkipOrKeep | None = Field(
        default=None,
        description="What to do with later rows that equal the header. By default they are skipped.",
    )
    columns: dict[str, ColumnOptions] = Field(
        default={}, description="Options for single columns, by name. They overrule the file's."
    )

    def over(self, other: Self) -> Self:
        if self.sheet is not None or self.sheets:
            # The two make one choice.
            other = other.model_copy(update={"sheet": None, "sheets": None})
        return super().over(other)

    def notation(self, column: str) -> ColumnOptions:
        general = ColumnOptions(**{option: getattr(self, option) for option in Notation.model_fields})
        own = (each for name, each in self.columns.items() if name.strip().lower() == column.lower())
        return next(own, ColumnOptions()).over(general)
