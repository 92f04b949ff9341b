"""Every reply with a cube's figures says whether they are fresh, and `?fresh=true` gives no others."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from tests.support.client import WAIT, detail, ok, unique

FRESH = {"fresh": True}


def codes(*values):
    return pa.table({"region": ["West"] * len(values), "code": list(values)})


class Shop:
    """A cube that sums text as integers, so that one bad value fails its build."""

    def __init__(self, api):
        self.api, self.table, self.view = api, api.new_table(codes("1", "2")), unique("v")
        self.cube = api.new_cube(f"SELECT region, sum(code::INT) AS total FROM {self.table} GROUP BY region")
        ok(api.put(f"/v1/views/{self.view}", json={"cube": self.cube, "slice": {"by": ["region"]}}))

    def slice(self, **query):
        return self.api.post(f"/v1/cubes/{self.cube}/slice", params=query, json={"by": ["region"]})

    def rows(self, body=None, **query):
        return self.api.post(f"/v1/cubes/{self.cube}/rows", params=query, json=body or {})

    def cells(self, **query):
        return self.api.get(f"/v1/cubes/{self.cube}/result", params=query)

    def saved(self, **query):
        return self.api.get(f"/v1/views/{self.view}/result", params=query)

    def marks(self):
        pages = [ok(ask()) for ask in (self.slice, self.rows, self.cells, self.saved)]
        files = [ask(format="csv").headers for ask in (self.slice, self.cells, self.saved)]
        return {(page["version"], page["fresh"]) for page in pages} | {
            (int(each["Cubemill-Version"]), {"true": True, "false": False}[each["Cubemill-Fresh"]])
            for each in files
        }


@pytest.fixture
def shop(api):
    return Shop(api)


def test_after_a_failed_build_every_reply_is_marked_or_refused(api, shop):
    assert shop.marks() == {(1, True)}
    api.put_batch(shop.table, "tuesday", codes("3", "many"))
    assert shop.marks() == {(1, False)}

    for ask in (shop.slice, shop.rows, shop.cells, shop.saved):
        cause = detail(ask(**FRESH, **WAIT), 409)
        assert f"Version 1 lacks changes to '{shop.table}'" in cause and "'many'" in cause
    assert "'many'" in detail(shop.slice(**FRESH, format="csv"), 409)
    assert ok(shop.slice())["rows"] == [["West", 3]]

    api.put_batch(shop.table, "tuesday", codes("3", "4"))
    mended = ok(shop.slice(**FRESH, **WAIT))
    assert (mended["rows"], mended["fresh"]) == ([["West", 10]], True)
    assert shop.marks() == {(2, True)}
    assert ok(shop.rows({"version": 1}))["fresh"] is False
    assert "Version 1 is not fresh" in detail(shop.rows({"version": 1}, **FRESH), 409)


def test_a_slice_waits_for_a_refresh_for_as_long_as_it_is_told_to(api, faults, shop):
    held = faults.add(shop.table, "commit", "hold")
    api.put_batch(shop.table, "tuesday", codes("4"))
    held.wait_for_hit()
    assert shop.marks() == {(1, False)}
    for query in ({}, {"wait": 0.05}):
        assert "A job is making the next version" in detail(shop.slice(**FRESH, **query), 409)
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(shop.saved, **FRESH, **WAIT)
        held.lift()
        reply = ok(waiting.result())
    assert (reply["rows"], reply["version"], reply["fresh"]) == ([["West", 7]], 2, True)


def test_figures_of_an_earlier_definition_are_stale(api, shop):
    job = api.define(shop.cube, f"SELECT region, sum(region::INT) AS total FROM {shop.table} GROUP BY region")
    api.finish(job, "failed")
    assert shop.marks() == {(1, False)}
    assert "Version 1 is of an earlier definition" in detail(shop.slice(**FRESH), 409)
