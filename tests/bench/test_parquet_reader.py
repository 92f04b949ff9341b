import pytest

from bench.method import Method
from bench.parquet_reader import compare_readers
from bench.tables import Dataset
from bench.timing import Unfinished
from cubemill.engine.storage.parquet_pages import ChunkReader


def test_only_one_side_uses_our_reader_and_a_wrong_result_is_caught(tmp_path, monkeypatch):
    method = Method(Dataset(tmp_path, 0.0001), repeats=1, time_limit=60)
    assert min(compare_readers("rollup6", method)) > 0

    take = ChunkReader.take
    monkeypatch.setattr(ChunkReader, "take", lambda reader, rows: take(reader, rows).sort())
    with pytest.raises(Unfinished, match="the readers' results differ"):
        compare_readers("rollup6", method)
