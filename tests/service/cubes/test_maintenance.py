"""Merges, catch-ups and compactions change no answer, whatever happens beside them."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import pyarrow as pa
import pytest

from cubemill.engine.errors import MissingObject
from cubemill.engine.storage.checksummed import ChecksummedStore
from tests.support.client import WAIT, ok
from tests.support.faults import eventually
from tests.support.hooks import Receiver
from tests.support.visits import (
    assert_holds,
    expected_spring,
    expected_visits,
    jobs_of,
    spring_slice,
    visits,
    visits_sql,
)


@pytest.fixture
def deployment(small):
    return small


def background_jobs(api, cube, purpose):
    listed = jobs_of(api, cube, maintenance=True, state="succeeded")
    return [job for job in listed if job["maintenance"] == purpose]


def append(api, table, cube, *seeds):
    """Make a version for each seed."""
    for seed in seeds:
        api.put_batch(table, seed, visits(seed, rows=20))
        assert api.cube(cube, **WAIT)["fresh"]
    return [visits(seed, rows=20) for seed in seeds]


@pytest.mark.slow
def test_background_jobs_make_no_version_and_no_event(api):
    table = api.new_table(visits(0))
    cube = api.new_cube(visits_sql(table))
    with Receiver() as receiver:
        request = {"url": receiver.url, "events": ["cube.refreshed", "job.succeeded"], "cube": cube}
        subscription = f"/v1/subscriptions/{ok(api.post('/v1/subscriptions', json=request))['id']}"
        batches = [visits(0), *append(api, table, cube, 1, 2, 3)]
        before = api.cube(cube)
        eventually(lambda: background_jobs(api, cube, "merge") and api.cube(cube)["cuboids_version"] == 4)
        after = api.cube(cube)
        events = [receiver.next().event for _ in range(6)]
        assert len(ok(api.get(f"{subscription}/messages"))["items"]) == 6
        ok(api.delete(subscription))

    unchanged = ("version", "fresh", "last_job", "built_at", "rows")
    assert [after[name] for name in unchanged] == [before[name] for name in unchanged]
    assert after["index"]["segments"] < 4
    refreshed = [event["data"] for event in events if event["type"] == "cube.refreshed"]
    rows = {version: expected_visits(*batches[:version]).total() for version in (2, 3, 4)}
    assert {each["version"]: each["rows"] for each in refreshed} == rows
    assert [job["refresh"] for job in jobs_of(api, cube)] == ["incremental"] * 3 + ["full"]
    assert [job["refresh"] for job in jobs_of(api, cube, refreshes=False)] == ["full"]
    assert api.slice(cube, by=["country"])["answered_from"] == "cells"
    assert_holds(api, cube, *batches)


def test_pages_go_on_across_a_merge_and_a_new_version(api, faults):
    table = api.new_table(visits(0))
    cube, merge = api.new_cube(visits_sql(table)), faults.add(table, "merge", "hold")
    batches, path = [visits(0), *append(api, table, cube, 1, 2, 3)], f"/v1/cubes/{cube}/result"
    merge.wait_for_hit()
    pages, days = [ok(api.get(path, params={"limit": 30}))], api.slice(cube, by=["day"], limit=12)

    merge.lift()
    eventually(lambda: background_jobs(api, cube, "merge"))
    pages.append(ok(api.get(path, params={"limit": 30, "cursor": pages[-1]["next"]})))
    later_days = api.slice(cube, by=["day"], limit=12, cursor=days["next"])
    assert len({row[0] for row in days["rows"] + later_days["rows"]}) == 20

    append(api, table, cube, 4)
    pages.append(ok(api.get(path, params={"cursor": pages[-1]["next"]})))
    assert [page["version"] for page in pages] == [4, 4, 4]
    expected = Counter(
        (country, day and str(day), *rest) for country, day, *rest in expected_visits(*batches)
    )
    assert Counter(tuple(row) for page in pages for row in page["rows"]) == expected


def test_a_replaced_version_can_still_be_downloaded_from_its_job(api):
    table = api.new_table(visits(0))
    cube = api.new_cube(visits_sql(table))
    batches = [visits(0), *append(api, table, cube, 1)]
    replaced = api.cube(cube)["last_job"]
    append(api, table, cube, 2)
    assert Counter(api.rows(f"/v1/jobs/{replaced}")) == expected_visits(*batches)
    assert_holds(api, cube, *batches, visits(2, rows=20))


def test_a_removal_overtakes_a_merge_of_the_same_segments(api, faults):
    table = api.new_table(visits(0))
    cube = api.new_cube(visits_sql(table), refresh="incremental")
    merge = faults.add(table, "merge", "hang", moment="after")
    batches = append(api, table, cube, 1, 2, 3)
    merge.wait_for_hit()
    ok(api.delete(f"/v1/tables/{table}/batches/1"))
    api.cube(cube, **WAIT)
    merge.lift()
    eventually(lambda: not jobs_of(api, cube, maintenance=True, state="running"))
    assert_holds(api, cube, visits(0), *batches[1:])


@pytest.mark.slow
def test_slices_beside_writers_each_see_one_whole_version(api):
    table = api.new_table(visits(0))
    cube, done = api.new_cube(visits_sql(table), refresh="incremental"), threading.Event()
    order, seen = {1: 0}, []

    def write(first):
        for seed in range(first, first + 8):
            batch = api.put_batch(table, seed, visits(seed, rows=20))
            order[batch["version"]] = seed
            if seed % 2:
                api.cube(cube, **WAIT)

    def read():
        while not done.wait(0.02):
            seen.append(spring_slice(api, cube))

    with ThreadPoolExecutor(5) as threads:
        readers = [threads.submit(read) for _ in range(2)]
        try:
            list(threads.map(write, (1, 11, 21)))
            api.cube(cube, **WAIT)
        finally:
            done.set()
    assert [reader.result() for reader in readers] == [None, None]

    batches = [visits(0), *(visits(order[version], rows=20) for version in sorted(order)[1:])]
    made = jobs_of(api, cube)[::-1]
    assert {job["state"] for job in made} == {"succeeded"}
    expected = [expected_spring(*batches[: job["plan"]["tables"][table]]) for job in made]
    assert len({answer["version"] for answer in seen}) > 2
    assert [answer["rows"] for answer in seen] == [expected[answer["version"] - 1] for answer in seen]

    # Compaction makes no version, and a batch can still leave its shared file.
    eventually(lambda: any(each["compacted"] for each in ok(api.get(f"/v1/tables/{table}"))["batches"][1:2]))
    assert api.cube(cube)["version"] == len(made)
    ok(api.delete(f"/v1/tables/{table}/batches/{order[2]}"))
    assert_holds(api, cube, batches[0], *batches[2:])


class Upserts:
    """A keyed table, each of whose changes replaces some rows and adds others."""

    def __init__(self, api):
        self._api, self._seeds, self._latest = (
            api,
            count(1),
            {row["id"]: row for row in visits(0).to_pylist()},
        )
        self.table = api.new_table(visits(0))
        api.configure(self.table, key="id")
        # With two partitions, its jobs have every stage that those of a large cube do.
        self.cube = api.new_cube(visits_sql(self.table), refresh="incremental", partitions=2)

    def change(self):
        seed = next(self._seeds)
        rows = visits(seed, rows=20, first_id=len(self._latest) - 10)
        self._api.put_batch(self.table, seed, rows)
        self._latest |= {row["id"]: row for row in rows.to_pylist()}

    def change_until_hit(self, rule):
        for _ in range(8):
            if not rule.hits():
                self.change()
                eventually(lambda: rule.hits() or self._api.cube(self.cube)["fresh"])
        rule.wait_for_hit()

    def check(self):
        assert_holds(self._api, self.cube, pa.Table.from_pylist(list(self._latest.values())))
        refreshes = {(job["refresh"], job["state"]) for job in jobs_of(self._api, self.cube)[:-1]}
        assert refreshes == {("incremental", "succeeded")}


@pytest.mark.slow
def test_a_worker_may_die_after_any_stage(api, faults):
    stream = Upserts(api)
    stages = ("index", "dictionary", "segments", "remove", "commit", "merge", "cuboids")
    rules = {stage: faults.add(stream.table, stage, "die", moment="after") for stage in stages}
    stream.change_until_hit(rules["merge"])
    eventually(lambda: background_jobs(api, stream.cube, "merge"))
    stream.check()
    assert [stage for stage, rule in rules.items() if not rule.hits()] == []


@pytest.mark.slow
def test_the_server_may_die_in_a_change_a_merge_or_a_catch_up(deployment, api, faults):
    stream = Upserts(api)

    def kill_at(rule):
        rule.wait_for_hit()
        deployment.server.kill()
        deployment.mend()

    catch_up = faults.add(stream.table, "cuboids", "hang", moment="after")
    stream.change()
    kill_at(catch_up)
    stream.check()
    for stage in ("commit", "merge"):
        rule = faults.add(stream.table, stage, "hang", moment="after")
        stream.change_until_hit(rule)
        kill_at(rule)
        stream.check()
    eventually(lambda: background_jobs(api, stream.cube, "merge"))
    stream.check()


@pytest.mark.slow
def test_only_the_files_in_use_stay_and_all_go_with_the_cube(deployment, api):
    table = api.new_table(visits(0))
    cube = api.new_cube(visits_sql(table))
    batches = [visits(0), *append(api, table, cube, 1, 2, 3)]
    eventually(lambda: background_jobs(api, cube, "merge") and api.cube(cube)["cuboids_version"] == 4)
    assert_holds(api, cube, *batches)
    prefixes = [f"jobs/{job['id']}/" for job in jobs_of(api, cube, maintenance=True)]

    def stored_bytes():
        """Not counting the files' trailers."""
        total, store = 0, ChecksummedStore(deployment.store)
        for key in (key for prefix in prefixes for key in deployment.keys(prefix)):
            with suppress(MissingObject), store.open(key) as file:
                total += file.size()
        return total

    shown = api.cube(cube)
    assert stored_bytes() > shown["bytes"] + shown["index"]["bytes"]
    eventually(lambda: stored_bytes() == shown["bytes"] + shown["index"]["bytes"])
    assert_holds(api, cube, *batches, *append(api, table, cube, 4))

    prefixes += {f"jobs/{job['id']}/" for job in jobs_of(api, cube, maintenance=True)} - {*prefixes}
    ok(api.delete(f"/v1/cubes/{cube}"))
    eventually(lambda: stored_bytes() == 0)
    eventually(lambda: not any(prefix in path for path in deployment.mapped_files() for prefix in prefixes))
