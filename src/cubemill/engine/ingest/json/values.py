"""Stream the values of a JSON array, or of JSON Lines, without rounding any number."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import shown

CHUNK_CHARACTERS = 1 << 20
MAX_ROW_CHARACTERS = 64 << 20

_SPACE = re.compile(r"[ \t\r\n\x1e]*")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        keys = [key for key, _ in pairs]
        raise _RepeatedKey(
            next(key for key, kept in zip(keys, [*members, None], strict=False) if key != kept)
        )
    return members


class _RepeatedKey(Exception):
    pass


# A number is kept as the bytes of its digits, which also tells it from a string.
_DECODER = json.JSONDecoder(
    parse_int=str.encode,
    parse_float=str.encode,
    parse_constant=str.encode,
    object_pairs_hook=_without_repeats,
)


class JsonStream:
    def __init__(self, file: IO[str], max_value: int = MAX_ROW_CHARACTERS) -> None:
        self._file, self._max_value = file, max_value
        self._text, self._position, self._start = "", 0, 0
        self._lines_dropped = self._characters_dropped = 0
        self._ended = False
        self.in_array = False

    @property
    def line(self) -> int:
        """Where the last value started."""
        return self._line_of(self._start)

    @property
    def characters(self) -> int:
        return self._characters_dropped + self._position

    def values(self) -> Iterator[Any]:
        """Each value at the top level, with the items of an array in place of the array."""
        while mark := self._peek():
            self.in_array = mark == "["
            if not self.in_array:
                yield self._value()
                continue
            self._position += 1
            while self._peek() != "]":
                yield self._value()
                if (mark := self._peek()) not in (",", "]"):
                    raise self._invalid(
                        "Expecting ',' or ']'" if mark else "It ends inside an array", self._position
                    )
                self._position += mark == ","
            self._position += 1

    def at_end(self) -> bool:
        return not self._peek()

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._position)
            self._position = space.end() if space else self._position
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def _value(self) -> Any:
        while True:
            self._start = self._position
            try:
                value, self._position = _DECODER.raw_decode(self._text, self._start)
            except json.JSONDecodeError as error:
                cut_off = error.msg.startswith("Unterminated") or error.pos > len(self._text) - 16
                if not cut_off or not self._read_more():
                    raise self._invalid(
                        error.msg.removesuffix(" at").removesuffix(" starting"), error.pos
                    ) from None
            except _RepeatedKey as error:
                raise InvalidFile(
                    f"The row on line {self.line} has the key {shown(error.args[0])} twice."
                ) from None
            except RecursionError:
                raise InvalidFile(f"The row on line {self.line} is nested too deeply.") from None
            else:
                return value

    def _read_more(self) -> bool:
        pending = len(self._text) - self._position
        if pending > self._max_value:
            raise InvalidFile(
                f"The value on line {self.line} is longer than the limit of {self._max_value >> 20} MiB "
                "for a row. Save the rows as a bare array, or one to a line."
            )
        if self._ended or not (more := self._file.read(max(CHUNK_CHARACTERS, pending))):
            self._ended = True
            return False
        self._lines_dropped += self._text.count("\n", 0, self._position)
        self._characters_dropped += self._position
        self._text, self._position, self._start = self._text[self._position :] + more, 0, 0
        return True

    def _line_of(self, position: int) -> int:
        return self._lines_dropped + self._text.count("\n", 0, position) + 1

    def _invalid(self, cause: str, position: int) -> InvalidFile:
        near = self._text[position : position + 30].split("\n")[0]
        where = f", at {shown(near)}" if near else ""
        return InvalidFile(f"Line {self._line_of(position)} is not valid JSON{where}: {cause}.")


def as_json(value: Any) -> str:
    match value:
        case bytes():
            return value.decode()
        case list():
            return f"[{','.join(map(as_json, value))}]"
        case dict():
            return "{" + ",".join(f"{as_json(key)}:{as_json(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
