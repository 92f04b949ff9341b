import pyarrow as pa
import pytest

from tests.support.client import WAIT, detail, ok
from tests.support.deployment import Deployment
from tests.support.faults import eventually
from tests.support.sales import (
    cells,
    cube_sql,
    distinct_sql,
    expected_cells,
    expected_distinct,
    large_sales,
    sales,
)


@pytest.fixture(params=["embedded", "cluster"])
def deployment(request, tmp_path):
    backing = request.getfixturevalue("backing") if request.param == "cluster" else None
    short_lives = {"lease_seconds": 1, "result_seconds": 2, "history_seconds": 8, "layout_seconds": 8}
    with Deployment(tmp_path, backing, max_attempts=20, **short_lives) as deployment:
        yield deployment


def new_keys(deployment, action):
    before = deployment.keys("batches/")
    return action(), deployment.keys("batches/") - before


@pytest.mark.slow
def test_everything_is_collected_but_only_once_nothing_needs_it(deployment, api, faults):
    """One test, since each part must outwait the same grace, and then the store must be empty."""
    # A version whose download has stalled. It is far larger than the sockets' buffers.
    wide = api.new_table(pa.table({"x": range(300_000)}))
    read = api.new_cube(f"SELECT x, repeat('.', 150) AS dots, count(*) AS n FROM {wide} GROUP BY x")
    being_read = api.cube(read)["last_job"]
    # A version whose batch is replaced by one that cannot be built.
    stale_table, stale_keys = new_keys(deployment, lambda: api.new_table(pa.table({"x": ["1"]})))
    stale = api.new_cube(f"SELECT sum(CAST(x AS INTEGER)) AS total FROM {stale_table}")
    # An automatic layout that no job reads.
    large = api.new_table(large_sales())
    for _ in range(2):
        api.run(distinct_sql(large))
    [unused] = api.layouts(large, **WAIT)
    # A running job whose table is deleted, with the layout that it reads.
    doomed = api.new_table(sales(1))
    [held] = api.configure(doomed, partition_by="shop")["layouts"]
    hold = faults.add(doomed, "map", "hold", times=100)
    running = api.start(distinct_sql(doomed), partitions=2)
    # A version, a batch and a job that nothing will need.
    table, old_batch = new_keys(deployment, lambda: api.new_table(sales(2)))
    cube = api.new_cube(cube_sql(table), partitions=2)
    old_version, one_off = api.cube(cube)["last_job"], api.run(cube_sql(table))

    with api.stream("GET", f"/v1/cubes/{read}/result", params={"format": "arrow"}) as download:
        ok(api.delete(f"/v1/cubes/{read}"))
        api.put_batch(stale_table, 0, pa.table({"x": ["seven"]}))
        ok(api.delete(f"/v1/tables/{doomed}"))
        api.put_batch(table, 0, sales(3))
        api.cube(cube, **WAIT)
        eventually(lambda: not deployment.keys(f"jobs/{one_off}/"))
        assert api.get(f"/v1/jobs/{one_off}/result").status_code in (404, 410)
        eventually(lambda: not deployment.keys(f"jobs/{old_version}/"))
        eventually(lambda: not old_batch & deployment.keys("batches/"))
        assert deployment.keys(f"jobs/{being_read}/")
        assert pa.ipc.open_stream(download.read()).read_all().num_rows == 300_000

    assert stale_keys <= deployment.keys("batches/")
    assert api.slice(stale)["rows"] == [[1]]
    assert cells(api, f"/v1/cubes/{cube}") == expected_cells(sales(3))
    eventually(lambda: not deployment.keys(f"jobs/{unused['last_job']}/"))
    assert unused["current"] and api.layouts(large) == []
    assert deployment.keys(f"jobs/{held['last_job']}/")
    hold.lift()
    assert f"Layout of {doomed}" in api.finish(running)["plan"]["text"]
    assert cells(api, f"/v1/jobs/{running}") == expected_distinct(sales(1))

    for path in (
        f"cubes/{stale}",
        f"cubes/{cube}",
        f"tables/{wide}",
        f"tables/{large}",
        f"tables/{stale_table}",
        f"tables/{table}",
    ):
        ok(api.delete(f"/v1/{path}"))
    eventually(lambda: api.get(f"/v1/jobs/{running}/result").is_error)
    assert "no longer kept" in detail(api.get(f"/v1/jobs/{running}/result"), 410)
    eventually(lambda: not deployment.keys("jobs/") | deployment.keys("batches/"))
    eventually(lambda: api.get(f"/v1/jobs/{one_off}").status_code == 404)
