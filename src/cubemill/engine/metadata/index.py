"""The records that describe a cube's index. docs/index.md has the format."""

from cubemill.engine.metadata.row_ranges import RowRange
from cubemill.engine.record import Record

INDEX_FORMAT = 1
"""Covers the parts of segments and dictionaries, the bytes that stand for a value, and their hash."""


RowRanges = tuple[RowRange, ...]
"""Half-open ranges of row ids, in order."""


class PartFile(Record):
    """A file of named arrays, its parts. The footer lists them, and has a checksum for each block."""

    key: str
    bytes: int
    footer: int
    """Where the footer starts."""
    checksum: str
    """Of the footer."""


class Segment(Record):
    """The finest cells of a bounded set of source rows, with all that the measures need of those rows."""

    file: PartFile
    rows: int
    """Not counting those of masked cells."""
    cells: int
    sources: dict[str, RowRanges]
    """By input, ranges that hold the ids of all its source rows, and perhaps others."""
    mask: PartFile | None = None
    """Has a part named by the segment's key, with a bit set for each cell that no longer counts."""
    masked_rows: int = 0
    versions: tuple[int, int] = (0, 0)
    """The first and the last version of the cube that put rows in it."""


class DictionaryRun(Record):
    """For each partition from `first` to `last`, some values that no other run has, sorted by hash."""

    file: PartFile
    first: int
    last: int
    values: int


class KeyDictionary(Record):
    """Gives each value of a distinct key a code: its hash partition, and an ordinal in that partition."""

    sizes: tuple[int, ...]
    """The values in each partition. The number of partitions is a power of two."""
    runs: tuple[DictionaryRun, ...] = ()

    def runs_of(self, partition: int) -> list[DictionaryRun]:
        return [run for run in self.runs if run.first <= partition <= run.last]


class CubeIndex(Record):
    format: int = INDEX_FORMAT
    tracked_inputs: tuple[str, ...] = ()
    """The inputs of the grouping whose row ids the segments' `sources` give."""
    keeps_rows: bool = False
    """Whether segments keep what each row gave its cell, so that single rows can be removed."""
    segments: tuple[Segment, ...] = ()
    dictionaries: dict[int, KeyDictionary] = {}
    """By the position of a distinct key's aggregate class."""
    boundaries: dict[int, tuple[int, ...]] = {}
    """By the position of a quantile's aggregate class, the first ordinal of each range but the first."""

    @property
    def kept_inputs(self) -> tuple[str, ...]:
        return self.tracked_inputs if self.keeps_rows else ()

    @property
    def files(self) -> dict[str, PartFile]:
        files = [segment.file for segment in self.segments]
        files += [segment.mask for segment in self.segments if segment.mask]
        files += [run.file for dictionary in self.dictionaries.values() for run in dictionary.runs]
        return {file.key: file for file in files}

    @property
    def bytes(self) -> int:
        return sum(file.bytes for file in self.files.values())

    @property
    def rows(self) -> int:
        return sum(segment.rows for segment in self.segments)


class IndexEdit(Record):
    """What a change or a merge does to an index. A segment that gains a mask is both replaced and added."""

    replaced: tuple[Segment, ...] = ()
    segments: tuple[Segment, ...] = ()
    replaced_runs: dict[int, tuple[DictionaryRun, ...]] = {}
    runs: dict[int, tuple[DictionaryRun, ...]] = {}
    added_values: dict[int, dict[int, int]] = {}
    """By distinct key and partition."""

    @property
    def files(self) -> dict[str, PartFile]:
        """Those that it adds, by their keys."""
        files = [file for segment in self.segments for file in (segment.file, segment.mask) if file]
        files += [run.file for runs in self.runs.values() for run in runs]
        masked = {segment.file.key for segment in self.replaced}
        return {file.key: file for file in files if file.key not in masked}

    @property
    def keys(self) -> set[str]:
        return set(self.files)

    @property
    def bytes(self) -> int:
        return sum(file.bytes for file in self.files.values())


class Sample(Record):
    ordinals: tuple[int, ...]
    """At about even ranks."""
    count: int
    """Of the values that it was drawn from."""


class DraftSummary(Record):
    """What the later steps of a build need to know of a draft, without reading it."""

    rows: int
    sources: dict[str, RowRanges]
    smallest_hashes: dict[int, tuple[int, ...]]
    """By distinct key."""
    samples: dict[int, Sample]
    """By quantile column."""
    key_widths: dict[int, int] = {}
    """By distinct key, the mean bytes of a value."""


class Draft(Record):
    file: PartFile | None
    """None if the task that made it also wrote its segment."""
    summary: DraftSummary
