"""Real servers for tests, on loopback, and a proxy that makes S3 fail on demand.

with Postgres() as postgres, Redis() as redis, SeaweedFS() as s3, FlakyProxy(s3.port) as proxy:
    settings = {
        "CUBEMILL_DATABASE_URL": postgres.create_database(),
        "CUBEMILL_BROKER_URL": redis.url(),
        **s3.settings("some-prefix", proxy.endpoint),
    }
    postgres.restart()
    redis.empty()
    proxy.fail_for(2)
"""

import http.client
import math
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from stack import servers
from stack.process import HOST, free_port
from stack.servers import Redis, SeaweedFS

__all__ = ["FlakyProxy", "Postgres", "Redis", "SeaweedFS", "free_port"]


class Postgres(servers.Postgres):
    def command(self):
        # Tests kill processes, never the machine, so what has been written is safe without a sync.
        return [*super().command(), "-c", "fsync=off"]


class FlakyProxy(ThreadingHTTPServer):
    """Passes requests on to a local port, Host header and all, so that their signatures still hold."""

    request_queue_size = 128

    def __init__(self, upstream_port):
        super().__init__((HOST, 0), _Relay)
        self.upstream_port = upstream_port
        self.endpoint = f"http://{HOST}:{self.server_port}"
        self.passed = []
        """The method and path of each request that was passed on, and the size of its answer."""
        self.refused = 0
        self.recover()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def fail_for(self, seconds=math.inf, status=503, when=lambda method, path: True):
        """Answer `status` from now on, to the requests that `when` picks."""
        self.status, self.when, self.failing_until = status, when, time.monotonic() + seconds

    def recover(self):
        self.failing_until = 0

    def handle_error(self, request, client_address):
        """Tests kill clients and servers in mid-request. The connection just closes."""


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if time.monotonic() < proxy.failing_until and proxy.when(self.command, self.path):
            proxy.refused += 1
            self.answer(proxy.status, [], b"")
            return
        with closing(http.client.HTTPConnection(HOST, proxy.upstream_port, timeout=60)) as upstream:
            upstream.request(self.command, self.path, body, dict(self.headers))
            reply = upstream.getresponse()
            content = reply.read()
        proxy.passed.append((self.command, self.path, len(content)))
        self.answer(reply.status, reply.getheaders(), content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def answer(self, status, headers, content):
        kept = {name.lower(): value for name, value in headers if name.lower() != "transfer-encoding"}
        self.send_response_only(status)
        for name, value in ({"content-length": len(content)} | kept).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass
