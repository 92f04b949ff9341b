"""Part files give back what was written, and never a damaged byte."""

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.parts import BLOCK_BYTES, write_parts

PARTS = {
    "numbers": np.arange(100_000),
    "none": np.empty(0, np.int32),
    "sums": pa.array([None if n % 7 == 0 else n for n in range(100_000)]),
    "words": pa.array(["a", None, "ccc"]),
}


class RemoteStore:
    """A store that cannot be mapped, and counts the bytes that are asked of it."""

    def __init__(self, directory):
        self._directory, self.fetched = directory, 0

    def read_ranges(self, key, ranges):
        self.fetched += sum(length for _, length in ranges)
        return self._directory.read_ranges(key, ranges)


@pytest.fixture
def directory(tmp_path):
    return DirectoryStore(tmp_path / "store")


@pytest.fixture
def file(directory):
    return write_parts(directory, "f", PARTS.items(), durable=False)


@pytest.fixture(params=["local", "remote"])
def store(request, directory):
    return directory if request.param == "local" else RemoteStore(directory)


def read_all(files, file):
    parts = files.parts(file)
    return {name: parts.part(name).tolist() for name in parts}


def flip(path, position):
    with path.open("r+b") as opened:
        opened.seek(position)
        byte = opened.read(1)[0]
        opened.seek(position)
        opened.write(bytes([byte ^ 4]))


def test_parts_come_back_as_they_were_written(store, file):
    assert read_all(FileCache(store, 0), file) == {name: part.tolist() for name, part in PARTS.items()}


def test_a_flipped_bit_is_found_wherever_it_is(store, directory, file):
    for position in [
        *range(0, file.footer, 150_001),
        *range(file.footer - 1, file.bytes, 37),
        file.bytes - 1,
    ]:
        flip(directory.root / "f", position)
        with pytest.raises(DamagedObject, match="'f'"):
            read_all(FileCache(store, 0), file)
        flip(directory.root / "f", position)


@pytest.mark.parametrize("left", [0, 1000, -1])
def test_a_file_that_was_cut_short_is_damaged(store, directory, file, left):
    path = directory.root / "f"
    path.write_bytes(path.read_bytes()[:left])
    with pytest.raises(DamagedObject):
        read_all(FileCache(store, 0), file)


def test_a_file_that_changes_after_it_was_read_is_verified_again(directory, file):
    files = FileCache(directory, 1 << 30)
    read_all(files, file)
    flip(directory.root / "f", 500)
    files.forget_changed(["f"])
    with pytest.raises(DamagedObject):
        read_all(files, file)
    directory.delete(["f"])
    files.forget_changed(["f"])
    with pytest.raises(MissingObject):
        read_all(files, file)


def test_only_the_blocks_that_are_read_are_fetched_and_only_once(directory, file):
    store = RemoteStore(directory)
    files, starts, stops = FileCache(store, 1 << 30), np.array([70_000]), np.array([70_002])
    for _ in range(2):
        assert files.parts(file).numbers("numbers", 50_000, 50_001)[50_000] == 50_000
        assert files.parts(file).arrow_at("sums", starts, stops)[70_000:70_002].tolist() == [None, 70_001]
        assert store.fetched < 5 * BLOCK_BYTES


def test_the_cache_drops_files_beyond_its_capacity(directory, file):
    store = RemoteStore(directory)
    files = FileCache(store, file.bytes // 2)
    read_all(files, file)
    files.trim()
    read_all(files, file)
    assert store.fetched == 2 * file.bytes
