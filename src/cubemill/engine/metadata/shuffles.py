"""The index of a shuffle file, which says where each bucket's data lies. See `storage/shuffle.py`."""

from cubemill.engine.record import Record

SHUFFLE_FORMAT = 3
"""Format 1 never packed a row's columns into key words, and its blocks shared no dictionary.

Format 3 adds checksums.
"""


class ShuffleFile(Record):
    format: int = SHUFFLE_FORMAT
    key: str
    blocks: dict[int, tuple[tuple[int, int, int, int], ...]]
    """By stream: the bucket, rows, offset and length of each shuffle block."""
    dictionaries: dict[int, dict[int, tuple[int, int]]] = {}
    """By stream and field: the offset and length of a dictionary that the blocks share."""
