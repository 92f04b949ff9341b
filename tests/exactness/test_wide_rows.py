"""Wide rows are taken fewer at a time, and a scan does not keep its file's pages."""

import re
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.metadata.tables import Column
from cubemill.engine.stages.aggregate.buckets import Buckets
from cubemill.engine.stages.joins.evaluation import Evaluator
from cubemill.engine.storage.checksummed import ChecksummedStore
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.parquet import SourceFile, group_reader, read_file
from tests.exactness.home import home
from tests.exactness.mill import Setup, mill, tuples

ROWS, WIDTH = 12_000, 4_000
NOTES = pa.table({"g": np.arange(ROWS) % 3, "note": [f"{row:05}".ljust(WIDTH, "x") for row in range(ROWS)]})


@pytest.mark.slow
def test_no_step_takes_all_of_a_few_wide_rows(monkeypatch):
    """They are under a chunk by their number, and have 48 MB."""
    scanned, gathered = [], []
    values, gather = Evaluator.values, Buckets._gather

    def watched_values(self, expressions, morsel):
        scanned.extend(map(len, morsel.values()))
        return values(self, expressions, morsel)

    def watched_gather(self, blocks):
        cells = gather(self, blocks)
        gathered.append(len(cells))
        return cells

    monkeypatch.setattr(Evaluator, "values", watched_values)
    monkeypatch.setattr(Buckets, "_gather", watched_gather)
    with mill(Setup(task_memory=1 << 26, partitions=2), t=NOTES) as engine:
        rows = engine.rows("SELECT g, count(DISTINCT note) FROM t GROUP BY ROLLUP (g)")

    assert set(rows) == {(None, ROWS), *((g, ROWS // 3) for g in range(3))}
    assert max(scanned) < ROWS / 2
    assert max(gathered) < ROWS / 2


def test_a_dictionary_of_long_values_is_partitioned_by_their_bytes():
    with home(Setup(task_memory=1 << 26, partitions=2), t=NOTES) as live:
        cube = live.define("SELECT g, count(DISTINCT note) AS notes FROM t GROUP BY g")
        total, (dictionary,) = cube.slice(by=[]), cube.manifest.index.dictionaries.values()

    assert (total.answered_from, tuples(total.rows)) == ("index", [(ROWS,)])
    assert max(dictionary.sizes) < ROWS / 2


def resident_bytes(path):
    mapping = Path("/proc/self/smaps").read_text().partition(str(path))[2]
    return int(re.search(r"Rss: +(\d+) kB", mapping)[1]) << 10


@pytest.mark.skipif(sys.platform != "linux", reason="Pages are released on Linux alone.")
def test_a_scan_releases_the_pages_that_it_has_read(tmp_path):
    path = tmp_path / "notes.parquet"
    pq.write_table(NOTES, path, compression="none", use_dictionary=False)
    file, notes, resident = SourceFile(path.name, path.stat().st_size, (ROWS,)), [], []
    for batch in read_file(
        DirectoryStore(tmp_path), file, [Column(name="note", type="VARCHAR")], None, 1 << 14
    ):
        notes += batch["note"].to_pylist()
        resident.append(resident_bytes(path))

    assert notes == NOTES["note"].to_pylist()
    assert max(resident) < file.bytes * 0.6


@pytest.mark.skipif(sys.platform != "linux", reason="Pages are released on Linux alone.")
def test_a_sample_releases_the_row_groups_that_it_has_left(tmp_path):
    store, groups, rows = ChecksummedStore(DirectoryStore(tmp_path)), 32, 1 << 17
    with store.create("numbers", durable=False) as sink:
        table = pa.table({"n": np.arange(groups * rows)})
        pq.write_table(table, sink, rows, compression="none", use_dictionary=False)
    file = SourceFile("numbers", table.nbytes, (rows,) * groups)
    with group_reader(store, file, [Column(name="n", type="BIGINT")]) as read_group:
        firsts = [next(read_group(group, 10))["n"][0].as_py() for group in range(groups)]
        resident = resident_bytes(tmp_path / "numbers")

    assert firsts == list(range(0, groups * rows, rows))
    assert resident < file.bytes / 2
