"""The records that describe a cube's index. docs/index.md has the format."""

from cubemill.engine.record import Record

INDEX_FORMAT = 1
"""Covers the parts of segments and dictionaries, the bytes that stand for a value, and their hash."""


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
    cells: int


class DraftSummary(Record):
    """What the later steps of a build need to know of a draft, without reading it."""

    rows: int
    cells: int
    smallest_hashes: dict[int, tuple[int, ...]]
    """By distinct key."""
    samples: dict[int, tuple[tuple[int, ...], int]]
    """By quantile column: some of its ordinals, and how many there are in all."""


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
    segments: tuple[Segment, ...]
    dictionaries: dict[int, KeyDictionary]
    """By the position of a distinct key's aggregate class."""
    boundaries: dict[int, tuple[int, ...]]
    """By the position of a quantile's aggregate class: the ordinal at which each range after the first
    starts.
    """

    @property
    def files(self) -> dict[str, PartFile]:
        files = [segment.file for segment in self.segments]
        files += [run.file for dictionary in self.dictionaries.values() for run in dictionary.runs]
        return {file.key: file for file in files}

    @property
    def bytes(self) -> int:
        return sum(file.bytes for file in self.files.values())

    @property
    def rows(self) -> int:
        return sum(segment.rows for segment in self.segments)
