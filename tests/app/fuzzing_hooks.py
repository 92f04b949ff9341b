"""Schemathesis loads this. It signs each event, so that what it holds gets read."""

import os
import uuid

import schemathesis

from cubemill.service.webhooks.signatures import signed_headers


def sign(request):
    body = request.body or b""
    body = body.encode() if isinstance(body, str) else body
    request.headers.update(signed_headers([os.environ["WEBHOOK_SECRET"]], uuid.uuid4().hex, body))
    return request


schemathesis.auth.set_from_requests(sign).apply_to(name="POST /v1/webhooks/{webhook}/events")
