"""Read JSON whose rows are objects: an array of them, one to a line, or an array inside an envelope."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from types import NoneType
from typing import Any

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import shown, some
from cubemill.engine.ingest.json.values import MAX_ROW_CHARACTERS, JsonStream, as_json
from cubemill.engine.ingest.parts import Quoting, RawColumn, RowChunk
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.ingest.text.encodings import Text

CHUNK_CHARACTERS = 2 << 20
CHUNK_CELLS = 1 << 20

_ENVELOPE_KEYS = ("rows", "data", "records", "results", "value")


class JsonFile:
    def __init__(self, text: Text, expected: Expectations, member: str | None = None) -> None:
        """`member` names the array of rows, if the file is an object that is known to be an envelope."""
        self._text, self._expected, self._member = text, expected, member
        self._envelope: str | None = None
        self._nested: dict[str, None] = {}
        self.reading = FileReading(format="json", encoding=text.encoding)

    def chunks(self) -> Iterator[RowChunk]:
        held: list[dict[str, Any]] = []
        names: dict[str, Any] = {}
        limit = CHUNK_CHARACTERS
        for number, (stream, row) in enumerate(self._rows(), 1):
            if type(row) is not dict:
                raise InvalidFile(
                    f"Row {number} is {'an array' if type(row) is list else shown(as_json(row))}, "
                    'and must be an object, such as {"city": "Oslo", "sales": 12}.'
                )
            held.append(row)
            names.update(row)
            if stream.characters > limit or len(held) * len(names) > CHUNK_CELLS:
                yield self._chunk(held, list(names))
                held, names, limit = [], {}, stream.characters + CHUNK_CHARACTERS
        if held:
            yield self._chunk(held, list(names))

    def place(self, row: int) -> str:
        stream, _ = next(islice(self._rows(), row, None))
        on_its_own_line = not self._envelope and (stream.line > 1 or not row)
        return f"line {stream.line}" if on_its_own_line else f"row {row + 1}"

    def notes(self) -> Sequence[str]:
        notes = list(self._text.notes)
        if self._envelope and not self._member:
            notes.append(f"The rows are those of the array {shown(self._envelope)}. The rest is not loaded.")
        if self._nested:
            notes.append(f"Objects and arrays are kept as JSON text, in {some(list(self._nested))}.")
        return notes

    def _rows(self) -> Iterator[tuple[JsonStream, Any]]:
        with self._text.path.open(encoding="utf-8-sig") as file:
            stream = JsonStream(file, self._text.path.stat().st_size if self._member else MAX_ROW_CHARACTERS)
            values = stream.values()
            for value in values:
                key = None if stream.in_array else self._rows_key(value)
                if key is not None and stream.at_end():
                    self._envelope = key
                    yield from ((stream, row) for row in value[key])
                else:
                    yield from ((stream, row) for row in chain([value], values))

    def _rows_key(self, value: Any) -> str | None:
        """The member that holds the rows, if this object is an envelope and not a row."""
        if type(value) is not dict:
            return None
        if self._member:
            return self._member if type(value.get(self._member)) is list else None
        arrays = [
            key
            for key, item in value.items()
            if type(item) is list and all(type(row) is dict for row in item)
        ]
        keys = arrays if len(value) == 1 else [key for key in arrays if key in _ENVELOPE_KEYS]
        return keys[0] if len(keys) == 1 and not any(map(self._expected.knows, value)) else None

    def _chunk(self, rows: Sequence[dict[str, Any]], names: Sequence[str]) -> RowChunk:
        self._expected.limits.check_columns(len(names))
        if not names:
            raise InvalidFile("The rows have no keys, so there are no columns to load.")
        first_case: dict[str, str] = {}
        if any(first_case.setdefault(name.lower(), name) != name for name in names):
            # Rows may differ in a key's case. One row that has it both ways is left to be refused.
            alike = [
                {first_case.setdefault(key.lower(), key): value for key, value in row.items()} for row in rows
            ]
            if list(map(len, alike)) == list(map(len, rows)):
                rows, names = alike, list(first_case.values())
        return RowChunk(
            len(rows), names, [self._fields(name, [row.get(name) for row in rows]) for name in names]
        )

    def _fields(self, name: str, values: list[Any]) -> RawColumn:
        kinds = set(map(type, values)) - {NoneType}
        try:
            if kinds <= {str}:
                return RawColumn(pa.array(values, pa.string()), quoting=Quoting.STRING)
            if kinds == {bytes}:
                return RawColumn(
                    pa.nulls(len(values), pa.string()), pa.array(values, pa.string()), Quoting.STRING
                )
            if kinds & {list, dict}:
                self._nested[name] = None
                values = [as_json(value) if type(value) in (list, dict) else value for value in values]
            text = [value if type(value) is str else None for value in values]
            plain = [None if type(value) in (str, NoneType) else as_json(value) for value in values]
            return RawColumn(pa.array(text, pa.string()), pa.array(plain, pa.string()), Quoting.STRING)
        except UnicodeEncodeError:
            raise InvalidFile(
                f"Column {shown(name)} has half of a surrogate pair, which is not Unicode."
            ) from None
        except RecursionError:
            raise InvalidFile(f"Column {shown(name)} has a value that is nested too deeply.") from None
