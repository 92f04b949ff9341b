"""A damaged or missing file of a cube is never served. The cube says so, and rebuilds itself."""

from collections import Counter

import pytest

from tests.support.client import WAIT
from tests.support.visits import (
    assert_holds,
    expected_spring,
    expected_visits,
    jobs_of,
    spring_slice,
    visits,
    visits_sql,
)

FIRST, LATE = visits(1), visits(2, rows=30)


def flip_bits(store, key):
    """The file keeps its size and its footer, so only a checksum can tell."""
    with store.open(key) as file:
        content = bytearray(file.read())
    for at in range(8, len(content) // 4, 16):
        content[at] ^= 1
    store.delete([key])
    with store.create(key, durable=False) as sink:
        sink.write(content)


def lose(store, key):
    store.delete([key])


def kind_of(key):
    name = key.rpartition("/")[2]
    return next((kind for kind in ("segment", "dictionary") if name.startswith(kind)), "cuboids")


class Victim:
    def __init__(self, deployment, harm):
        self._deployment, self._harm, api = deployment, harm, deployment.api
        self.table = api.new_table(FIRST)
        # With one partition, so few rows would be scanned again instead of the index.
        self.cube = api.new_cube(visits_sql(self.table), partitions=2)
        self._build = api.cube(self.cube)["last_job"]

    def spoil(self, kind):
        """Of the build's files, those of a kind. Returns a test of whether a text names one."""
        kept = [key for key in self._deployment.keys(f"jobs/{self._build}/") if "/keep/" in key]
        keys = [key for key in kept if kind_of(key) == kind]
        assert keys, kept
        for key in keys:
            self._harm(self._deployment.store, key)
        return lambda text: any(key in text for key in keys)


@pytest.fixture(params=[flip_bits, lose])
def victim(request, deployment):
    return Victim(deployment, request.param)


def test_a_slice_goes_around_a_segment(api, faults, victim):
    names_it, rebuild = victim.spoil("segment"), faults.add(victim.table, "index", "hold")
    answer = spring_slice(api, victim.cube)
    assert (answer["answered_from"], answer["rows"]) == ("rows", expected_spring(FIRST))
    shown = api.cube(victim.cube)
    assert not shown["fresh"] and names_it(shown["error"])
    rebuild.lift()
    assert_holds(api, victim.cube, FIRST)


def test_a_change_that_meets_a_dictionary_becomes_a_rebuild(api, victim):
    names_it = victim.spoil("dictionary")
    api.put_batch(victim.table, "late", LATE)
    assert_holds(api, victim.cube, FIRST, LATE)
    rebuild, failed, _ = jobs_of(api, victim.cube)
    assert names_it(failed["error"]) and names_it(rebuild["reuse"]["reason"])


def test_a_download_waits_for_cuboids_to_be_rebuilt(api, victim):
    names_it = victim.spoil("cuboids")
    assert Counter(api.rows(f"/v1/cubes/{victim.cube}")) == expected_visits(FIRST)
    assert names_it(jobs_of(api, victim.cube)[0]["reuse"]["reason"])


@pytest.mark.slow
def test_a_download_whose_job_meets_a_segment_waits_for_the_rebuild(api, faults, victim):
    catch_up = faults.add(victim.table, "cuboids", "hold", times=100)
    api.put_batch(victim.table, "late", LATE)
    assert api.cube(victim.cube, **WAIT)["cuboids_version"] == 1
    names_it = victim.spoil("segment")
    catch_up.lift()
    assert Counter(api.rows(f"/v1/cubes/{victim.cube}")) == expected_visits(FIRST, LATE)
    assert names_it(jobs_of(api, victim.cube)[0]["reuse"]["reason"])
