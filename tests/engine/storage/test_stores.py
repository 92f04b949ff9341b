"""What every store promises, on a directory and on a real S3 server; then what only S3 must get right."""

import os
import uuid
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.errors import MissingObject, StoreUnavailable
from cubemill.engine.ingest import load_batch
from cubemill.engine.storage.open import open_store
from cubemill.engine.storage.s3 import PART_BYTES, S3Access, S3Store, client_config
from tests.support.servers import FlakyProxy


@pytest.fixture(scope="module")
def server(seaweedfs):
    return seaweedfs


@pytest.fixture(params=["directory", "s3"])
def store(request, tmp_path):
    if request.param == "directory":
        return open_store(str(tmp_path / "store"))
    server = request.getfixturevalue("server")
    return open_store(server.url(f"tests/{uuid.uuid4().hex}"), server.access())


@pytest.fixture
def proxy(server):
    with FlakyProxy(server.port) as running:
        yield running


def behind(proxy, server, retry_seconds):
    return S3Store(server.bucket, uuid.uuid4().hex, server.access(proxy.endpoint), retry_seconds)


def put(store, key, data):
    with store.create(key, durable=True) as file:
        file.write(data)


def get(store, key):
    with store.open(key) as file:
        return file.read()


def keys(store, prefix="a/"):
    return sorted(found.key for found in store.objects(prefix))


@pytest.mark.parametrize("size", [0, 1, 300_000, 2 * PART_BYTES + 1])
def test_an_object_reads_back(store, size):
    data = os.urandom(size)
    put(store, "a/b/c", data)
    assert get(store, "a/b/c") == data
    [found] = store.objects("a/")
    assert (found.key, found.bytes) == ("a/b/c", size)
    assert abs(found.modified - datetime.now(UTC)) < timedelta(minutes=1)


def test_an_object_appears_only_when_its_block_ends(store):
    with store.create("a/x", durable=False) as file:
        file.write(b"abc")
        assert file.tell() == 3
        with pytest.raises(MissingObject):
            store.open("a/x")
    assert get(store, "a/x") == b"abc"


def test_a_writer_may_close_the_file(store):
    with store.create("a/x", durable=True) as file, file:
        file.write(b"abc")
    assert get(store, "a/x") == b"abc"


@pytest.mark.parametrize("size", [10, 2 * PART_BYTES])
def test_a_block_that_raises_changes_nothing(store, size):
    put(store, "a/old", b"old")
    for key in ("a/old", "a/new"):
        with pytest.raises(ZeroDivisionError), store.create(key, durable=True) as file:
            file.write(bytes(size))
            raise ZeroDivisionError
    assert keys(store) == ["a/old"]
    assert get(store, "a/old") == b"old"


def test_ranges_come_back_in_the_order_asked(store):
    data = os.urandom(3 << 20)
    put(store, "a/x", data)
    ranges = [(len(data) - 5, 5), (0, 10), (7, 0), (5, 10), (2 << 20, 1000), (len(data), 0), (0, 10)]
    found = store.read_ranges("a/x", ranges)
    assert [part.to_pybytes() for part in found] == [data[start : start + size] for start, size in ranges]
    assert store.read_ranges("a/x", []) == []


def test_ranges_are_aligned_for_arrow_where_their_offsets_are(store):
    put(store, "a/x", bytes(1000))
    assert [part.address % 8 for part in store.read_ranges("a/x", [(3, 2), (64, 64), (200, 8)])[1:]] == [0, 0]


def test_random_access(store):
    data = os.urandom(1 << 20)
    put(store, "a/x", data)
    with store.open("a/x") as file:
        assert file.size() == len(data)
        assert file.read_at(4, 10) == data[10:14]
        assert file.read_at(900_000, 100_000) == data[100_000:1_000_000]
        file.seek(len(data) - 3)
        assert file.read(100) == data[-3:]
        assert file.read(1) == b""


def test_a_missing_object_is_named(store):
    for read in (store.open, lambda key: store.read_ranges(key, [(0, 1)])):
        with pytest.raises(MissingObject) as raised:
            read("a/none")
        assert raised.value.key == "a/none"


def test_listing_and_deleting(store):
    for key in ("a/1", "a/b/2", "ab/3"):
        put(store, key, b"x")
    assert keys(store) == ["a/1", "a/b/2"]
    assert keys(store, "none/") == []
    store.delete(["a/b/2", "a/never"])
    store.delete([])
    assert keys(store) + keys(store, "ab/") == ["a/1", "ab/3"]
    store.check()


def test_batches_load_and_read_back(store, tmp_path):
    table = pa.table({"n": range(50_000), "label": ["x", "y"] * 25_000})
    pq.write_table(table, tmp_path / "file", row_group_size=20_000)
    (tmp_path / "csv").write_text("n,label\n" + "".join(f"{n},{'xy'[n % 2]}\n" for n in range(50_000)))
    for name in ("file", "csv"):
        batch = load_batch(tmp_path / name, store, f"a/{name}", [])
        with store.open(batch.key) as file:
            assert file.size() == batch.bytes
            assert pq.ParquetFile(file).read() == table


def test_s3_lists_past_one_page(server):
    store = open_store(server.url("pages"), server.access())
    names = [f"a/{number:04}" for number in range(1010)]
    for name in names:
        put(store, name, b"")
    assert keys(store) == names
    store.delete(names)
    assert keys(store) == []


def test_s3_reads_only_the_parquet_columns_asked_for(server, proxy):
    store = behind(proxy, server, 1)
    table = pa.table({name: [os.urandom(1000) for _ in range(2000)] for name in "abcd"})
    with store.create("a/x", durable=True) as file:
        pq.write_table(table, file)
    proxy.passed.clear()
    with store.open("a/x") as file:
        assert pq.ParquetFile(file).read(["b"]) == table.select(["b"])
    assert len(proxy.passed) == 2
    assert sum(size for _, _, size in proxy.passed) < 0.3 * table.nbytes


@pytest.mark.parametrize("status", [500, 503])
def test_s3_outlasts_a_short_outage(server, proxy, status):
    store = behind(proxy, server, 20)
    steps = [
        (lambda: put(store, "a/x", b"data"), None),
        (lambda: get(store, "a/x"), b"data"),
        (lambda: keys(store), ["a/x"]),
        (lambda: store.delete(["a/x"]), None),
    ]
    for step, expected in steps:
        proxy.refused = 0
        proxy.fail_for(status=status, when=lambda method, path: proxy.refused < 2)
        assert step() == expected
        assert proxy.refused == 2
    assert keys(store) == []


def test_s3_reports_a_long_outage(server, proxy):
    store = behind(proxy, server, 0.1)
    put(store, "a/x", os.urandom(1 << 20))
    opened = store.open("a/x")
    proxy.fail_for()
    for step in (
        store.check,
        lambda: put(store, "a/y", b""),
        lambda: get(store, "a/x"),
        lambda: opened.read(9),
    ):
        with pytest.raises(StoreUnavailable, match="503"):
            step()


def test_s3_keeps_nothing_of_an_upload_whose_part_fails(server, proxy):
    store = behind(proxy, server, 0.1)
    proxy.fail_for(when=lambda method, path: "partNumber=2" in path)
    with pytest.raises(StoreUnavailable):
        put(store, "a/x", bytes(2 * PART_BYTES + 1))
    assert keys(store) == []
    assert any(method == "DELETE" and "uploadId" in path for method, path, _ in proxy.passed)


def test_s3_names_a_wrong_key_or_bucket(server):
    wrong = replace(server.access(), secret_access_key="not-the-secret")
    with pytest.raises(StoreUnavailable, match="denies access") as raised:
        open_store(server.url(), wrong).check()
    assert "not-the-secret" not in f"{raised.value} {wrong}"
    with pytest.raises(StoreUnavailable, match="no bucket 'absent'"):
        open_store("s3://absent", server.access()).check()


@pytest.mark.parametrize(
    "access",
    [S3Access(), S3Access(access_key_id="id"), S3Access(access_key_id="id", instance_credentials=True)],
)
def test_settings_without_both_keys_are_refused_before_any_client_exists(access):
    with pytest.raises(StoreUnavailable, match="CUBEMILL_S3_INSTANCE_CREDENTIALS"):
        client_config(access)


def test_urls(tmp_path):
    assert open_store((tmp_path / "a b").as_uri()).root == tmp_path / "a b"
    for url in ("gs://bucket", "file://host/path"):
        with pytest.raises(StoreUnavailable, match="s3://bucket/prefix"):
            open_store(url)
