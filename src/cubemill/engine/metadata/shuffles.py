"""The index of a shuffle file, which says where each bucket's data lies. See `storage/shuffle.py`."""

from collections.abc import Iterable

from cubemill.engine.record import Record

SHUFFLE_FORMAT = 1


class ShuffleFile(Record):
    format: int = SHUFFLE_FORMAT
    key: str
    blocks: dict[int, tuple[tuple[int, int, int, int], ...]]
    """By stream: the bucket, rows, offset and length of each shuffle block."""


def cells_by_bucket(files: Iterable[ShuffleFile]) -> dict[tuple[int, int], int]:
    """Count the cells in these files by (stream, bucket)."""
    found: dict[tuple[int, int], int] = {}
    for file in files:
        for stream, blocks in file.blocks.items():
            for bucket, rows, _, _ in blocks:
                found[stream, bucket] = found.get((stream, bucket), 0) + rows
    return found
