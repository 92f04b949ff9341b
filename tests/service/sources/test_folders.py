"""Syncs of a folder, in process."""

import gzip
import os
import random
import shutil
import sys
import threading
from datetime import date, timedelta

import pyarrow as pa
import pytest

from cubemill.catalog import syncs, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import now
from cubemill.engine.errors import InvalidFile
from cubemill.service.errors import Forbidden
from cubemill.service.sources import leases, staging, swaps, sync
from cubemill.service.sources.polling import is_due
from cubemill.service.tables import configuring, loading
from tests.support.client import parquet
from tests.support.stored_table import eager_merges


def test_new_changed_and_removed_files_are_one_version(table):
    first = table.sync({"day=1/a.csv": "x\n1\n", "day=1/b.csv": "x\n2\n", "day=2/c.json": '{"x": 4}'})
    assert (first.table.version, table.rows("day", "x")) == (1, [(1, 1), (1, 2), (2, 4)])
    second = table.sync(
        {"day=1/a.csv": None, "day=1/b.csv": "x\n8\n", "day=__HIVE_DEFAULT_PARTITION__/d": "x\n9\n"}
    )
    assert (len(second.added), second.replaced, second.removed) == (1, {"day=1/b.csv": 1}, ["day=1/a.csv"])
    assert (second.table.version, table.rows("day", "x")) == (2, [(1, 8), (2, 4), (None, 9)])
    assert table.sync().table.version == 2
    assert sorted(value for _, value in table.scan(names=["x"])) == [4, 8, 9]


def test_a_change_that_keeps_the_size_and_the_time_is_seen(table):
    table.sync({"a.csv": "x\n1\n"})
    path = table.folder / "a.csv"
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:
        path.write_text("x\n2\n")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    table.sync()
    assert table.rows() == [(2,)]


def test_hidden_and_temporary_files_are_left_alone(table):
    names = [
        "_SUCCESS",
        ".a.csv",
        "_temporary/0/b.csv",
        "c.csv.tmp",
        "d.csv.part",
        "e.csv._COPYING_",
        "~$f.xlsx",
    ]
    synced = table.sync(dict.fromkeys(names, "x\n100\n") | {"_day=1/a.csv": "x\n1\n"})
    assert (table.rows("_day", "x"), synced.unfinished) == ([(1, 1)], [])


WHOLE = {
    "parquet": parquet(pa.table({"x": [5], "y": [6]})),
    "csv": b"x,y\n5,6\n",
    "json": b'[{"x": 5, "y": 6}]',
    "ndjson": b'{"x": 5, "y": 6}\n',
    "gzip": gzip.compress(b"x,y\n5,6\n"),
}


@pytest.mark.parametrize("kind", WHOLE)
def test_a_half_written_file_waits_and_keeps_its_earlier_rows(table, kind):
    table.sync({"a": "x,y\n1,2\n"})
    for part in (b"", WHOLE[kind][:-3]):
        assert table.sync({"a": part, "b": part, "c": "x,y\n3,4\n"}).unfinished == ["a", "b"]
        assert table.rows() == [(1, 2), (3, 4)]
    assert table.sync({"a": WHOLE[kind], "b": None}).unfinished == []
    assert table.rows() == [(3, 4), (5, 6)]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux tells who has a file open.")
def test_a_file_that_a_writer_has_open_waits_though_it_parses(table):
    with (table.folder / "a.csv").open("w") as file:
        print("x\n12", end="", file=file, flush=True)
        assert (table.sync().unfinished, table.ask().rows) == (["a.csv"], 0)
        print("34", file=file)
    table.sync()
    assert table.rows() == [(1234,)]


def test_files_that_are_compacted_during_a_sync_are_listed_again(table, monkeypatch):
    table.write({"a.csv": "x\n1\n", "b.csv": "x\n2\n"})
    store = staging.store_batch

    def store_and_compact(*arguments):
        stored = store(*arguments)
        if (table.folder / "b.csv").exists():
            table.write({"ab.csv": "x\n1\n2\n", "a.csv": None, "b.csv": None})
        return stored

    monkeypatch.setattr(staging, "store_batch", store_and_compact)
    assert (table.sync().table.version, table.rows()) == (1, [(1,), (2,)])


def test_a_bad_file_changes_nothing_and_is_named(table):
    table.sync({"a.csv": "x\n1\n"})
    stored = table.files()
    with pytest.raises(InvalidFile, match=r"c\.csv"):
        table.sync({"a.csv": None, "b.csv": "x\n2\n", "c.csv": "x\nseven\n"})
    assert (table.rows(), table.files()) == ([(1,)], stored)
    assert "c.csv" in table.state().error
    table.sync({"c.csv": "x\n7\n"})
    assert (table.rows(), table.state().error) == ([(2,), (7,)], None)


def test_a_missing_source_is_an_error_and_only_a_request_empties_the_table(table):
    table.sync({"a.csv": "x\n1\n"})
    shutil.rmtree(table.folder)
    with pytest.raises(InvalidFile, match="no file or directory"):
        table.sync()
    table.folder.mkdir()
    table.poll()
    assert "no files left" in table.state().error and table.rows() == [(1,)]
    table.sync()
    assert table.rows() == []


def test_a_link_cannot_lead_out_of_the_roots(table, tmp_path):
    (tmp_path / "pay.csv").write_text("x\n1\n")
    (table.folder / "a.csv").symlink_to(tmp_path / "pay.csv")
    with pytest.raises(Forbidden):
        table.sync()
    with pytest.raises(Forbidden):
        table.configure(follow={"source": str(tmp_path)})


def test_files_settle_each_other_s_formats_as_in_an_import(table):
    table.sync(
        {"a.csv": "on,code\n01/02/2025,7\n", "b.csv": "on,code\n13/02/2025,A7\n", "c.csv": "on,code\n1"}
    )
    assert table.rows() == [(date(2025, 2, 1), "7"), (date(2025, 2, 13), "A7")]


def test_a_widening_that_would_round_an_id_is_refused(table):
    table.sync({f"{n}.csv": f"id\n{2**53 + n}\n" for n in range(10)})
    with pytest.raises(InvalidFile, match="round"):
        table.sync({"z": parquet(pa.table({"id": [0.5]}))})


def test_each_file_must_meet_the_table_s_expectations(table):
    table.configure(expect={"columns": "fixed"})
    with pytest.raises(InvalidFile, match=r"'b\.csv' lacks 'y'"):
        table.sync({"a.csv": "x,y\n1,2\n", "b.csv": "x,z\n1,2\n"})
    assert table.ask().version == 0


def test_a_followed_table_takes_no_other_batches(table):
    table.sync({"a.csv": "x\n1\n"})
    for change in (lambda: table.put("b", {"x": [2]}), lambda: table.delete("a.csv")):
        with pytest.raises(Conflict, match="follows"):
            change()
    table.configure(follow=None)
    with pytest.raises(Conflict, match="follows no source"):
        table.sync()
    table.put("b", {"x": [2]})
    with pytest.raises(Conflict, match="'b'"):
        table.configure()
    table.delete("b")
    table.configure()
    assert (table.sync().added, table.rows()) == ({}, [(1,)])


def test_an_upload_comes_after_the_many_batches_of_one_version(table):
    table.configure(key="k")
    table.sync({f"{n}.csv": f"k,v\n1,{n}\n" for n in range(10)})
    table.configure(key="k", follow=None)
    table.put("fix", {"k": [1], "v": [99]})
    table.maintain()
    assert table.rows() == [(1, 99)]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"key": "k"}, {"key": "k", "sequence_by": "s"}], ids=str)
def test_any_history_of_files_gives_their_rows(table, settings, monkeypatch):
    monkeypatch.setattr(staging, "MANY_FILES", 3)
    monkeypatch.setattr(swaps, "MOST_LOOKUPS", 5)
    table.configure(**settings)
    draw, files = random.Random(7), {}
    for step in range(16):
        changes = {}
        for name in sorted(draw.sample("abcdefghij", draw.choice([1, 2, 4, 7]))):
            if name in files and draw.random() < 0.4:
                changes[name] = None
                del files[name]
                continue
            count = draw.randrange(0 if step else 1, 4)
            files[name] = [
                (draw.randrange(8), draw.randrange(4), step, draw.random() < 0.2) for _ in range(count)
            ]
            changes[name] = "k,s,v,_deleted\n" + "".join(
                ",".join(map(str, row)) + "\n" for row in files[name]
            )
        table.sync(changes)
        rows = [row for each in files.values() for row in each]
        if settings:
            ordered = sorted(rows, key=lambda row: row[1]) if "sequence_by" in settings else rows
            rows = [row for row in {row[0]: row for row in ordered}.values() if not row[3]]
        assert table.rows() == sorted(rows, key=repr), step
        if step % 4 == 3:
            with eager_merges():
                table.maintain()
            table.collect()


def test_a_poll_is_due_after_its_interval_or_a_change_of_settings(table):
    assert is_due(table.ask(), table.state())
    table.poll()
    state = table.state()
    assert not is_due(table.ask(), state)
    state.attempted_at -= timedelta(seconds=61)
    assert is_due(table.ask(), state)
    configuring.patch_settings(table.runtime, table.name, {"types": {"x": "DOUBLE"}})
    assert is_due(table.ask(), table.state())


def test_a_poll_waits_for_a_file_that_keeps_changing_unless_it_replaces_one(table, monkeypatch):
    monkeypatch.setattr(sync, "QUIET_SECONDS", 3600)
    monkeypatch.setattr(leases.Lease, "pause", lambda *_: None)
    table.sync({"a.csv": "x\n1\n"})
    table.write({"b.csv": "x\n1\n"})
    table.poll()
    assert [batch.name for batch in table.ask(tables.batches)] == ["a.csv"]
    table.write({"a.csv": None})
    table.poll()
    assert [batch.name for batch in table.ask(tables.batches)] == ["b.csv"]


def test_one_server_polls_and_one_that_lost_its_lease_commits_nothing(table, monkeypatch):
    monkeypatch.setattr(sync, "QUIET_SECONDS", 0)
    monkeypatch.setattr(leases, "LEASE", timedelta(hours=1))
    table.write({"a.csv": "x\n1\n"})
    swap, swapped = sync.swap_batches, []

    def lose_the_lease_first(*arguments, **options):
        swapped.append(arguments)
        table.poll()
        with table.runtime.catalog.write() as session:
            syncs.lock(session, table.ask().id).leased_until = now()
        assert leases.Lease(table.runtime, table.ask().id, threading.Event()).take(table.state())
        return swap(*arguments, **options)

    monkeypatch.setattr(sync, "swap_batches", lose_the_lease_first)
    stored = table.files()
    table.poll()
    assert (len(swapped), table.ask().version, table.files()) == (1, 0, stored)


def test_an_import_takes_the_folders_above_it_as_columns(table):
    table.write(
        {"year=2025/day=1/a.parquet": parquet(pa.table({"x": [1]})), "year=2025/day=1/b.parquet": b"PAR1"}
    )
    table.configure(follow=None)
    for name, source in (("file", "year=2025/day=1/a.parquet"), ("folder", "year=2025")):
        added = loading.put_batch(
            table.runtime, table.name, name, loading.ImportSource(str(table.folder / source))
        )
    assert table.rows("year", "day", "x") == [(2025, 1, 1)] * 2
    assert "half-written" in added.reading.notes[0]
