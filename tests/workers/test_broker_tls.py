"""Both of the broker's clients, Celery's and our own, check a Redis server's certificate."""

from contextlib import contextmanager, suppress
from urllib.parse import urlencode

import pytest
import trustme
from kombu.exceptions import OperationalError
from redis.exceptions import ConnectionError as RedisConnectionError

from cubemill.engine.errors import CubemillError
from cubemill.runtime.dispatch import Watchers
from cubemill.workers.transport.broker import Broker, celery_app
from stack.process import HOST, free_port
from tests.support.servers import Redis


@contextmanager
def redis_with_tls(folder, name):
    """Yields its URL. The authority is in `folder`."""
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(pem := folder / "redis.pem")
    files = ["--tls-cert-file", str(pem), "--tls-key-file", str(pem)]
    with Redis(options=["--tls-port", str(port), "--tls-auth-clients", "no", *files]) as server:
        yield f"rediss://:{server.password}@{HOST}:{port}/0"


def connected(url):
    """The clients that accept the server."""
    found, app = set(), celery_app(url)
    for name, connection in (("worker", app.connection_for_read()), ("sender", app.connection_for_write())):
        with connection, suppress(OperationalError, RedisConnectionError):
            connection.default_channel.client.ping()
            found.add(name)
    with suppress(CubemillError):
        Broker(url, Watchers()).check()
        found.add("server")
    return found


@pytest.mark.parametrize("name", [HOST, "other.example"])
def test_a_certificate_must_be_trusted_and_name_the_host(name, tmp_path, monkeypatch):
    everyone = {"worker", "sender", "server"}
    if_named = everyone if name == HOST else set()
    with redis_with_tls(tmp_path, name) as url:
        assert connected(url) == set()
        assert connected(f"{url}?{urlencode({'ssl_ca_certs': tmp_path / 'ca.pem'})}") == if_named
        assert connected(f"{url}?ssl_cert_reqs=none") == everyone
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert connected(url) == if_named
