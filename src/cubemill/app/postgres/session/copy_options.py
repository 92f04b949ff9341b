"""Parse and check the options of COPY, in today's syntax and in the one from before Postgres 9."""

from typing import Literal

from cubemill.app.postgres.dialect.syntax.cursor import Cursor
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.session.settings import BOOLEANS, is_utf8
from cubemill.app.postgres.values.rows import CopyOptions

_TAKEN_BY = {
    "binary": {"encoding"},
    "text": {"encoding", "header", "delimiter", "null"},
    "csv": {"encoding", "header", "delimiter", "null", "quote", "escape", "force_quote"},
}
_STARTS_AN_ESCAPE = "\\.abcdefghijklmnopqrstuvwxyz0123456789"
_MAX_NULL = 100


def read_copy_options(cursor: Cursor) -> CopyOptions:
    reader = _Reader(cursor)
    cursor.accept("with")
    if cursor.peek() == "(":
        cursor.enclosed_list(reader.option)
    else:
        while cursor.token.kind == "word":
            reader.old_option()
    return reader.checked()


class _Reader:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._given: dict[str, str] = {}
        self._forced: frozenset[str] | Literal["*"] = frozenset()

    def option(self) -> None:
        cursor = self._cursor
        name = cursor.label()
        if name == "force_quote":
            self._forced = "*" if cursor.accept("*") else frozenset(cursor.enclosed_list(cursor.name))
        self._give(name, "true" if cursor.peek() in (",", ")") else cursor.take().value)

    def old_option(self) -> None:
        cursor = self._cursor
        if format := cursor.accept_any("binary", "csv"):
            self._give("format", format)
        elif cursor.accept("header"):
            self._give("header", "true")
        elif cursor.accept("force", "quote"):
            self._forced = "*" if cursor.accept("*") else frozenset(cursor.listed(cursor.name))
            self._give("force_quote", "true")
        elif name := cursor.accept_any("delimiter", "null", "quote", "escape", "encoding"):
            cursor.accept("as")
            self._give(name, cursor.take().value)
        else:
            raise cursor.unexpected()

    def checked(self) -> CopyOptions:
        given = self._given
        format = given.pop("format", "text")
        if format not in _TAKEN_BY:
            raise PgError("22023", "COPY's format must be text, csv or binary.")
        if misfit := next((name for name in given if name not in _TAKEN_BY[format]), None):
            raise PgError("0A000", f"COPY in the format {format} takes no option {misfit!r}.")
        if not is_utf8(given.get("encoding", "UTF8")):
            raise PgError("0A000", "COPY's only encoding is UTF8.")
        if (header := BOOLEANS.get(given.get("header", "off").lower())) is None:
            raise PgError("42601", "COPY's header must be true or false.")
        is_csv, quote = format == "csv", given.get("quote", '"')
        options = CopyOptions(
            format="csv" if is_csv else "text" if format == "text" else "binary",
            header=header,
            delimiter=given.get("delimiter", "," if is_csv else "\t"),
            null=given.get("null", "" if is_csv else r"\N"),
            quote=quote,
            escape=given.get("escape", quote),
            force_quote=self._forced,
        )
        _check_readable(options)
        return options

    def _give(self, name: str, value: str) -> None:
        if name in self._given:
            raise PgError("42601", f"COPY's option {name!r} is given twice.")
        self._given[name] = value


def _check_readable(options: CopyOptions) -> None:
    """Refuse options with which the output could not be read back."""
    if any(len(each.encode()) != 1 for each in (options.delimiter, options.quote, options.escape)):
        raise PgError("0A000", "COPY's delimiter, quote and escape must each be one ASCII character.")
    is_csv = options.format == "csv"
    if options.delimiter in "\r\n" + (options.quote if is_csv else _STARTS_AN_ESCAPE):
        raise PgError("22023", f"COPY's delimiter cannot be {options.delimiter!r}.")
    reserved = "\r\n" + options.delimiter + (options.quote if is_csv else "")
    if len(options.null) > _MAX_NULL or set(options.null) & set(reserved):
        rule = f"may have {_MAX_NULL} characters, and no line break, delimiter or quote"
        raise PgError("22023", f"COPY's null {rule}.")
