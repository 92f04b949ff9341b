"""Keep results from being collected while this process reads them."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from cubemill.catalog import garbage
from cubemill.catalog.models import now
from cubemill.runtime.connections import Runtime


class ReadLeases:
    """A short read ends within the collector's grace, so only a long one ever costs a write."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._lock = threading.RLock()
        self._jobs: Counter[str] = Counter()

    @contextmanager
    def hold(self, job_id: str) -> Iterator[None]:
        with self._lock:
            self._jobs[job_id] += 1
        try:
            yield
        finally:
            with self._lock:
                self._jobs -= Counter([job_id])

    def renew(self) -> None:
        """Call at every heartbeat."""
        with self._lock:
            job_ids = sorted(self._jobs)
        if job_ids:
            with self._runtime.catalog.write() as session:
                garbage.keep_results(session, job_ids, now() + self._runtime.config.lease)
