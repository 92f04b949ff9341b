"""Small batches come to share files, and a change costs the same however many came before it."""

import random
import signal
import subprocess
import sys
import threading
import uuid
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from unittest.mock import patch

import httpx
import pyarrow as pa
import pytest
import sqlalchemy as sa

from cubemill.catalog import shared_files, tables
from cubemill.catalog.errors import Expired, NotFound
from cubemill.engine.storage.tiers import next_merge
from cubemill.service.tables import compaction
from tests.support.client import WAIT, ok, unique
from tests.support.faults import eventually
from tests.support.stored_table import StoredTable, eager_merges, open_runtime


@pytest.fixture
def runtime(tmp_path):
    with open_runtime(tmp_path) as runtime:
        yield runtime


def numbered(runtime, count, key=()):
    table = StoredTable(runtime, key)
    for number in range(count):
        table.put(str(number), {"k": [number % 5], "v": [number]})
    return table


def test_size_tiers_rewrite_each_row_a_few_times_and_leave_few_files():
    sizes, written = [], 0
    for _ in range(5000):
        sizes.append(1 / 1024)
        while chosen := next_merge(sizes):
            sizes[chosen.start : chosen.stop] = [merged := sum(sizes[index] for index in chosen)]
            written += merged
        assert len(sizes) <= sum(sizes) + 30
    assert written <= 5 * sum(sizes)


def test_compacted_batches_keep_their_names_and_order_and_can_be_replaced_and_deleted(runtime):
    table = numbered(runtime, 10)
    table.maintain()
    table.collect()
    assert (len(table.snapshot().batches), len(table.files()), table.ask().version) == (1, 1, 10)
    table.put("3", {"v": [30, 31]})
    table.delete("7")
    assert [row.name for row in table.ask(tables.batches)] == list("012345689")
    assert table.scan() == [(0, 0), (1, 1), (2, 2), (10, 30), (11, 31), *((n, n) for n in (4, 5, 6, 8, 9))]


def test_the_bytes_of_a_removed_batch_go_once_no_job_holds_them(runtime):
    table = numbered(runtime, 10)
    table.maintain()
    job, old = table.pin(), table.snapshot()
    with patch.object(shared_files, "REWRITE_AFTER", timedelta()):
        table.delete("7")
    table.maintain()
    table.collect()
    assert table.scan(old) == table.scan(table.snapshot(old.version)) == [(n, n) for n in range(10)]
    table.unpin(job)
    table.collect()
    [batch] = table.snapshot().batches.values()
    assert (table.files(), batch.row_groups) == ({batch.key}, (9,))
    for query in (tables.snapshot, tables.changes):
        with pytest.raises(Expired, match="Version 10 of table"):
            table.ask(query, old.version)


def test_every_type_survives_and_batches_may_lack_columns_or_be_narrower(runtime):
    values = {
        "text": "é",
        "bytes": b"\0",
        "flag": True,
        "float": -0.0,
        "decimal": Decimal("1.25"),
        "day": date(1960, 1, 2),
        "time": time(9, 30),
        "moment": datetime(2024, 1, 1, tzinfo=UTC),
        "list": [1, None],
        "struct": {"a": "b"},
        "uuid": uuid.UUID(int=7),
        "nothing": None,
    }
    table = StoredTable(runtime)
    table.put("nulls", {"v": pa.nulls(1), "text": pa.nulls(1)})
    for name, value in values.items():
        table.put(name, {"v": [2**53 - 1], name: [value]})
    for number in range(8):
        table.put(str(number), {"v": [0.5], "text": pa.array(["x"]).dictionary_encode()})
    before = table.scan(names=["v", *values])
    table.maintain()
    table.collect()
    assert repr(table.scan(names=["v", *values])) == repr(before)
    assert [batch.columns[0].type for batch in table.snapshot().batches.values()] == ["BIGINT", "DOUBLE"]


@pytest.mark.parametrize("rival", ["delete", "replace", "compact"])
def test_a_compaction_that_is_overtaken_loses_nothing_and_doubles_nothing(runtime, rival):
    table, write_batch, expected = numbered(runtime, 8), compaction.write_batch, list(range(8))

    def write_and_be_overtaken(*arguments):
        file = write_batch(*arguments)
        compaction.write_batch = write_batch
        if rival == "compact":
            table.maintain()
        elif rival == "delete":
            table.delete(str(expected.pop(2)))
        else:
            table.put("2", {"v": [20]})
            expected[2] = 20
        return file

    with patch.object(compaction, "write_batch", write_and_be_overtaken):
        table.maintain()
    table.collect()
    assert table.values() == expected
    assert table.files() == {batch.key for batch in table.snapshot().batches.values()}


@pytest.mark.slow
@pytest.mark.parametrize("key", [(), "k"])
def test_the_catalog_does_no_more_for_a_change_after_more_batches(runtime, key):
    """SQLite counts its own instructions, which unlike a clock does not depend on the machine's load."""
    table, steps = numbered(runtime, 0, key), []

    @sa.event.listens_for(runtime.catalog.engine, "checkout")
    def count(connection, *_):
        connection.set_progress_handler(lambda: steps.append(1), 1)

    def cost_after(names):
        for name in names:
            table.put(name, {"k": [1], "v": [1]})
        with eager_merges():
            table.maintain()
        table.collect()
        since = table.ask().version
        steps.clear()
        table.put("new", {"k": [1], "v": [2]})
        table.put(names[3], {"k": [1], "v": [3]})
        table.delete(names[5])
        table.delete("new")
        table.ask(tables.changes, since)
        table.ask(tables.snapshot_of_rows, [(since - 2, since - 1)])
        return len(steps)

    few = cost_after([f"a{number}" for number in range(10)])
    many = cost_after([f"b{number}" for number in range(100)])
    assert many < few + 200


def test_deleting_a_batch_that_is_not_there_suggests_a_name(runtime):
    table = StoredTable(runtime)
    table.put("monday", {"v": [1]})
    with pytest.raises(NotFound, match="Did you mean 'monday'"):
        table.delete("mondai")


KILLED = """
import itertools, os, sys
from pathlib import Path
import sqlalchemy as sa
from tests.support.stored_table import *

def life(fatal):
    with open_runtime(Path(sys.argv[1])) as runtime, eager_merges():
        table, moments = StoredTable(runtime, "k", sys.argv[2]), itertools.count()
        def moment(*_):
            if next(moments) == fatal:
                os.kill(os.getpid(), 9)
        def before_commit(connection):
            if not connection.get_execution_options().get("read_only"):
                moment()
        sa.event.listen(runtime.catalog.engine, "commit", before_commit)
        table.put(str(fatal), {"k": [fatal % 3, 9], "v": [fatal, 100 + fatal]})
        moment()
        table.maintain()
        table.collect()

for line in sys.stdin:
    if not (child := os.fork()):
        life(int(line))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.slow
def test_a_kill_before_any_commit_of_a_change_or_a_merge_loses_nothing_and_doubles_nothing(tmp_path, runtime):
    table, latest = StoredTable(runtime, "k"), {}
    command, pipe = [sys.executable, "-c", KILLED, tmp_path, table.name], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as forker:
        for fatal in range(100):
            print(fatal, file=forker.stdin, flush=True)
            code = int(forker.stdout.readline())
            # The change takes three commits: its batch's upload, its delta's, and its own.
            if fatal >= 3:
                latest |= {fatal % 3: fatal, 9: 100 + fatal}
            assert sorted(table.values()) == sorted(latest.values())
            assert tables.row_count(table.ask()) == len(latest)
            if code != -signal.SIGKILL:
                break
    assert code == 0 and fatal > 10
    assert len(table.snapshot().batches) < fatal - 3


@pytest.mark.slow
def test_a_stream_of_upserts_outlasts_kills_of_its_server(deployment, api):
    table, latest, draw = unique("t"), {}, random.Random(1)
    api.configure(table, key="id")
    for number in range(60):
        if number % 20 == 10:
            killer = threading.Timer(draw.uniform(0, 1), deployment.server.kill)
            killer.start()
        rows = {key: 100 * number + key for key in draw.sample(range(30), 4)}
        latest |= rows
        batch = pa.table({"id": list(rows), "v": list(rows.values())})
        with suppress(httpx.TransportError):
            api.put_batch(table, number, batch)
            if number % 20 != 19:
                continue
        killer.join()
        deployment.mend()
        # A retry is safe, whether or not the first try went through.
        api.put_batch(table, number, batch)
    cube = api.new_cube(f"SELECT id, sum(v) AS v FROM {table} GROUP BY id")
    assert sorted(api.rows(f"/v1/cubes/{cube}")) == sorted(latest.items())

    def settled():
        shown = ok(api.get(f"/v1/tables/{table}"))
        return shown["files"] < 16 and shown["unindexed_rows"] < 64 and shown

    shown = eventually(settled)
    assert [batch["name"] for batch in shown["batches"]] == list(map(str, range(60)))
    assert shown["rows"] == len(latest) and any(batch["compacted"] for batch in shown["batches"])
    assert sorted(api.query(f"SELECT id, v FROM {table}")) == sorted(latest.items())
    assert api.cube(cube, **WAIT)["version"] == 1
