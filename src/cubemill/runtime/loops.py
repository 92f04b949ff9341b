"""Background loops. No error ends one, and those that poll the catalog slow down while the server is idle."""

import logging
import threading
import time
from collections.abc import Callable

from cubemill.engine.errors import CubemillError

log = logging.getLogger(__name__)

QUIET_SECONDS = 10.0
"""A process is idle once it has had no activity for this long."""
IDLE_SECONDS = 3.0
JOIN_SECONDS = 1.0


class Loops:
    """Each loop has a thread, so that a slow store cannot hold up leases."""

    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._threads: list[threading.Thread] = []
        self._active_at = time.monotonic()
        self.failing: dict[str, bool] = {}
        """By loop, whether its last step raised."""

    def note_activity(self) -> None:
        self._active_at = time.monotonic()

    def repeat(self, name: str, step: Callable[[], object], seconds: float) -> None:
        """Take a step every `seconds`, however idle the process is."""
        self.poll(name, step, seconds, idle_seconds=seconds)

    def poll(
        self, name: str, step: Callable[[], object], seconds: float, idle_seconds: float = IDLE_SECONDS
    ) -> None:
        """Take a step every `seconds`, or every `idle_seconds` while the process is idle."""
        self.failing[name] = False
        thread = threading.Thread(target=self._run, args=(name, step, seconds, idle_seconds), name=name)
        thread.daemon = True
        thread.start()
        self._threads.append(thread)

    def join(self) -> None:
        """Once `stopping` is set, give the steps that are under way a moment to end."""
        for thread in self._threads:
            thread.join(JOIN_SECONDS)

    def _run(self, name: str, step: Callable[[], object], seconds: float, idle_seconds: float) -> None:
        waited = 0.0
        while not self._stopping.wait(seconds):
            waited += seconds
            if waited >= idle_seconds or time.monotonic() - self._active_at < QUIET_SECONDS:
                waited, self.failing[name] = 0.0, not _succeeds(name, step)


def _succeeds(name: str, step: Callable[[], object]) -> bool:
    try:
        step()
    except CubemillError as error:
        log.warning("%s", error)
    except Exception:
        log.exception("A step of the %s loop failed, and will be tried again", name)
    else:
        return True
    return False
