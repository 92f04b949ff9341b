"""Whatever a reader takes from a checksummed store is what was written."""

import io
from contextlib import ExitStack, contextmanager

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import Packing
from cubemill.engine.errors import DamagedObject, NewerFormat
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage import checksummed
from cubemill.engine.storage.cached import CachedStore, RangeCache
from cubemill.engine.storage.checksummed import ChecksummedStore
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.mask_deltas import read_entries, write_delta
from cubemill.engine.storage.parquet import SourceFile, read_file
from cubemill.engine.storage.removals import IdRanges, read_removal, write_removal
from cubemill.engine.storage.shuffle import ShuffleWriter, read_blocks, read_dictionaries
from cubemill.engine.storage.store import StoreWrapper
from cubemill.engine.storage.verifying import verify_object

# Our reader takes the first two columns, and pyarrow the last.
COLUMNS = Column(name="n", type="BIGINT"), Column(name="t", type="VARCHAR"), Column(name="b", type="BOOLEAN")
ROWS = pa.table({"n": range(40), "t": ["x", "y"] * 20, "b": [True, False, None, True] * 10})


class Remote(StoreWrapper):
    """As with S3, files are neither mapped nor read back."""

    @contextmanager
    def create(self, key, *, durable):
        with self._store.create(key, durable=durable) as file:
            yield pa.PythonFile(draft := io.BytesIO(), mode="w")
            file.write(draft.getvalue())

    def open(self, key):
        return pa.PythonFile((self._store.root / key).open("rb"), mode="r")


@pytest.fixture
def directory(tmp_path, monkeypatch):
    monkeypatch.setattr(checksummed, "BLOCK_BYTES", 128)
    return DirectoryStore(tmp_path / "store")


@pytest.fixture(params=[lambda store: store, Remote], ids=["mapped", "remote"])
def wrap(request):
    return request.param


def batch(store, key="rows.parquet"):
    written = write_batch(ROWS.to_batches(), COLUMNS, store, key)
    file = SourceFile(key, written.bytes, written.row_groups)
    return lambda store: [row for piece in read_file(store, file, COLUMNS) for row in piece.to_pylist()]


def batch_rows(store):
    return "rows.parquet", batch(store), ROWS.to_pylist()


def mask_delta(store):
    delta = write_delta(store, "masks", [np.arange(0, 400, 14)])
    return "masks", lambda store: read_entries(store, delta).tolist(), list(range(0, 400, 14))


def removal(store):
    file = write_removal(store, "removed", IdRanges(np.array([1, 9]), np.array([4, 12])), 1)
    return "removed", lambda store: read_removal(store, file).stops.tolist(), [4, 12]


def shuffle(store):
    with ExitStack() as files:
        writer = ShuffleWriter(store, "shuffle", files)
        writer.write(0, [(0, Cells(Packing({}, 1), np.zeros((1, 3), np.uint64), (pa.array([5, 6, 7]),)))])
        writer.write_dictionary(0, 0, pa.array(["x"]))
    [file] = writer.index()

    def read(store):
        [cells] = read_blocks(store, file, [block[2:] for block in file.blocks[0]])
        return cells.states[0].to_pylist() + read_dictionaries(store, file, 0)[0].to_pylist()

    return "shuffle", read, [5, 6, 7, "x"]


def spoiled(content):
    for at in range(len(content)):
        yield content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :]
    for lost in (49, 64, 200):
        if lost < len(content):
            yield content[:-lost] + bytes(lost)
    yield content[:5]


@pytest.mark.parametrize("write", [batch_rows, mask_delta, removal, shuffle])
def test_a_flipped_bit_in_any_byte_is_found(directory, wrap, write):
    key, read, expected = write(ChecksummedStore(wrap(directory)))
    path = directory.root / key
    assert read(ChecksummedStore(wrap(directory))) == expected
    for content in spoiled(path.read_bytes()):
        path.unlink()
        path.write_bytes(content)
        with pytest.raises(DamagedObject, match=key):
            read(ChecksummedStore(wrap(directory)))


def test_a_read_verifies_only_the_blocks_that_it_touches(directory, wrap):
    store, content = ChecksummedStore(wrap(directory), lambda key: f"Mend {key}."), bytes(range(250)) * 4
    with store.create("k", durable=False) as file:
        file.write(content)
    with (directory.root / "k").open("r+b") as file:
        file.seek(300)
        file.write(b"?")
    found = store.read_ranges("k", [(3, 253), (384, 616), (300, 0)])
    assert [each.to_pybytes() for each in found] == [content[3:256], content[384:], b""]
    with pytest.raises(DamagedObject, match=r"checksum\. Mend k\.$"):
        store.read_ranges("k", [(255, 2)])


def test_a_workers_cache_is_verified_too(directory, tmp_path):
    read, cache = batch(ChecksummedStore(directory)), RangeCache(tmp_path / "cache", 10**6)
    store = ChecksummedStore(CachedStore(directory, cache, {"rows.parquet"}))
    assert read(store) == ROWS.to_pylist()
    largest = max((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(bytes(largest.stat().st_size))
    with pytest.raises(DamagedObject):
        read(store)


def test_other_programs_still_open_a_batch(directory):
    batch(ChecksummedStore(directory))
    path = directory.root / "rows.parquet"
    assert pq.read_table(path) == ROWS
    with duckdb.connect() as connection:
        assert connection.execute("SELECT sum(n) FROM read_parquet(?)", [str(path)]).fetchall() == [(780,)]


def test_a_file_without_a_trailer_is_held_to_its_pages_checksums(directory):
    read, store = batch(directory), ChecksummedStore(directory)
    path = directory.root / "rows.parquet"
    assert read(store) == ROWS.to_pylist() and not verify_object(store, "rows.parquet")
    whole, group = path.read_bytes(), pq.read_metadata(path).row_group(0)
    for chunk in map(group.column, range(3)):
        at = (chunk.dictionary_page_offset or chunk.data_page_offset) + chunk.total_compressed_size - 1
        path.unlink()
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(DamagedObject):
            read(store)
        with pytest.raises(DamagedObject):
            verify_object(store, "rows.parquet")


def test_a_later_trailer_is_refused(directory, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checksummed, "TRAILER_FORMAT", 2)
        read = batch(ChecksummedStore(directory))
    with pytest.raises(NewerFormat):
        read(ChecksummedStore(directory))
