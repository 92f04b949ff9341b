"""What other programs put in the environment never overrules a setting."""

import os
import re
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cubemill.app.settings import load_settings
from cubemill.engine.errors import CubemillError
from cubemill.engine.storage.s3 import S3Store
from cubemill.service.sources.delta import DeltaSnapshot
from cubemill.service.sources.iceberg import IcebergSnapshot
from cubemill.service.sources.locations import S3Location
from cubemill.workers.transport.broker import celery_app
from stack.process import HOST


class Recorder(BaseHTTPRequestHandler):
    """An S3 server with no objects."""

    def do_GET(self):
        if "list-type" in self.path:
            self.answer(200, b"<ListBucketResult></ListBucketResult>")
        else:
            self.answer(404, b"")

    do_HEAD = do_GET

    def do_POST(self):
        keys = re.findall(b"<Key>.*?</Key>", self.rfile.read(int(self.headers["Content-Length"])))
        deleted = b"".join(b"<Deleted>%s</Deleted>" % key for key in keys)
        self.answer(200, b"<DeleteResult>%s</DeleteResult>" % deleted)

    def answer(self, status, body):
        signed = re.search(r"Credential=(\w+)/\d+/([\w-]+)/", self.headers.get("Authorization", ""))
        self.server.seen.append(signed and (*signed.groups(), self.headers.get("X-Amz-Security-Token")))
        self.send_response_only(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("CUBEMILL_", "AWS_", "CELERY_"))]:
        monkeypatch.delenv(name)
    yield
    # `deltalake` copies its options to the environment, where Python does not see them.
    for name in ("REGION", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "ENDPOINT_URL"):
        os.unsetenv(f"AWS_{name}")


@pytest.fixture
def recorder():
    started = []

    def start():
        server = ThreadingHTTPServer((HOST, 0), Recorder)
        server.seen, server.url = [], f"http://{HOST}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        started.append(server)
        return server

    yield start
    for server in started:
        server.shutdown()
        server.server_close()


def configured(server, **settings):
    ours = {"s3_access_key_id": "ours", "s3_secret_access_key": "secret", "s3_region": "eu-west-1"}
    return load_settings(**{"s3_endpoint": server.url} | ours | settings).config()


def use(client, config):
    if client is S3Store:
        S3Store("bucket", "", config.s3).check()
    else:
        # There is no table, and only the requests matter.
        with suppress(CubemillError):
            client(S3Location("bucket", "table", "", config.s3), config)


@pytest.mark.parametrize("client", [S3Store, DeltaSnapshot, IcebergSnapshot])
@pytest.mark.parametrize(
    ("settings", "variables", "signed"),
    [
        ({}, {"SESSION_TOKEN": "theirs", "REGION": "sa-east-1"}, ("ours", "eu-west-1", None)),
        ({}, {"SESSION_TOKEN": "theirs", "ACCESS_KEY_ID": "theirs"}, ("ours", "eu-west-1", None)),
        ({}, {"SESSION_TOKEN": "its", "ACCESS_KEY_ID": "ours"}, ("ours", "eu-west-1", "its")),
        ({"s3_access_key_id": "ASIA1"}, {"SESSION_TOKEN": "its"}, ("ASIA1", "eu-west-1", "its")),
        ({"s3_session_token": "set"}, {"SESSION_TOKEN": "theirs"}, ("ours", "eu-west-1", "set")),
        ({"s3_region": None}, {"REGION": "sa-east-1"}, ("ours", "sa-east-1", None)),
        ({}, {"SKIP_SIGNATURE": "true"}, ("ours", "eu-west-1", None)),
    ],
)
def test_every_s3_client_follows_the_settings(client, settings, variables, signed, recorder, monkeypatch):
    ours, theirs = recorder(), recorder()
    for name, value in {"ENDPOINT_URL_S3": theirs.url, "ENDPOINT_URL": theirs.url, **variables}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    use(client, configured(ours, **settings))
    assert (set(ours.seen), theirs.seen) == ({signed}, [])


def test_the_endpoint_may_come_from_the_environment_alone(recorder, monkeypatch):
    server = recorder()
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", server.url)
    use(S3Store, configured(server, s3_endpoint=None))
    assert server.seen == [("ours", "eu-west-1", None)]


def test_a_session_token_is_not_shown(recorder):
    assert "the-token" not in repr(configured(recorder(), s3_session_token="the-token"))


def test_s3_deletes_a_thousand_objects_with_each_request(recorder):
    server = recorder()
    S3Store("bucket", "prefix", configured(server).s3).delete([f"a/{n}" for n in range(2500)])
    assert len(server.seen) == 3


def test_celerys_own_variables_are_ignored(monkeypatch):
    for name in ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"):
        monkeypatch.setenv(f"CELERY_{name}", f"redis://{HOST}:2/0")
    monkeypatch.setenv("CELERY_CONFIG_MODULE", "absent")
    app = celery_app(f"redis://{HOST}:1/0")
    assert (app.connection_for_read().port, app.connection_for_write().port) == (1, 1)
    assert app.conf.result_backend is None


def test_kubernetes_links_to_services_are_not_ports(monkeypatch):
    monkeypatch.setenv("CUBEMILL_PORT", "tcp://192.0.2.1:80")
    monkeypatch.setenv("CUBEMILL_PG_PORT", "tcp://192.0.2.2:5432")
    assert (load_settings().port, load_settings().pg_port, load_settings(port=9).port) == (8000, None, 9)
    monkeypatch.setenv("CUBEMILL_PORT", "eighty")
    with pytest.raises(CubemillError, match="CUBEMILL_PORT"):
        load_settings()
