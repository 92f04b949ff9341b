import pytest

from cubemill.engine.errors import MissingObject
from cubemill.engine.storage.cached import CachedStore, RangeCache
from cubemill.engine.storage.directory import DirectoryStore

CONTENT = bytes(range(256)) * 40


@pytest.fixture
def store(tmp_path):
    made = DirectoryStore(tmp_path / "store")
    for key in ("lasting", "passing"):
        with made.create(key, durable=False) as file:
            file.write(CONTENT)
    return made


def test_only_the_named_objects_are_kept(store, tmp_path):
    cached = CachedStore(store, RangeCache(tmp_path / "cache", 10**6), {"lasting"})
    for key in ("lasting", "passing"):
        cached.read_ranges(key, [(3, 5), (300, 2)])
    store.delete(["lasting", "passing"])

    assert list(map(bytes, cached.read_ranges("lasting", [(300, 2), (3, 5)]))) == [
        CONTENT[300:302],
        CONTENT[3:8],
    ]
    with pytest.raises(MissingObject):
        cached.read_ranges("passing", [(3, 5)])


def test_it_stays_within_its_bound(store, tmp_path):
    cached = CachedStore(store, RangeCache(tmp_path / "cache", 1000), {"lasting"})
    for offset in range(0, 10_000, 100):
        assert bytes(cached.read_ranges("lasting", [(offset, 100)])[0]) == CONTENT[offset : offset + 100]
        assert 0 < sum(path.stat().st_size for path in (tmp_path / "cache").iterdir()) <= 1000


def test_a_folder_that_cannot_be_written_only_costs_time(store, tmp_path):
    (tmp_path / "cache").touch()
    cached = CachedStore(store, RangeCache(tmp_path / "cache", 1000), {"lasting"})

    assert bytes(cached.read_ranges("lasting", [(1, 2)])[0]) == CONTENT[1:3]
