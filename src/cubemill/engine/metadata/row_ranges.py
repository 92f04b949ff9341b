"""Sets of row ids as half-open ranges, and spans, which say where such ranges lie in a file."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

RowRange = tuple[int, int]
"""The first id, and the one after the last."""

_END = 2**63


class Span(NamedTuple):
    """Adjacent rows of a file that have consecutive ids."""

    offset: int
    """The number of the file's rows that come before them."""
    first_row: int
    rows: int

    @property
    def ids(self) -> RowRange:
        return self.first_row, self.first_row + self.rows


def union(ranges: Iterable[RowRange]) -> tuple[RowRange, ...]:
    """Sort ranges, and join those that touch: (5, 9), (0, 5) and (7, 7) become (0, 9)."""
    joined: list[RowRange] = []
    for start, stop in sorted((int(start), int(stop)) for start, stop in ranges if start < stop):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return tuple(joined)


def complement(ranges: Sequence[RowRange]) -> tuple[RowRange, ...]:
    """All other ids. The ranges are sorted and disjoint."""
    stops, starts = [0, *(stop for _, stop in ranges)], [*(start for start, _ in ranges), _END]
    return union(zip(stops, starts, strict=True))


def within(spans: Iterable[Span], ranges: Sequence[RowRange]) -> Iterator[Span]:
    """The parts of the spans whose ids lie in sorted, disjoint ranges."""
    for span in spans:
        first, end = span.ids
        for index in range(bisect_right(ranges, first, key=lambda each: each[1]), len(ranges)):
            start, stop = max(first, ranges[index][0]), min(end, ranges[index][1])
            if start >= stop:
                break
            yield Span(span.offset + start - first, start, stop - start)


def between_offsets(spans: Iterable[Span], start: int, stop: int) -> Iterator[Span]:
    """The parts of the spans that lie in a range of the file, with offsets from the start of that range."""
    for span in spans:
        low, high = max(start, span.offset), min(stop, span.offset + span.rows)
        if low < high:
            yield Span(low - start, span.first_row + low - span.offset, high - low)
