"""A batch of rows as DataRow or CopyData messages, a message to a row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.app.postgres.pg_types import TEXT, PgType
from cubemill.app.postgres.values import columns
from cubemill.app.postgres.values.binary import encode_binary, with_lengths
from cubemill.app.postgres.values.columns import BYTES, STRING, concatenate
from cubemill.app.postgres.values.text import encode_text

BINARY_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
BINARY_COPY_TRAILER = b"\xff\xff"

_CONTROL_ESCAPES = {"\b": r"\b", "\f": r"\f", "\n": r"\n", "\r": r"\r", "\t": r"\t", "\v": r"\v"}


@dataclass(frozen=True)
class CopyOptions:
    format: Literal["text", "csv", "binary"] = "text"
    header: bool = False
    delimiter: str = "\t"
    null: str = r"\N"
    quote: str = '"'
    escape: str = '"'
    force_quote: frozenset[str] | Literal["*"] = frozenset()


@dataclass(frozen=True)
class RowEncoder:
    names: Sequence[str]
    our_types: Sequence[str]
    types: Sequence[PgType]
    zone: str

    def data_rows(self, batch: pa.RecordBatch, binary: Sequence[bool]) -> bytes:
        return _messages(b"D", self._tuples(batch, binary))

    def copy_rows(self, batch: pa.RecordBatch, options: CopyOptions, is_first: bool) -> bytes:
        if options.format != "binary":
            texts = [encode_text(*column, self.zone) for column in self._columns(batch)]
            forced = [options.force_quote == "*" or name in options.force_quote for name in self.names]
            return _messages(b"d", _lines(texts, forced, options, batch.num_rows))
        tuples = self._tuples(batch, [True] * len(self.types))
        if is_first:
            # ADBC reads the header and the first row from one message, as Postgres sends them.
            tuples = pa.concat_arrays([concatenate(BINARY_COPY_HEADER, tuples[:1]), tuples[1:]])
        return _messages(b"d", tuples)

    def copy_header(self, options: CopyOptions) -> bytes:
        names = [encode_text(pa.array([name]), "VARCHAR", TEXT, self.zone) for name in self.names]
        return _messages(b"d", _lines(names, [False] * len(names), options, 1))

    def first_row(self, batch: pa.RecordBatch) -> list[bytes | None]:
        """In the text format."""
        return [encode_text(*column, self.zone).view(BYTES)[0].as_py() for column in self._columns(batch)]

    def _columns(self, batch: pa.RecordBatch) -> "zip[tuple[pa.Array, str, PgType]]":
        return zip(batch.columns, self.our_types, self.types, strict=True)

    def _tuples(self, batch: pa.RecordBatch, binary: Sequence[bool]) -> pa.Array:
        parts = [columns.fixed_width(np.full(batch.num_rows, len(self.types), ">u2"))]
        for column, is_binary in zip(self._columns(batch), binary, strict=True):
            encode = encode_binary if is_binary else encode_text
            parts += with_lengths(encode(*column, self.zone).view(BYTES))
        return concatenate(*parts)


def _messages(kind: bytes, bodies: pa.Array) -> bytes:
    sizes = columns.fixed_width((columns.lengths(bodies) + 4).astype(">i4"))
    return columns.to_bytes(concatenate(kind, sizes, bodies))


def _lines(texts: Sequence[pa.Array], forced: Sequence[bool], options: CopyOptions, rows: int) -> pa.Array:
    if not texts:
        return pa.array([b"\n"] * rows, BYTES)
    if options.format == "csv":
        fields = [_quote(*column, options, len(texts) == 1) for column in zip(texts, forced, strict=True)]
    else:
        fields = [_escape(text, options.delimiter) for text in texts]
    filled = [field.fill_null(options.null) for field in fields]
    line = pc.binary_join_element_wise(*filled, pa.scalar(options.delimiter, STRING))
    return concatenate(line, "\n").view(BYTES)


def _escape(text: pa.Array, delimiter: str) -> pa.Array:
    # The backslash comes first, so that those of the other escapes stay single.
    escapes = {"\\": "\\\\", delimiter: "\\" + delimiter, **_CONTROL_ESCAPES}
    data = columns.to_bytes(text)
    for character, escape in escapes.items():
        if character.encode() in data:
            text = pc.replace_substring(text, character, escape)
    return text


def _quote(text: pa.Array, is_forced: bool, options: CopyOptions, is_alone: bool) -> pa.Array:
    # Alone on a line, `\.` would end the data.
    needs_quotes = pc.is_in(text, pa.array([options.null, *[r"\."] * is_alone], STRING))
    data = columns.to_bytes(text)
    for character in (options.delimiter, options.quote, "\r", "\n"):
        if character.encode() in data:
            needs_quotes = pc.or_(needs_quotes, pc.match_substring(text, character))
    if not is_forced and not needs_quotes.true_count:
        return text
    escaped = text
    for character in dict.fromkeys((options.escape, options.quote)):
        escaped = pc.replace_substring(escaped, character, options.escape + character)
    quoted = concatenate(options.quote, escaped, options.quote)
    return quoted if is_forced else pc.if_else(needs_quotes, quoted, text)
