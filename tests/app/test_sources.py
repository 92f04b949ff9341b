import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cubemill.app.settings import Settings
from cubemill.engine.errors import InvalidFile, TooLarge
from cubemill.engine.storage.open import open_store
from cubemill.service.errors import Forbidden
from cubemill.service.sources import imports
from tests.support.client import detail, ok, unique


def put_source(api, table, source):
    return api.put(f"/v1/tables/{table}/batches/0", params={"source": str(source)})


def test_a_source_under_a_root_is_copied(deployment, api):
    table, path = unique("t"), deployment.imports / f"{unique('two words')}.csv"
    path.write_text("x\n1\n2\n")
    for source in (path, path.name, path.as_uri()):
        assert ok(put_source(api, table, source))["rows"] == 2
    path.write_text("x\n99\n")
    assert api.query(f"SELECT sum(x) FROM {table}") == [(3,)]


def test_a_source_cannot_leave_its_root(deployment, api):
    private = deployment.folder / "imports-private"
    private.mkdir()
    (private / "pay.csv").write_text("x\n1\n")
    (deployment.imports / "link.csv").symlink_to(private / "pay.csv")
    ways_out = [private / "pay.csv", "../imports-private/pay.csv", "link.csv", (private / "pay.csv").as_uri()]
    for source in [*ways_out, private / "absent.csv"]:
        assert "import root" in detail(put_source(api, unique("t"), source), 403)


def test_a_source_must_be_a_file_and_come_without_a_body(deployment, api):
    (deployment.imports / "bare").mkdir()
    for source in ("absent.csv", "bare"):
        assert "no file" in detail(put_source(api, unique("t"), source), 422)
    assert "cannot be read" in detail(put_source(api, unique("t"), "x" * 300), 422)
    both = api.put("/v1/tables/t/batches/0", params={"source": "absent.csv"}, content=b"x\n1\n")
    assert "both" in detail(both, 422)


def test_a_source_on_s3(cluster):
    s3, table = cluster.backing.s3, unique("t")
    for key in ("imports/in.csv", "imports-private/out.csv"):
        with open_store(s3.url(), s3.access()).create(key, durable=True) as file:
            file.write(b"x\n1\n2\n")
    assert ok(put_source(cluster.api, table, s3.url("imports/in.csv")))["rows"] == 2
    assert "no object" in detail(put_source(cluster.api, table, s3.url("imports/absent.csv")), 422)
    for key in ("imports-private/out.csv", "imports/../imports-private/out.csv"):
        detail(put_source(cluster.api, table, s3.url(key)), 403)


PARTS = {"day=1/a.csv": b"x\n1\n2\n", "day=2/a.json": b'{"x": 4}', "_SUCCESS": b"", "day=2/.a.crc": b"\0"}


def test_a_directory_is_one_batch_and_cannot_lead_out_of_its_root(embedded):
    table, folder = unique("t"), embedded.imports / unique("folder")
    for name, content in PARTS.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    assert ok(put_source(embedded.api, table, folder))["rows"] == 3
    assert embedded.api.query(f"SELECT day, sum(x) FROM {table} GROUP BY 1 ORDER BY 1") == [(1, 3), (2, 4)]
    private = embedded.folder / unique("private")
    private.mkdir()
    (private / "pay.csv").write_text("x\n1\n")
    for target in (private, private / "pay.csv"):
        (folder / "day=2/link").symlink_to(target)
        assert "day=2/link' is not under an import root" in detail(
            put_source(embedded.api, table, folder), 403
        )
        (folder / "day=2/link").unlink()


def test_a_prefix_on_s3_is_one_batch(cluster):
    s3, table = cluster.backing.s3, unique("t")
    objects = {f"imports/{table}/{name}": content for name, content in PARTS.items()}
    for key, content in (objects | {f"imports/{table}-old/a.csv": b"x\n100\n"}).items():
        with open_store(s3.url(), s3.access()).create(key, durable=True) as file:
            file.write(content)
    for prefix in (f"imports/{table}", f"imports/{table}/"):
        assert ok(put_source(cluster.api, table, s3.url(prefix)))["rows"] == 3
    assert cluster.api.query(f"SELECT day, sum(x) FROM {table} GROUP BY 1 ORDER BY 1") == [(1, 3), (2, 4)]


def test_a_source_over_http(tmp_path):
    (tmp_path / "open/folder").mkdir(parents=True)
    for name in ("open/in.csv", "out.csv"):
        (tmp_path / name).write_text("x\n1\n")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        root = f"http://127.0.0.1:{server.server_port}/open"
        fetch = partial(
            imports.fetch, config=Settings(import_from=[root], max_upload=100).config(), scratch=tmp_path
        )
        try:
            assert fetch(f"{root}/in.csv").path.read_text() == "x\n1\n"
            for rest in ("/../out.csv", "/%2e%2e/out.csv", "/..%2Fout.csv", "ing/in.csv"):
                with pytest.raises(Forbidden, match="import root"):
                    fetch(root + rest)
            (tmp_path / "open/large.csv").write_text("x\n" * 51)
            with pytest.raises(TooLarge, match="CUBEMILL_MAX_UPLOAD"):
                fetch(f"{root}/large.csv")
            with pytest.raises(InvalidFile, match="status 301"):
                fetch(f"{root}/folder")
        finally:
            server.shutdown()
