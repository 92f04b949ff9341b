"""The clustered transport. Wake-ups are Celery messages, and job changes go through Redis's pub/sub."""

import logging
import os
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import redis
from celery import Celery
from kombu.exceptions import KombuError
from redis.backoff import NoBackoff
from redis.retry import Retry

from cubemill.engine.errors import CubemillError
from cubemill.runtime.connections import Runtime
from cubemill.runtime.dispatch import Watchers
from cubemill.runtime.loops import Loops

log = logging.getLogger(__name__)

QUEUE = "cubemill"
WAKE_UP_TASK = "cubemill.offer"
TIMEOUT_SECONDS = 2.0
PAUSE_SECONDS = 0.5
LISTEN_AGAIN_SECONDS = 0.25


def celery_app(url: str) -> Celery:
    # Celery prefers these to what it is told. They can only be meant for another program.
    for name in (
        "BROKER_URL",
        "BROKER_READ_URL",
        "BROKER_WRITE_URL",
        "RESULT_BACKEND",
        "LOADER",
        "CONFIG_MODULE",
    ):
        os.environ.pop(f"CELERY_{name}", None)
    app = Celery("cubemill", broker=url, set_as_current=False, fixups=[])
    timeouts = {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        # A lost wake-up is repeated, so Redis need not track them. If it did, an acknowledgement that failed
        # would leave its worker thinking itself busy for good.
        broker_transport_options={**timeouts, "max_retries": 0, "ack_emulation": False},
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
    )
    if url.startswith("rediss://"):
        # By default, kombu takes any certificate. `ssl_*` options in the URL replace these.
        app.conf.broker_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
    return app


class BrokerDispatch:
    """Sends notifications through Redis. After a failure, it drops them for a moment."""

    def __init__(self, url: str) -> None:
        self._app = celery_app(url)
        self._redis = redis.Redis.from_url(
            url,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 1),
        )
        # Channels are shared by all the databases of a Redis server.
        self._channel = f"cubemill.news.{self._redis.get_connection_kwargs().get('db', 0)}"
        self._down_until = 0.0

    def wake(self, tasks: int) -> None:
        if time.monotonic() >= self._down_until:
            with self._tolerating_outage():
                for _ in range(tasks):
                    self._app.send_task(WAKE_UP_TASK, ignore_result=True)

    def announce(self, job_id: str) -> None:
        if time.monotonic() >= self._down_until:
            with self._tolerating_outage():
                self._redis.publish(self._channel, job_id)

    @contextmanager
    def _tolerating_outage(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, KombuError, OSError) as error:
            log.warning("The broker does not answer: %s", error)
            self._down_until = time.monotonic() + PAUSE_SECONDS


class Broker(BrokerDispatch):
    """The server's side, which also subscribes to job changes."""

    def __init__(self, url: str, watchers: Watchers) -> None:
        super().__init__(url)
        self._watchers = watchers
        self._stopping = threading.Event()

    def announce(self, job_id: str) -> None:
        self._watchers.notify(job_id)
        super().announce(job_id)

    def repeat_wake_up(self) -> None:
        with self._tolerating_outage():
            if not self._redis.llen(QUEUE):
                self.wake(1)

    def check(self) -> None:
        try:
            self._redis.ping()
        except redis.RedisError as error:
            raise CubemillError(f"The broker does not answer: {error}") from error

    def start(self, runtime: Runtime) -> None:
        # The first message opens connections and imports the transport, which no request should wait for.
        self.repeat_wake_up()
        Loops(self._stopping).repeat("job_changes", self._listen, LISTEN_AGAIN_SECONDS)

    def stop(self) -> None:
        self._stopping.set()

    def _listen(self) -> None:
        with self._tolerating_outage(), self._redis.pubsub(ignore_subscribe_messages=True) as subscription:
            subscription.subscribe(self._channel)
            while not self._stopping.is_set():
                if message := subscription.get_message(timeout=1.0):
                    self._watchers.notify(message["data"].decode(errors="replace"))
