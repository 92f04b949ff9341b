"""One process's connections to the catalog, the store and the other processes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from sqlalchemy.orm import Session

from cubemill.catalog import file_owners, workers
from cubemill.catalog.database import Catalog
from cubemill.engine.plan.options import Resources
from cubemill.engine.storage.checksummed import ChecksummedStore
from cubemill.engine.storage.open import open_store
from cubemill.engine.storage.store import Store
from cubemill.runtime.config import Config
from cubemill.runtime.dispatch import MAX_WAKE_UPS, Dispatch
from cubemill.runtime.priority import Priority


@dataclass
class Change:
    """A write transaction, and the notifications to send once it has committed.

    Code that makes tasks runnable adds to `wake_ups`. Code that changes a job adds it to `changed_jobs`.
    """

    session: Session
    config: Config
    wake_ups: int = 0
    changed_jobs: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Runtime:
    """What nearly every function above the catalog needs. Each process opens one."""

    config: Config
    catalog: Catalog
    store: Store
    dispatch: Dispatch
    priority: Priority = field(default_factory=Priority)

    @classmethod
    def open(cls, config: Config, dispatch: Dispatch) -> Self:
        catalog = Catalog(config.database_url, config.lease.total_seconds())
        stored = open_store(config.store_url, config.s3)
        return cls(config, catalog, ChecksummedStore(stored, partial(file_owners.explain, catalog)), dispatch)

    def in_background(self) -> Self:
        """For work that can wait: it gives way to this process's loads between its transactions."""
        return replace(self, catalog=self.catalog.pausing(self.priority.give_way))

    @contextmanager
    def change(self, *, durable: bool = False) -> Iterator[Change]:
        """Open a write transaction. After it commits, wake workers and notify the jobs' watchers."""
        with self.catalog.write(durable=durable) as session:
            change = Change(session, self.config)
            yield change
        if change.wake_ups:
            self.dispatch.wake(min(change.wake_ups, MAX_WAKE_UPS))
        for job_id in change.changed_jobs:
            self.dispatch.announce(job_id)

    def resources(self, session: Session) -> Resources:
        """What the planner may count on: the live workers' slots, and the configured limits."""
        slots = sum(worker.concurrency for worker in workers.live(session))
        return Resources(
            workers=max(slots, 1), task_memory=self.config.task_memory, max_cells=self.config.max_cells
        )
