"""Sources as a user sees them, embedded and in a cluster."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from tests.support import lakes
from tests.support.buckets import Bucket
from tests.support.client import detail, ok, unique
from tests.support.faults import eventually
from tests.support.hooks import Sender


@pytest.fixture
def follow():
    """Makes a table that follows a source. The shared server stops polling it when the test ends."""
    made = []

    def follow(api, source, every="1d"):
        made.append((api, unique("t")))
        api.configure(made[-1][1], follow={"source": str(source), "every": every})
        return made[-1][1]

    yield follow
    for api, table in made:
        ok(api.patch(f"/v1/tables/{table}", json={"follow": None}))


def sync(api, table):
    return api.post(f"/v1/tables/{table}/sync")


def status(api, table):
    return ok(api.get(f"/v1/tables/{table}"))["sync"]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def cells(api, cube, *by):
    eventually(lambda: api.cube(cube, wait=60)["fresh"], seconds=120)
    return sorted(map(tuple, api.slice(cube, by=by)["rows"]))


def test_a_folder_is_polled_and_its_cube_follows(deployment, api, follow):
    folder = deployment.imports / unique("orders")
    table = follow(api, folder.name, every="1s")
    assert "no file or directory" in eventually(lambda: status(api, table)["error"])
    assert f'cubemill_sync_failing{{table="{table}"}} 1.0' in api.get("/metrics").text
    write(folder, {f"day={n % 2}/{n}.csv": f"x\n{n}\n" for n in range(10)})
    assert ok(sync(api, table))["rows"] == 10
    cube = api.new_cube(f"SELECT day, sum(x) AS total FROM {table} GROUP BY CUBE (day)")
    assert cells(api, cube, "day") == [(0, 20), (1, 25)]
    (folder / "day=1/9.csv").unlink()
    write(folder, {"day=0/0.csv": "x\n100\n", "day=2/a.csv": "x\n7\n"})
    eventually(lambda: cells(api, cube, "day") == [(0, 120), (1, 16), (2, 7)])
    eventually(lambda: status(api, table)["files"] == 10)
    found = status(api, table)
    assert (found["kind"], found["error"]) == ("folder", None) and found["lag_seconds"] >= 0
    assert "follows" in detail(api.put(f"/v1/tables/{table}/batches/a", content="x\n1\n"), 409)
    assert "import root" in detail(api.patch(f"/v1/tables/{table}", json={"follow": {"source": "/"}}), 403)


@pytest.mark.slow
def test_a_kill_leaves_all_of_a_sync_or_none(deployment, api, follow):
    folder, stored = deployment.imports / unique("orders"), deployment.keys("batches/")
    # Each has a column of its own, and so is stored by itself.
    write(folder, {f"{n}.csv": f"x,c{n}\n1,1\n" for n in range(30)})
    table = follow(api, folder)
    with ThreadPoolExecutor(1) as thread:
        reply = thread.submit(sync, api, table)
        eventually(lambda: deployment.keys("batches/") - stored)
        deployment.server.kill()
        with suppress(httpx.TransportError):
            reply.result()
    deployment.server.start()
    assert ok(api.get(f"/v1/tables/{table}"))["rows"] in (0, 30)
    assert ok(sync(api, table))["version"] == 1
    assert api.query(f"SELECT sum(x) FROM {table}") == [(30,)]


def test_a_cube_follows_a_delta_table_s_columns(embedded, follow):
    api, folder = embedded.api, embedded.imports / unique("delta")
    rows = pa.table({"k": ["a", "b"], "x": [1, 2], "y": [10, 20]})
    write_deltalake(folder, rows, configuration={"delta.columnMapping.mode": "name"})
    table = follow(api, folder)
    ok(sync(api, table))
    cube = api.new_cube(f"SELECT k, sum(x) AS total FROM {table} GROUP BY CUBE (k)")
    lakes.delta_rename(folder, {"x": "y", "y": "x"})
    ok(sync(api, table))
    assert cells(api, cube, "k") == [("a", 10), ("b", 20)]
    lakes.delta_rename(folder, {"x": "z"})
    ok(sync(api, table))
    assert '"x"' in eventually(lambda: api.cube(cube)["error"]) and not api.cube(cube)["fresh"]
    folder.rename(f"{folder}-old")
    write_deltalake(folder, pa.table({"k": [7], "x": [0.5]}))
    ok(sync(api, table))
    assert cells(api, cube, "k") == [(7, 0.5)]


def test_deleted_rows_stay_deleted_until_their_file_changes(embedded, follow):
    api, folder = embedded.api, embedded.imports / unique("orders")
    write(folder, {f"{n}.csv": f"x\n{n}\n" for n in range(10)})
    table = follow(api, folder)
    ok(sync(api, table))
    api.finish(ok(api.post(f"/v1/tables/{table}/delete", json={"where": "x > 6"}))["id"])
    assert ok(sync(api, table))["rows"] == 7
    write(folder, {"9.csv": "x\n90\n"})
    ok(sync(api, table))
    assert api.query(f"SELECT sum(x) FROM {table}") == [(21 + 90,)]


def test_an_s3_prefix_that_fails_or_vanishes_is_an_error(cluster, follow):
    api, bucket = cluster.api, Bucket(cluster)
    for name in ("day=1/a.csv", "_temporary/0/b.csv"):
        bucket.write(name, "x\n1\n")
    table = follow(api, bucket.s3.url(bucket.folder))
    ok(sync(api, table))
    bucket.write("day=1/a.csv", "x\n2\n")
    cluster.proxy.fail_for(status=403, when=lambda _, path: "imports" in path)
    assert "denies" in detail(sync(api, table), 503)
    cluster.proxy.recover()
    ok(sync(api, table))
    bucket.store.delete(list(bucket.objects()))
    assert "no object" in detail(sync(api, table), 422)
    assert api.query(f"SELECT day, x FROM {table}") == [(1, 2)]


def test_events_take_key_value_folders_and_skip_drafts(cluster):
    bucket = Bucket(cluster)
    for name in ("day=1/a.csv", "_temporary/0/day=1/b.csv", "day=1/.c.csv"):
        bucket.write(name, "x\n1\n")
        ok(bucket.notify(name))
    assert cluster.api.query(f"SELECT day, x FROM {bucket.sender.table}") == [(1, 1)]


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_a_table_on_s3_is_followed_imported_and_mirrored_alike(cluster, follow, tmp_path, kind):
    api, bucket, folder = cluster.api, Bucket(cluster), tmp_path / kind
    bucket.sender = Sender(api, prefix=bucket.folder, suffix=".parquet")
    first, second = pa.table({"x": [10, 20], "day": [1, 1]}), pa.table({"x": [5], "day": [2]})

    def publish():
        """As a writer does: the data first, and an event for each object."""
        paths = sorted(folder.rglob("*.*"), key=lambda path: (path.suffix == ".json", path))
        for name in (str(path.relative_to(folder)) for path in paths):
            if bucket.folder + name not in bucket.objects():
                bucket.write(name, (folder / name).read_bytes())
                ok(bucket.notify(name))

    if kind == "delta":
        write_deltalake(folder, first, partition_by="day")
        publish()
        write_deltalake(folder, second, mode="append")
        DeltaTable(folder).delete("x = 20")
    else:
        source = lakes.iceberg_table(folder, first.schema)
        publish()
        source.append(first)
        source.append(second)
        source.delete("x = 20")
        source.catalog.close()
    publish()
    url, imported = bucket.s3.url(bucket.folder), unique("t")
    ok(sync(api, followed := follow(api, url)))
    ok(api.put(f"/v1/tables/{imported}/batches/all", params={"source": url}))
    for table in (bucket.sender.table, followed, imported):
        assert api.query(f"SELECT day, x FROM {table} ORDER BY day") == [(1, 10), (2, 5)]
