"""Deletes against a list of rows in plain Python, amid other changes, races and deaths."""

import itertools
import random
import threading
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import timedelta
from unittest.mock import patch

import pyarrow as pa
import pytest

from cubemill.catalog import erasing, jobs, process_token, tables
from cubemill.catalog.database import Catalog
from cubemill.catalog.models import UNFINISHED, ExecutionState
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.query import bind
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.service import submit
from cubemill.service.deletions import erasure
from cubemill.service.deletions.runner import run_deletions
from cubemill.service.deletions.starting import DeleteRequest, start_deletion
from cubemill.service.tables import compaction, configuring, rewriting
from cubemill.workers.scheduler.requests import SqlRequest
from tests.exactness.home import home
from tests.support.stored_values import places_of

SCHEMA = pa.schema({"id": pa.int64(), "tag": pa.string(), "v": pa.int64(), "_deleted": pa.bool_()})
CUBE = "SELECT tag, sum(v) AS total, count(DISTINCT id) AS ids FROM t GROUP BY tag"
SECRET = "someone@example.org"


@pytest.fixture(autouse=True)
def no_waiting():
    with (
        patch.object(erasure, "LAST_READS", timedelta()),
        patch.object(erasing, "may_still_write", lambda *_: False),
    ):
        yield


def rows_of(*rows):
    return pa.Table.from_pylist([dict(zip(SCHEMA.names, row, strict=False)) for row in rows], SCHEMA)


def start(place, where, *, erase=False):
    return start_deletion(place.runtime, "t", DeleteRequest(where=where, erase=erase), bind)


def job_of(place, job_id):
    with place.runtime.catalog.read() as session:
        return jobs.get(session, job_id)


def finish(place, job_id):
    for _ in range(20):
        run_deletions(place.runtime, threading.Event())
        if (job := job_of(place, job_id)).state not in UNFINISHED:
            break
        place.work()
    assert job.state == ExecutionState.SUCCEEDED, job.error
    return job.rows


def shown(place, name="t"):
    with place.runtime.catalog.read() as session:
        row = tables.get(session, name)
        table = tables.snapshot(session, row)
    pieces = (
        piece for file in files_of(table) for piece in read_file(place.runtime.store, file, table.columns)
    )
    found = [tuple(each.values()) for piece in pieces for each in piece.to_pylist()]
    assert len(found) == row.rows
    return found


def secret_places(place):
    runtime = place.runtime
    found = places_of([SECRET], runtime.store, runtime.config.database_url, place.folder)
    # The files that the test loaded lie in the home too.
    return {each for each in found if not each.startswith("batch-")}


class Model:
    """Rows are (id, tag, v, _deleted). With `sequenced`, the greatest `v` of an id wins."""

    def __init__(self, keyed, sequenced):
        self.batches, self._keyed, self._sequenced = {}, keyed, sequenced

    @property
    def stored(self):
        return [row for rows in self.batches.values() for row in rows]

    @property
    def winners(self):
        return {row[0]: row for row in sorted(self.stored, key=lambda row: row[2] if self._sequenced else 0)}

    @property
    def shown(self):
        winners = self.winners
        return [row for row in self.stored if not self._keyed or (winners[row[0]] == row and not row[3])]

    def delete(self, matches, erase):
        def counts(row):
            return matches(row) and (erase or not self._keyed or not row[3])

        live = {row[0] for row in self.shown}
        whole = {row[0] for row in self.shown if matches(row)}
        whole |= {row[0] for row in self.stored if erase and matches(row) and row[0] not in live}
        for name, rows in list(self.batches.items()):
            self.batches[name] = [
                row for row in rows if not (counts(row) or (self._keyed and row[0] in whole))
            ]
            if rows and not self.batches[name]:
                del self.batches[name]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "keyed", "sequenced"), [(0, False, False), (1, True, False), (2, True, True)]
)
def test_a_history_with_deletes_agrees_with_a_list(seed, keyed, sequenced):
    chance, model = random.Random(seed), Model(keyed, sequenced)
    values = iter(chance.sample(range(1000), 1000))

    def put(name):
        rows = [
            (chance.randrange(12), chance.choice(["a", "b", "c", None]), next(values), chance.random() < 0.2)
            for _ in range(chance.randrange(1, 7))
        ]
        model.batches[name] = rows
        place.put("t", rows_of(*rows), name)

    with home() as place:
        settings = TableSettings(key=["id"] if keyed else [], sequence_by="v" if sequenced else None)
        configuring.configure_table(place.runtime, "t", settings)
        for name in "pqrs":
            put(name)
        cube = place.define(CUBE)
        for turn in range(12):
            put(chance.choice("pqrstuvw"))
            if chance.random() < 0.3:
                place.delete("t", name := chance.choice(list(model.batches)))
                del model.batches[name]
            if chance.random() < 0.5:
                place.compact()
            tag, low, erase = chance.choice("abc"), chance.randrange(900), turn % 4 == 3
            where, matches = chance.choice(
                [
                    (
                        f"tag = '{tag}' AND v > {low}",
                        lambda row, tag=tag, low=low: row[1] == tag and row[2] > low,
                    ),
                    (f"v BETWEEN {low} AND {low + 150}", lambda row, low=low: low <= row[2] <= low + 150),
                ]
            )
            expected = [row for row in model.shown if not matches(row)]
            removed = len(model.shown) - len(expected)
            model.delete(matches, erase)
            assert finish(place, start(place, where, erase=erase)) == removed
            assert shown(place) == expected == model.shown
            place.collect()
            if turn % 2:
                totals = Counter()
                for _, each, value, _ in expected:
                    totals[each] += value
                cells = {
                    (each, total, len({row[0] for row in expected if row[1] == each}))
                    for each, total in totals.items()
                }
                assert set(cube.refresh()) == cells


def test_rows_that_arrive_while_files_are_rewritten_are_deleted_too():
    with home() as place:
        place.set_key("t", "id")
        place.put("t", rows_of((1, "a", 1), (2, "a", 2), (3, "b", 3)))
        write, arrivals = rewriting.write_batch, [rows_of((1, "b", 4), (3, "a", 5), (4, "a", 6), (5, "c", 7))]

        def write_and_be_overtaken(*arguments):
            if arrivals:
                place.put("t", arrivals.pop())
            return write(*arguments)

        with patch.object(rewriting, "write_batch", write_and_be_overtaken):
            assert finish(place, start(place, "tag = 'a'")) == 3
        assert [row[:2] for row in shown(place)] == [(1, "b"), (5, "c")]


def test_a_cancelled_delete_changes_nothing_and_forgets_its_condition():
    with home(t=rows_of((1, "a", 1), (2, "b", 2))) as place:
        job_id, write = start(place, f"tag IN ('a', '{SECRET}')", erase=True), rewriting.write_batch
        files = {each.key for each in place.runtime.store.objects("batches/")}

        def write_and_be_cancelled(*arguments):
            submit.cancel(place.runtime, job_id)
            return write(*arguments)

        with patch.object(rewriting, "write_batch", write_and_be_cancelled):
            run_deletions(place.runtime, threading.Event())
        run_deletions(place.runtime, threading.Event())
        assert len(shown(place)) == 2 and "deletions.condition" not in secret_places(place)
        assert {each.key for each in place.runtime.store.objects("batches/")} == files


def test_an_erasure_clears_what_no_live_row_shows():
    with home() as place:
        for number in range(4):
            place.put("t", rows_of((number, SECRET if number == 1 else "a", 1)), str(number))
        place.compact()
        waiting = submit.submit(place.runtime, SqlRequest(sql="SELECT tag FROM t"), bind)
        place.delete("t", "1")
        assert secret_places(place)
        job_id = start(place, f"tag = '{SECRET}'", erase=True)
        for _ in range(3):
            run_deletions(place.runtime, threading.Event())
        assert "Rows were erased" in job_of(place, waiting).error
        assert finish(place, job_id) == 0
        assert secret_places(place) == set() and [row[0] for row in shown(place)] == [0, 2, 3]


def test_an_erasure_takes_the_mark_that_remembers_a_deleted_key():
    with home() as place:
        configuring.configure_table(place.runtime, "t", TableSettings(key=["tag"], sequence_by="v"))
        place.put("t", rows_of((1, SECRET, 1), (2, "a", 1)))
        place.put("t", rows_of((None, SECRET, 2, True)))
        place.compact()
        assert finish(place, start(place, "id = 1", erase=True)) == 0
        assert secret_places(place) == set() and shown(place) == [(2, "a", 1, None)]


def test_a_compaction_that_read_the_rows_before_an_erasure_does_not_store_them():
    with home() as place:
        for number in range(4):
            place.put("t", rows_of((number, "a", 1), (9, SECRET, 1)))
        job_id, write = start(place, f"tag = '{SECRET}'", erase=True), compaction.write_batch

        def write_and_be_overtaken(*arguments):
            written = write(*arguments)
            run_deletions(place.runtime, threading.Event())
            return written

        with patch.object(compaction, "write_batch", write_and_be_overtaken):
            place.compact()
        assert finish(place, job_id) == 4 and secret_places(place) == set()


class Death(BaseException):
    pass


def dying(turns):
    """Once `turns` runs out nothing more is written, not even by code that cleans up."""
    stack = ExitStack()

    def mortal(real):
        def call(*arguments, **keywords):
            if next(turns, None) is None:
                raise Death
            return real(*arguments, **keywords)

        return call

    for owner, name in ((Catalog, "write"), (DirectoryStore, "create"), (DirectoryStore, "delete")):
        stack.enter_context(patch.object(owner, name, mortal(getattr(owner, name))))
    return stack


@pytest.mark.slow
def test_an_erasure_survives_a_death_before_any_of_its_writes():
    rows = [(1, "a", 1, None), (2, SECRET, 2, None), (3, "a", 4, None)]
    with home() as place:
        place.set_key("t", "id")
        place.put("t", rows_of(*rows), "all")
        cube = place.define(CUBE)
        for writes in itertools.count():
            place.put("t", rows_of(*rows), "all")
            cube.wait()
            job_id, turns = start(place, f"tag = '{SECRET}'", erase=True), iter(range(writes))
            with suppress(Death):
                while job_of(place, job_id).state in UNFINISHED:
                    with dying(turns):
                        run_deletions(place.runtime, threading.Event())
                    place.work()
                break
            assert shown(place) in (rows, rows[::2])
            process_token._token_of.cache_clear()
            assert finish(place, job_id) == 1
            assert secret_places(place) == set()
        assert writes > 15 and cube.refresh() == [("a", 5, 2)]
