"""Imports from a server that misbehaves, or whose object changes meanwhile."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xxhash

from cubemill.app.settings import Settings
from cubemill.engine.errors import InvalidFile, ObjectChanged, StoreUnavailable
from cubemill.engine.storage import s3
from cubemill.service.sources import imports

OLD, NEW = b"x\n" + b"1\n" * 20, b"x\n" + b"2\n" * 20


class OneObject(BaseHTTPRequestHandler):
    """Answers as S3 does, for any key. Each GET moves on to the server's next version, if it has one."""

    def do_HEAD(self):
        server, content = self.server, self.server.versions[0]
        tag, status = f'"{xxhash.xxh32_hexdigest(content)}"', server.status
        headers = {"ETag": tag, "Last-Modified": "Sun, 01 Jun 2025 00:00:00 GMT"}
        if server.checks_tags and self.headers.get("If-Match", tag) != tag:
            status, content = 412, b""
        elif server.takes_ranges and (wanted := self.headers.get("Range")):
            first, last = wanted.removeprefix("bytes=").split("-")
            size = len(content)
            start, stop = (int(first), int(last) + 1) if first else (max(size - int(last), 0), size)
            status, content = 206, content[start:stop]
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        if self.command == "GET":
            server.conditions.append(self.headers.get("If-Match"))
            server.versions = server.versions[1:] or server.versions
        self.send_response_only(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(content)

    do_GET = do_HEAD


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(s3, "PART_BYTES", 16)
    with ThreadingHTTPServer(("127.0.0.1", 0), OneObject) as server:
        server.versions, server.status, server.conditions = [OLD], 200, []
        server.takes_ranges = server.checks_tags = True
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.config = Settings(
            import_from=["s3://bucket", server.url],
            s3_endpoint=server.url,
            s3_region="us-east-1",
            s3_access_key_id="key",
            s3_secret_access_key="secret",
        ).config()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("checks_tags", [True, False])
def test_an_object_that_is_overwritten_is_never_a_mix(server, tmp_path, checks_tags):
    server.versions, server.checks_tags = [OLD, NEW], checks_tags
    assert imports.fetch("s3://bucket/a.csv", server.config, tmp_path).path.read_bytes() == NEW
    assert all(server.conditions)
    server.versions = [OLD, NEW, NEW, OLD, OLD, NEW] * 3
    with pytest.raises(ObjectChanged, match="changed while it was read"):
        imports.fetch("s3://bucket/a.csv", server.config, tmp_path)


def test_a_whole_object_in_answer_to_a_range_is_read_whole(server, tmp_path):
    server.takes_ranges = False
    assert imports.fetch("s3://bucket/a.csv", server.config, tmp_path).path.read_bytes() == OLD
    assert s3.S3Store("bucket", "", server.config.s3).open("a.csv").read() == OLD


@pytest.mark.parametrize(
    ("status", "error"), [(503, StoreUnavailable), (429, StoreUnavailable), (404, InvalidFile)]
)
def test_an_http_source_s_own_failure_is_not_the_caller_s(server, tmp_path, status, error):
    server.status = status
    with pytest.raises(error, match=f"status {status}"):
        imports.fetch(f"{server.url}/a.csv", server.config, tmp_path)
