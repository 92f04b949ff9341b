"""What needs an operator, although every part of the service answers."""

from typing import Literal

from cubemill.catalog import stalled_workers, workers
from cubemill.runtime import disks
from cubemill.runtime.connections import Runtime

Alert = Literal["worker_stalled", "disk_full"]


def current_alerts(runtime: Runtime) -> list[Alert]:
    """A full disk is this server's or any worker's."""
    with runtime.catalog.read() as session:
        live = workers.live(session)
        stalled = stalled_workers.among(session, live, runtime.config.lease)
    free = [disks.free_bytes(runtime), *(worker.free_bytes for worker in live)]
    found: dict[Alert, bool] = {"worker_stalled": bool(stalled), "disk_full": any(map(disks.is_full, free))}
    return [alert for alert, holds in found.items() if holds]
