"""Detect a text file's character encoding, and transcode it to UTF-8."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.text.code_pages import choose_code_page

CHUNK_BYTES = 1 << 20
SAMPLE_WORDS = 2000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# No code page uses the bytes below 0x30 inside a character, and GB18030 alone uses digits.
_PHRASE = re.compile(rb"(?:[^\0-\x2f;|\x80-\xff]|[\x80-\xff]\|?)+")


@dataclass(frozen=True)
class Text:
    """A text file in UTF-8, with the encoding that it came in."""

    path: Path
    """In UTF-8, perhaps with a byte-order mark."""
    encoding: str
    notes: tuple[str, ...] = ()


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark, or by the zeros beside Latin letters and separators."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, pattern in (("utf-16-le", rb"(?:[\t-~]\0){3}"), ("utf-16-be", rb"(?:\0[\t-~]){3}")):
        if re.match(pattern, head):
            return encoding
    return None


def as_utf8(path: Path, target: Path, expected: Expectations) -> Text:
    """`target` is written only if the file is not UTF-8 already."""
    with path.open("rb") as file:
        head = file.read(8)
    # A byte-order mark outranks the option, which may be a table's setting for its other files.
    encoding = "utf-8" if head.startswith(codecs.BOM_UTF8) else wide_encoding(head)
    encoding = encoding or expected.options.encoding
    notes: tuple[str, ...] = ()
    if not encoding or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
        if (offset := _first_fault(path)) is None:
            return Text(path, "utf-8")
        words = [] if encoding else _foreign_words(path)
        if not words or _partly_utf8(words):
            raise _undecodable(path, offset, "UTF-8, as the rest of the file is" if words else "UTF-8")
        encoding = choose_code_page(words, expected.notations.code_page)
        sample = shown(max(words[:20], key=len).decode(encoding, "replace"))
        notes = (
            f"The text is read as {encoding}, which gives {sample}. Set `encoding` if that looks wrong.",
        )
    _transcode(path, target, encoding)
    return Text(target, encoding.lower(), notes)


def line_at(path: Path, offset: int) -> int:
    line, after_return = 1, False
    for chunk in _chunks(path):
        chunk = chunk[:offset]
        line += chunk.count(b"\n") + chunk.count(b"\r") - chunk.count(b"\r\n")
        line -= after_return and chunk.startswith(b"\n")
        after_return, offset = chunk.endswith(b"\r"), offset - len(chunk)
        if not offset:
            break
    return line


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def _first_fault(path: Path) -> int | None:
    """The offset of the first byte that is not UTF-8."""
    offset, pending = 0, b""
    for chunk in _chunks(path):
        chunk = pending + chunk
        try:
            used = len(chunk) if chunk.isascii() else codecs.utf_8_decode(chunk, "strict", False)[1]
        except UnicodeDecodeError as error:
            return offset + error.start
        offset, pending = offset + used, chunk[used:]
    return offset if pending else None


def _foreign_words(path: Path) -> list[bytes]:
    """Some distinct words that are not ASCII, from the first chunks that have any."""
    words: dict[bytes, None] = {}
    sampled = 0
    with path.open("rb") as file:
        while sampled < 8 and (chunk := file.read(CHUNK_BYTES) + file.readline(CHUNK_BYTES)):
            if not chunk.isascii():
                sampled += 1
                words |= {word: None for word in _PHRASE.findall(chunk) if not word.isascii()}
    return [word for word in words if len(word) < 1000][:SAMPLE_WORDS] or [next(iter(words))[:1000]]


def _partly_utf8(words: list[bytes]) -> bool:
    """Words in a code page are hardly ever UTF-8 as well, apart from short Chinese or Korean ones."""
    valid = [word for word in words if word.decode(errors="ignore").encode() == word]
    return 2 * len(valid) >= len(words) or any(
        re.search(rb"[a-z]{2}[\xc3-\xc5]|\xe2\x80", word) for word in valid
    )


def _transcode(path: Path, target: Path, encoding: str) -> None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    with target.open("wb") as output:
        try:
            for chunk in _chunks(path):
                text = decoder.decode(chunk)
                line += text.count("\n")
                output.write(text.encode())
            output.write(decoder.decode(b"", final=True).encode())
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise InvalidFile(
                f"Line {line} is not in {encoding}. Set `encoding` to the file's, or save it as UTF-8."
            ) from error


def _undecodable(path: Path, offset: int, expected: str) -> InvalidFile:
    with path.open("rb") as file:
        file.seek(offset)
        byte = file.read(1).hex().upper()
    return InvalidFile(
        f"Line {line_at(path, offset)} is not {expected}: it has the byte 0x{byte}. "
        "Correct it, or set `encoding` to the file's."
    )
