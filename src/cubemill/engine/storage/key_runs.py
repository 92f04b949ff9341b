"""A run is a set of distinct keys in the order of their hashes, stored as parts of a file.

It also keeps the hash of every 64th key, so that looking a key up reads only a block or two.
"""

from collections.abc import Iterator

import numpy as np

from cubemill.engine.kernels.byte_keys import find_strings
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.keys import Keys
from cubemill.engine.storage.parts import Part, Parts

_BLOCK_VALUES = 64


def run_of(keys: Keys, name: str) -> Iterator[tuple[str, Part]]:
    yield f"{name}/count", np.array([len(keys)], np.int64)
    yield f"{name}/block_hashes", keys.hashes[::_BLOCK_VALUES].copy()
    yield from keys.as_parts(name)


def find(keys: Keys, run: Parts, name: str) -> Array:
    """Each key's position in a run, or -1. The keys are in hash order, and are compared by their bytes."""
    block_hashes, count = run.numbers(f"{name}/block_hashes"), run.numbers(f"{name}/count")[0]
    starts = np.maximum(np.searchsorted(block_hashes, keys.hashes, "left") - 1, 0) * _BLOCK_VALUES
    stops = np.minimum(np.searchsorted(block_hashes, keys.hashes, "right") * _BLOCK_VALUES, count)
    stored = Keys.read_at(run, name, starts, stops)
    return find_strings(
        keys.data,
        keys.offsets,
        keys.width,
        keys.hashes,
        starts,
        stops,
        stored.data,
        stored.offsets,
        stored.width,
    )
