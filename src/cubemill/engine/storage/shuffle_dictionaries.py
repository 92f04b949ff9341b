"""Write a large dictionary of text once for a shuffle file, rather than a part of it with every block.

With 50,000 URLs, each block would list thousands of them, and its reader would hash them all again. So a task
adds the values to one growing dictionary, which goes at the end of its file. A block marks such a field by a
frame of reference whose type is text, and its codes are places in that dictionary. A reader merges the files'
dictionaries once, and all of its cells then have the same codes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import (
    SMALL_DICTIONARY,
    Dictionary,
    Encoding,
    FrameOfReference,
)
from cubemill.engine.cells.packing import Packing
from cubemill.engine.cells.partition import partition
from cubemill.engine.cells.union import merge_dictionaries, recoded
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.storage.shuffle import ShuffleWriter, read_dictionaries
from cubemill.engine.storage.store import Store

_LEAST_CELLS_A_VALUE = 2
"""With fewer, a block's own dictionary repeats little of the other blocks'."""


class DictionaryWriter:
    def __init__(self, shuffle: ShuffleWriter, stream: int, room: int) -> None:
        """`room` is the most bytes for the stream's dictionaries, all of which every reader will hold."""
        self._shuffle, self._stream, self._room = shuffle, stream, room
        self._growing: dict[int, Dictionary] = {}

    def write(self, cells: Cells, partition_by: Sequence[int], buckets: int) -> None:
        """Partition cells into buckets, and write them."""
        changes = {}
        for name, field in cells.packing.fields.items():
            # Each bucket of a field that is the whole key has values of its own.
            if tuple(partition_by) != (name,) and (change := self._add(name, field.encoding, len(cells))):
                changes[name] = change
        cells = recoded(cells, changes)
        self._shuffle.write(self._stream, _marked(partition(cells, partition_by, buckets), cells, changes))

    def close(self) -> None:
        for name, dictionary in self._growing.items():
            self._shuffle.write_dictionary(self._stream, name, dictionary.values)

    def _add(self, name: int, encoding: Encoding, cells: int) -> tuple[Dictionary, Array] | None:
        """The grown dictionary and the new code for each old one, or None if the field keeps its own."""
        if not isinstance(encoding, Dictionary) or not arrays.is_bytes(encoding.type):
            return None
        if not SMALL_DICTIONARY < encoding.size <= cells // _LEAST_CELLS_A_VALUE:
            return None
        old = self._growing.get(name, Dictionary(encoding.values[:0]))
        if old.type != encoding.type or encoding.nbytes > self._room:
            return None
        # Arrow lists values as it first meets them, so the old ones keep their codes.
        both = pa.concat_arrays([old.values, encoding.values]).dictionary_encode()
        grown = Dictionary(both.dictionary)
        if grown.nbytes + sum(each.nbytes for at, each in self._growing.items() if at != name) > self._room:
            return None
        self._growing[name] = grown
        return grown, np.append(0, arrays.raw(both.indices, np.int32)[old.size :] + 1).astype(np.uint64)


class DictionaryReader:
    def __init__(self, store: Store, files: Sequence[ShuffleFile], stream: int) -> None:
        by_field: dict[int, dict[int, pa.Array]] = defaultdict(dict)
        for position, file in enumerate(files):
            for name, values in read_dictionaries(store, file, stream).items():
                by_field[name][position] = values
        self._changes: dict[int, dict[int, tuple[Dictionary, Array]]] = defaultdict(dict)
        for name, by_file in by_field.items():
            merged, translations = merge_dictionaries(list(by_file.values()))
            for position, translation in zip(by_file, translations, strict=True):
                self._changes[position][name] = merged, translation

    def resolved(self, position: int, cells: Cells) -> Cells:
        """Give the marked fields of a block their values. `position` is that of the block's file."""
        marked = (name for name, field in cells.packing.fields.items() if _is_mark(field.encoding))
        return recoded(cells, {name: self._changes[position][name] for name in marked})


def _marked(
    buckets: Iterable[tuple[int, Cells]], whole: Cells, names: Iterable[int]
) -> Iterator[tuple[int, Cells]]:
    fields = dict(whole.packing.fields)
    for name in names:
        encoding = fields[name].encoding
        fields[name] = replace(fields[name], encoding=FrameOfReference(encoding.type, 0, encoding.size))
    packing = Packing(fields, whole.packing.words)
    return ((bucket, Cells(packing, cells.keys, cells.states)) for bucket, cells in buckets)


def _is_mark(encoding: Encoding) -> bool:
    return isinstance(encoding, FrameOfReference) and arrays.is_bytes(encoding.type)
