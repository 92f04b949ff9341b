"""Cache affinity: send a task to the worker whose disk cache is likely to hold its input.

A stage that reads a layout assigns it to tasks in order. So a worker that always gets
the same range of tasks reads the same data. With 8 tasks and 2 equal workers, the first prefers tasks 0 to 3.
This is only a preference: an idle worker takes any task.
"""

from sqlalchemy.orm import Session

from cubemill.catalog import workers
from cubemill.engine.plan.plan import Plan
from cubemill.runtime.config import Config


def matters(config: Config, plan: Plan) -> bool:
    """Whether the plan reads anything that workers cache on disk."""
    return caches(config) and bool(plan.layouts_read)


def preferred_workers(session: Session, tasks: int) -> list[str]:
    """A worker's id for each task, or an empty list if fewer than two workers are live."""
    live = sorted(workers.live(session), key=lambda worker: (worker.host, worker.name))
    slots = [worker.id for worker in live for _ in range(worker.concurrency)]
    return [slots[task * len(slots) // tasks] for task in range(tasks)] if len(live) > 1 else []


def caches(config: Config) -> bool:
    """Only S3 is cached. A directory is on local disk already, or behind the page cache."""
    return config.worker_cache > 0 and config.store_url.startswith("s3://")
