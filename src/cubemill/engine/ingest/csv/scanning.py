"""Scan a CSV file's bytes without parsing fields, to find where its rows lie and how it uses quotes."""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.csv import records
from cubemill.engine.kernels.quotes import follow_quotes

HEAD_CHARACTERS = 1 << 20
TAIL_BYTES = 1 << 20
SCAN_BYTES = 1 << 20
GAP_SEARCH_BYTES = 1 << 14


@dataclass(frozen=True)
class Span:
    """The part of a file that holds its rows."""

    path: Path
    start: int
    size: int

    @contextmanager
    def open(self) -> Iterator[pa.NativeFile]:
        with pa.OSFile(str(self.path)) as file:
            yield file.get_stream(self.start, self.size)


@dataclass(frozen=True)
class Quotes:
    """What a scan found out about a file's quotes."""

    present: bool
    around_line_ends: bool
    regular: bool
    """Whether each quoted field ends at its closing quote. If not, Arrow would silently misread it."""
    has_bare_na: bool
    end_in_delimiter: bool


def head_lines(path: Path, most: int) -> list[str]:
    lines: list[str] = []
    size = 0
    with path.open(encoding="utf-8-sig", newline="") as file:
        while len(lines) < most and (line := file.readline(records.MAX_ROW_BYTES)):
            lines.append(line)
            if len(line) >= records.MAX_ROW_BYTES:
                raise records.too_long(len(lines))
            if (size := size + len(line)) > HEAD_CHARACTERS * (1 + most // 1000) and len(lines) > 2:
                break
    return lines


def data_span(path: Path, lines_above: Sequence[str], delimiter: str, footer_lines: int) -> Span:
    """Find the bytes between the header and the footer. `footer_lines` counts rows that are not blank."""
    with path.open("rb") as file:
        start = len("".join(lines_above).encode())
        if file.read(3) == codecs.BOM_UTF8:
            start += len(codecs.BOM_UTF8)
        tail_start = file.seek(max(start, path.stat().st_size - TAIL_BYTES - 1024 * footer_lines))
        # DOS ended a file with this byte.
        lines = file.read().removesuffix(b"\x1a").splitlines(keepends=True)
    while lines and (footer_lines or not lines[-1].strip(b" \r\n")):
        line = lines.pop()
        # A footnote in quotes may run over several lines.
        if line.count(b'"') % 2 and line.rstrip(b" \r\n" + delimiter.encode()).endswith(b'"'):
            del lines[_opening_line(lines) :]
        footer_lines -= not _is_blank(line, delimiter) or line.count(b'"') % 2
    return Span(path, start, tail_start - start + sum(map(len, lines)))


def lines_below_gap(span: Span, delimiter: str) -> int | None:
    """How many lines lie between the last blank one and the end. None if no line near the end is blank."""
    size = min(span.size, GAP_SEARCH_BYTES)
    with Span(span.path, span.start + span.size - size, size).open() as file:
        lines = file.read().replace(b"\r\r\n", b"\n").splitlines()
    filled = [not _is_blank(line, delimiter) for line in reversed(lines)]
    filled = filled[filled.index(True) :] if True in filled else []
    return filled.index(False) if False in filled else None


def _is_blank(line: bytes, delimiter: str) -> bool:
    return not line.strip(b' \r\n"' + delimiter.encode())


def _opening_line(lines: Sequence[bytes]) -> int:
    """The index of the last line that opens quotes and leaves them open, or else one past the end."""
    for at in range(len(lines) - 1, max(len(lines) - 100, 0) - 1, -1):
        if lines[at].count(b'"') % 2:
            return at if lines[at].startswith(b'"') else len(lines)
    return len(lines)


def scan_quotes(span: Span, delimiter: str, *, find_na: bool) -> Quotes:
    border = rf"[\x{ord(delimiter):02x}\r\n]"
    present = inside = around_line_ends = has_bare_na = False
    regular = True
    for piece in _whole_lines(span):
        if find_na and not has_bare_na and b"NA" in piece:
            found = pc.match_substring_regex(pa.array([piece]), rf"(\A|{border}) *NA(\z|{border})")
            has_bare_na = bool(found.true_count)
        if regular and (inside or b'"' in piece):
            regular, holds_line_end, inside = follow_quotes(
                np.frombuffer(piece, np.uint8), ord(delimiter), inside
            )
            present, around_line_ends = True, around_line_ends or holds_line_end
    open_ended = present and piece.endswith(delimiter.encode())
    return Quotes(present, around_line_ends, regular and not inside, has_bare_na, open_ended)


def _whole_lines(span: Span) -> Iterator[bytes]:
    """The span in pieces that end where lines do, unless a line is too long to be read anyway."""
    rest = b""
    with span.open() as file:
        while piece := file.read(SCAN_BYTES):
            cut = (piece.rfind(b"\n") + 1) or (piece.rfind(b"\r") + 1)
            if cut or len(rest) > records.MAX_ROW_BYTES:
                yield b"".join((rest, memoryview(piece)[:cut]))
                rest = b""
            rest += piece[cut:]
    yield rest
