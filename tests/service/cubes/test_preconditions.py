"""With `If-Match` or `If-None-Match`, two editors of a cube cannot overwrite each other."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from tests.support.client import detail, ok, unique

ROWS = pa.table({"n": [1, 2]})


@pytest.fixture
def cube():
    return unique("c")


@pytest.fixture
def put(api, cube):
    table = api.new_table(ROWS)

    def put(measure, headers=None):
        return api.put(
            f"/v1/cubes/{cube}", json={"from": table, "measures": {measure: "sum(n)"}}, headers=headers
        )

    return put


def test_a_change_needs_the_definition_that_was_read(api, cube, put):
    path = f"/v1/cubes/{cube}"
    assert "There is no cube" in detail(put("first", {"If-Match": "*"}), 412)
    assert api.get(path).status_code == 404
    ok(put("first", {"If-None-Match": "*"}))
    read = api.get(path)
    first = read.headers["ETag"]
    assert first == ok(read)["etag"]
    api.put_batch(ok(read)["request"]["from"], "more", ROWS)
    assert api.cube(cube, wait=90)["etag"] == first

    job = ok(put("second", {"If-Match": f'"other", {first}'}))["id"]
    assert ok(put("second", {"If-Match": first}))["id"] == job
    second = api.cube(cube)["etag"]
    for headers in ({"If-Match": first}, {"If-Match": f"W/{second}"}, {"If-None-Match": "*"}):
        assert cube in detail(put("third", headers), 412)
        assert cube in detail(api.delete(path, headers=headers), 412)
    for malformed in ("", second.strip('"')):
        assert "double quotes" in detail(put("third", {"If-Match": malformed}), 422)
    api.finish(job)
    assert api.slice(cube, measures=["second"])["rows"] == [[6]]

    ok(api.delete(path, headers={"If-Match": second}))
    assert "deleted" in detail(put("second", {"If-Match": second}), 412)


def test_one_of_several_editors_wins(api, cube, put):
    def race(names, headers):
        with ThreadPoolExecutor(len(names)) as pool:
            statuses = [reply.status_code for reply in pool.map(lambda name: put(name, headers), names)]
        assert sorted(statuses) == [200, 412, 412, 412]
        assert list(api.cube(cube)["request"]["measures"]) == [names[statuses.index(200)]]

    race("abcd", {"If-None-Match": "*"})
    race("efgh", {"If-Match": api.cube(cube)["etag"]})
    ok(api.delete(f"/v1/cubes/{cube}"))
