"""Deliver the outbox's messages at least once, retrying with backoff.

Each attempt takes a lease on its message, so any number of senders may run at once.
"""

import asyncio
import logging
import random
import ssl
import threading
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from http import HTTPStatus

import httpx

from cubemill.catalog import subscriptions
from cubemill.catalog.models import now
from cubemill.catalog.webhook_models import MessageRow, SubscriptionRow
from cubemill.engine.errors import CubemillError
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import cause_of, storable
from cubemill.service.webhooks.outbound.hosts import allowed_url, check_entries
from cubemill.service.webhooks.signatures import signed_headers

log = logging.getLogger(__name__)

HOUR = 3600
PAUSES = (1, 5, 30, 120, 600, 1800, 2 * HOUR, 6 * HOUR, 12 * HOUR, 24 * HOUR)
"""Seconds before each attempt but the first."""
ANSWER_SECONDS = 15.0
SUBSCRIPTIONS_AT_ONCE = 32
MESSAGES_PER_THREAD = 100


@dataclass(frozen=True)
class _Outcome:
    status: int | None = None
    fault: str | None = None
    final: bool = False
    retry_after: int = 0


class Sender:
    """Each subscription gets a thread of its own, so a slow receiver holds up only itself."""

    def __init__(self, runtime: Runtime, stopping: threading.Event) -> None:
        check_entries(runtime.config.webhook_hosts)
        self._runtime, self._stopping = runtime, stopping
        self._threads: dict[str, threading.Thread] = {}

    def send_due(self) -> None:
        self._threads = {id: thread for id, thread in self._threads.items() if thread.is_alive()}
        with self._runtime.catalog.read() as session:
            due = subscriptions.with_messages_due(session, apart_from=list(self._threads))
        for id in due[: SUBSCRIPTIONS_AT_ONCE - len(self._threads)]:
            self._threads[id] = threading.Thread(target=self._send_to_subscription, args=(id,), daemon=True)
            self._threads[id].start()

    def _send_to_subscription(self, subscription_id: str) -> None:
        try:
            for _ in range(MESSAGES_PER_THREAD):
                if self._stopping.is_set() or not (claimed := self._claim(subscription_id)):
                    return
                self._record(claimed[1], self._attempt(*claimed))
        except CubemillError as error:
            log.warning("%s", error)
        except Exception:
            log.exception("A message could not be sent, and will be tried again")

    def _claim(self, subscription_id: str) -> tuple[SubscriptionRow, MessageRow] | None:
        with self._runtime.catalog.write() as session:
            if not (subscription := session.get(SubscriptionRow, subscription_id)):
                # A job ended just as the subscription was deleted.
                subscriptions.delete(session, subscription_id)
                return None
            if not (message := subscriptions.lock_next_due(session, subscription_id)):
                return None
            message.attempts, message.attempted_at = message.attempts + 1, now()
            message.next_attempt_at = (
                now() + timedelta(seconds=ANSWER_SECONDS) + self._runtime.config.heartbeat
            )
            return subscription, message

    def _attempt(self, subscription: SubscriptionRow, message: MessageRow) -> _Outcome:
        if not subscription.enabled:
            return _Outcome(fault="The subscription is disabled.", final=True)
        body = message.body.encode()
        try:
            # The operator may have taken the host off the list since the subscription was made.
            url = allowed_url(subscription.url, self._runtime.config.webhook_hosts)
            return _outcome_of(
                asyncio.run(_post(url, signed_headers(subscription.secrets, message.id, body), body))
            )
        except (TimeoutError, httpx.TimeoutException):
            return _Outcome(fault=f"The receiver did not answer within {ANSWER_SECONDS:g} s.")
        except (httpx.HTTPError, OSError) as error:
            cause = f"The receiver could not be reached: {str(error) or type(error).__name__}"
            return _Outcome(fault=storable(cause))
        except Exception as error:
            return _Outcome(fault=cause_of(error))

    def _record(self, claimed: MessageRow, outcome: _Outcome) -> None:
        with self._runtime.catalog.write() as session:
            message = subscriptions.lock_message(session, claimed.id)
            if not message or message.attempts != claimed.attempts:
                return
            message.status, message.detail = outcome.status, outcome.fault
            if not outcome.fault or outcome.final or message.attempts > len(PAUSES):
                message.state, message.next_attempt_at = "failed" if outcome.fault else "delivered", None
            else:
                # Jitter keeps the messages of one outage from all coming back together.
                pause = max(PAUSES[message.attempts - 1] * random.uniform(1, 1.2), outcome.retry_after)
                message.state, message.next_attempt_at = "pending", now() + timedelta(seconds=pause)
            if outcome.status == HTTPStatus.GONE:
                subscriptions.get(session, message.subscription_id).enabled = False
        if outcome.fault:
            log.warning("Attempt %d to send %s failed: %s", claimed.attempts, claimed.id, outcome.fault)


async def _post(url: httpx.URL, headers: dict[str, str], body: bytes) -> httpx.Response:
    """The reply's body is never read. httpx limits each read, so the whole needs a deadline too."""
    async with (
        asyncio.timeout(ANSWER_SECONDS),
        httpx.AsyncClient(
            verify=_tls_context(), follow_redirects=False, trust_env=False, timeout=ANSWER_SECONDS
        ) as client,
        client.stream("POST", url, headers={**headers, "user-agent": "Cubemill"}, content=body) as response,
    ):
        return response


def _outcome_of(response: httpx.Response) -> _Outcome:
    status = response.status_code
    if response.is_success:
        return _Outcome(status)
    if status == HTTPStatus.GONE:
        return _Outcome(status, "The receiver answered 410, which disables the subscription.", final=True)
    asked = response.headers.get("retry-after", "")
    pause = min(int(asked), PAUSES[-1]) if asked.isascii() and asked.isdigit() and len(asked) < 10 else 0
    note = " Redirects are not followed." if response.is_redirect else ""
    return _Outcome(status, f"The receiver answered {status}.{note}", retry_after=pause)


@cache
def _tls_context() -> ssl.SSLContext:
    return httpx.create_ssl_context()
