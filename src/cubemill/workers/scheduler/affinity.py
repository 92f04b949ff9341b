"""Workers keep the runs and units that they have read, and tasks go back to the worker that has them.

Stages that read such objects share them out in order, so giving each worker the same stretch of the tasks
every time gives it the same data. This is only a preference: an idle worker takes any task.
"""

from sqlalchemy.orm import Session

from cubemill.catalog import workers
from cubemill.engine.plan.plan import Plan
from cubemill.runtime.config import Config


def matters(config: Config, plan: Plan) -> bool:
    return _caches(config) and bool(plan.refresh or plan.layouts_read)


def preferred_workers(session: Session, tasks: int) -> list[str]:
    """A worker's id for each task; none if there is no choice."""
    live = sorted(workers.live(session), key=lambda worker: (worker.host, worker.name))
    slots = [worker.id for worker in live for _ in range(worker.concurrency)]
    return [slots[task * len(slots) // tasks] for task in range(tasks)] if len(live) > 1 else []


def _caches(config: Config) -> bool:
    """A directory is on local disk already, or has the kernel's cache in front of it."""
    return config.worker_cache > 0 and config.store_url.startswith("s3://")
