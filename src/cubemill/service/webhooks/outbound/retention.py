"""Keep the logs of deliveries from growing without end."""

from datetime import timedelta

from cubemill.catalog import webhooks
from cubemill.catalog.models import now
from cubemill.runtime.connections import Runtime

SHORTEST_MEMORY = timedelta(days=30)
"""For a `webhook-id`. It must outlast any sender's retries, however short the operator keeps the logs."""


def forget_old_deliveries(runtime: Runtime) -> None:
    history = runtime.config.history
    with runtime.catalog.write() as session:
        webhooks.forget(session, now() - history, now() - max(history, SHORTEST_MEMORY))
