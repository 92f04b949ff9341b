"""Run a small job on a catalog and a store of its own, so that a process's first real job is like any other.

Libraries put off much until first use: compiling SQL statements, importing, and choosing among a kernel's
versions. That would add about 0.15 s to a first job.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.catalog.models import Base
from cubemill.engine.errors import CubemillError
from cubemill.engine.plan.options import Options
from cubemill.engine.stages import run_task
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.service import submit
from cubemill.service.tables import loading
from cubemill.workers.scheduler import attempts
from cubemill.workers.scheduler.requests import SqlRequest

log = logging.getLogger(__name__)

# Naming a method keeps the planner from giving so few rows to a single stage.
_REQUEST = SqlRequest(
    sql="SELECT a, b, sum(n), count(DISTINCT n) FROM rehearsal GROUP BY CUBE (a, b)",
    options=Options(partitions=1, holistic="select"),
)


def rehearse(config: Config, *, tasks: bool) -> None:
    """Without `tasks`, the job is only submitted, which is a server's part."""
    try:
        with TemporaryDirectory(prefix="cubemill-rehearsal-") as folder, _unlogged():
            _run_job(config, Path(folder), tasks)
    except (CubemillError, OSError) as error:
        # Strict limits can refuse even this job, and real ones do not depend on it.
        log.debug("No rehearsal: %s", error)


def _run_job(config: Config, folder: Path, tasks: bool) -> None:
    own = replace(config, database_url=f"sqlite:///{folder}/catalog", store_url=(folder / "store").as_uri())
    runtime, worker = Runtime.open(own, _NobodyListens()), attempts.Worker("", "")
    with closing(runtime.catalog):
        with runtime.catalog.write() as session:
            Base.metadata.create_all(session.connection(), checkfirst=False)
        pq.write_table(pa.table({"a": ["x", "y", "x"], "b": [1, 1, 2], "n": [3, 4, 5]}), folder / "rows")
        loading.put_batch(runtime, "rehearsal", "rows", folder / "rows", scratch=folder)
        submit.submit(runtime, _REQUEST)
        while tasks and (claim := attempts.claim(runtime, worker)):
            output = run_task(claim.task, runtime.store, lambda: None)
            attempts.succeed(runtime, claim, output, attempts.Usage(0, 0))


@contextmanager
def _unlogged() -> Iterator[None]:
    """The log would otherwise tell of a job that nobody can look up."""
    this_thread = threading.get_ident()

    def is_real(record: logging.LogRecord) -> bool:
        return record.thread != this_thread

    with ExitStack() as filters:
        for handler in logging.root.handlers:
            handler.addFilter(is_real)
            filters.callback(handler.removeFilter, is_real)
        yield


class _NobodyListens:
    def offer(self, tasks: int) -> None:
        pass

    def announce(self, job_id: str) -> None:
        pass
