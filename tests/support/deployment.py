"""Cubemill as real processes: embedded, or as a cluster."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import psutil

from cubemill.engine.storage.open import open_store
from stack.process import HOST, free_port
from tests.support.client import Client
from tests.support.faults import Faults
from tests.support.servers import FlakyProxy
from tests.support.template import ForkedServer, Template

KEY = "a-key-for-tests"
LEASE_SECONDS = 3
MAX_CELLS = 5_000_000
# Forks share Python's hash seed, on which no result may depend. So one worker of a cluster has another.
TEMPLATE, OTHER_TEMPLATE = Template(), Template()


def is_healthy(port):
    with suppress(ConnectionError), closing(HTTPConnection(HOST, port, timeout=30)) as connection:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False


class Api(ForkedServer):
    name = "api"

    def __init__(self, folder, settings, arguments=()):
        super().__init__(folder, settings, TEMPLATE)
        self.port, self._arguments = free_port(), arguments
        # Any value turns the Postgres endpoint on, and each server gets a port of its own.
        self.pg_port = free_port() if "CUBEMILL_PG_PORT" in settings else None

    def pg_url(self, key=KEY):
        return f"postgresql://cubemill:{key}@{HOST}:{self.pg_port}/cubemill"

    def command(self):
        endpoint = [f"--pg-port={self.pg_port}"] if self.pg_port else []
        return ["serve", "--host", HOST, "--port", str(self.port), *endpoint, *self._arguments]

    def is_ready(self):
        return is_healthy(self.port)


class Worker(ForkedServer):
    name = "worker"

    def command(self):
        return ["worker", "--concurrency", "1", "--name", self.folder.name]

    def start(self):
        self._log_start = self.log.stat().st_size if self.log.exists() else 0
        super().start()

    def is_ready(self):
        return b"Worker ready" in self.log.read_bytes()[self._log_start :]


class Deployment(ExitStack):
    """Runs two tasks at once. `backing` holds a cluster's Postgres, Redis and S3 server."""

    def __init__(self, folder, backing=None, **settings):
        super().__init__()
        self.folder, self.backing = folder, backing
        self.faults = Faults(folder / "faults")
        self.imports = folder / "imports"
        self.imports.mkdir()
        settings = {
            "home": folder / "home",
            "api_key": KEY,
            "lease_seconds": LEASE_SECONDS,
            "max_cells": MAX_CELLS,
            "webhook_hosts": HOST,
            **settings,
        }
        self.settings = {f"CUBEMILL_{name.upper()}": str(value) for name, value in settings.items()}
        self.settings["FAULTS"] = str(self.faults.folder)

    def __enter__(self):
        super().__enter__()
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def new_api(self, name):
        roots = [self.imports, *([self.backing.s3.url("imports")] if self.backing else [])]
        arguments = ["--workers=2", *(f"--import-from={root}" for root in roots)]
        return Api(self.folder / name, self.settings, arguments)

    def new_worker(self, name, template):
        return Worker(self.folder / name, self.settings, template)

    def before_start(self):
        """A subclass may fill the catalog and the store here, before any of Cubemill's processes starts."""

    def mend(self):
        """Undo what a test did, so that the next one finds a whole deployment."""
        self.faults.lift_all()
        if self.backing:
            self.proxy.recover()
        backing = (self.backing.postgres, self.backing.redis) if self.backing else ()
        for server in (*backing, self.server, *self.workers):
            if not server.running:
                server.start()

    def pg_url(self, key=KEY):
        return self.server.pg_url(key)

    def keys(self, prefix):
        return {found.key for found in self.store.objects(prefix)}

    def mapped_files(self):
        """The bytes of each of the store's files, or copy of one, that the server has mapped."""
        home, mapped = str(self.folder / "home"), psutil.Process(self.server.pid).memory_maps()
        return {
            each.path: each.size
            for each in mapped
            if each.path.startswith((f"{home}/store", f"{home}/cache"))
        }

    def logs(self):
        return "".join(server.log.read_text() for server in (self.server, *self.workers))

    def _start(self):
        self.store, self.workers = open_store(str(self.folder / "home/store")), []
        if self.backing:
            s3, prefix = self.backing.s3, uuid.uuid4().hex
            self.proxy = self.enter_context(FlakyProxy(s3.port))
            self.store = open_store(s3.url(prefix), s3.access())
            self.settings |= s3.settings(prefix, self.proxy.endpoint)
            self.settings["CUBEMILL_DATABASE_URL"] = self.backing.postgres.create_database()
            self.settings["CUBEMILL_BROKER_URL"] = self.backing.redis.url(next(self.backing.redis_databases))
            self.workers = [self.new_worker("alpha", TEMPLATE), self.new_worker("beta", OTHER_TEMPLATE)]
        self.before_start()
        self.server = self.new_api("api")
        servers = [self.server, *self.workers]
        for server in servers:
            self.callback(server.kill)
        # They start together on an empty catalog, as a real cluster's processes do.
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda server: server.start(), servers))
        self.api = self.enter_context(Client(self.server.port, KEY))
