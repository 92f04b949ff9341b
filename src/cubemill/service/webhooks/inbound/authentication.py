"""Authenticate a request to a webhook.

A sender signs the body with the webhook's secret. S3 servers and Debezium may send the secret as a
bearer token instead.
"""

import hmac
import re
import time
from collections.abc import Mapping

from cubemill.catalog.webhook_models import WebhookRow
from cubemill.service.errors import Unauthenticated
from cubemill.service.webhooks import signatures
from cubemill.service.webhooks.inbound.events import BatchEvent, Event
from cubemill.service.webhooks.signatures import HEADERS, ID, SIGNATURE, TIMESTAMP, TOLERANCE_SECONDS

_MESSAGE_ID = re.compile(r"[ -~]{1,256}")


def message_id(headers: Mapping[str, str]) -> str | None:
    """The sender's id for a signed message, if it has one that can be stored."""
    return headers[ID] if SIGNATURE in headers and _MESSAGE_ID.fullmatch(headers.get(ID, "")) else None


def check_headers(webhook: WebhookRow, headers: Mapping[str, str]) -> None:
    """Refuse whatever can be refused before the body is read."""
    if SIGNATURE not in headers and "authorization" in headers:
        scheme, _, token = headers["authorization"].partition(" ")
        known = (hmac.compare_digest(token.strip().encode(), each.encode()) for each in webhook.secrets)
        if scheme.lower() != "bearer" or not any(known):
            raise Unauthenticated(
                "The request has no signature, and its bearer token is not this webhook's secret."
            )
        return
    if missing := [name for name in HEADERS if not headers.get(name)]:
        raise Unauthenticated(f"The request is not signed: it lacks {', '.join(missing)}.")
    if not message_id(headers):
        raise Unauthenticated(f"{ID} must be at most 256 printable ASCII characters.")
    if not re.fullmatch(r"[0-9]{1,11}", headers[TIMESTAMP]):
        raise Unauthenticated(f"{TIMESTAMP} must be whole seconds since 1970.")
    if abs(age := time.time() - int(headers[TIMESTAMP])) > TOLERANCE_SECONDS:
        raise Unauthenticated(
            f"{TIMESTAMP} is {abs(age):.0f} s {'old' if age > 0 else 'in the future'}, and the limit is "
            f"{TOLERANCE_SECONDS} s. Sign each attempt anew, and check the sender's clock."
        )


def check_body(webhook: WebhookRow, headers: Mapping[str, str], body: bytes) -> bool:
    """Verify the signature, after `check_headers`. Return False if the request had a token instead."""
    if SIGNATURE in headers and not signatures.is_signed(webhook.secrets, headers, body):
        raise Unauthenticated(
            "No signature matches. Sign the exact bytes of the body with this webhook's secret."
        )
    return SIGNATURE in headers


def check_unsigned_event(event: Event) -> None:
    """A token does not vouch for a body. So it is taken only from senders that may be unable to sign."""
    if isinstance(event, BatchEvent):
        raise Unauthenticated("A bearer token is enough only for S3 events and Debezium's. Sign this one.")
