"""Read leases, which keep a result from being collected while this process reads it."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from cubemill.catalog import garbage, manifests
from cubemill.catalog.models import now
from cubemill.runtime.connections import Runtime


class ReadLeases:
    """The results that this process is reading.

    Taking a lease writes nothing, because a short read ends within the collector's grace period. Only a read
    that is still going on at a heartbeat extends the result's expiry in the catalog.
    """

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._lock = threading.RLock()
        self._jobs: Counter[str] = Counter()

    @contextmanager
    def hold(self, job_id: str) -> Iterator[None]:
        """Keep the job's result, and the cube version that it made, for as long as the block runs."""
        with self._lock:
            self._jobs[job_id] += 1
        try:
            yield
        finally:
            with self._lock:
                self._jobs -= Counter([job_id])

    def renew(self) -> None:
        """Extend the expiry of every result that is being read. Call at each heartbeat."""
        with self._lock:
            job_ids = sorted(self._jobs)
        if job_ids:
            with self._runtime.catalog.write() as session:
                until = now() + self._runtime.config.lease
                garbage.keep_results(session, job_ids, until)
                for job_id in job_ids:
                    manifests.keep(session, job_id, until)
