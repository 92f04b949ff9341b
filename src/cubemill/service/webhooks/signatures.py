"""Secrets and signatures, as https://www.standardwebhooks.com defines them."""

import base64
import secrets as randomness
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from standardwebhooks import Webhook, WebhookVerificationError

ID, TIMESTAMP, SIGNATURE = HEADERS = ("webhook-id", "webhook-timestamp", "webhook-signature")
TOLERANCE_SECONDS = 300


def new_secret() -> str:
    return "whsec_" + base64.b64encode(randomness.token_bytes(32)).decode()


def signed_headers(secrets: Sequence[str], message_id: str, body: bytes) -> dict[str, str]:
    """The headers for a message. During a rotation there are two signatures, and either is enough."""
    time = datetime.now(UTC)
    return {
        "content-type": "application/json",
        ID: message_id,
        TIMESTAMP: str(int(time.timestamp())),
        SIGNATURE: " ".join(Webhook(secret).sign(message_id, time, body) for secret in secrets),
    }


def is_signed(secrets: Sequence[str], headers: Mapping[str, str], body: bytes) -> bool:
    for secret in secrets:
        with suppress(WebhookVerificationError):
            Webhook(secret).verify(body, {name: headers[name] for name in HEADERS}, json_parse=False)
            return True
    return False
