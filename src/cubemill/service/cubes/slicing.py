"""Answer slices, on threads of their own.

Identical slices of one version share a single computation. One that needs a job moves to other threads to
wait for it, so that it holds up no quick one. Past a bounded queue, a slice is refused. One that nobody
waits for any more is dropped, and its job is cancelled.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from cubemill.catalog import cubes, jobs
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow, Purpose
from cubemill.engine.cubes.answer import PagedAnswer, SliceOfVersion, route_of
from cubemill.engine.cubes.explain.answer import ExplanationOfVersion
from cubemill.engine.cubes.explain.request import ExplainRequest
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.reader import CubeReader, TooManyCells
from cubemill.engine.cubes.scope import Scope, scan_within
from cubemill.engine.cubes.scoped_result import ScopedResult
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.time.calendar import date_of
from cubemill.engine.errors import DamagedObject, MissingObject, StoreUnavailable, TooBusy
from cubemill.engine.plan.options import Options
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_query
from cubemill.engine.planner.cube_plans import plan_index_scan
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import Query
from cubemill.engine.slices import Slice, SliceRequest
from cubemill.engine.storage.results import result_table
from cubemill.runtime.dispatch import RECHECK_SECONDS
from cubemill.service import submit
from cubemill.service.cubes import results
from cubemill.service.errors import JobFailed
from cubemill.service.service import Service
from cubemill.workers.scheduler import admission, cube_jobs, maintenance
from cubemill.workers.scheduler.cube_planning import tables_as_of

THREADS = 3
"""More would only queue for the interpreter's lock, ahead of loads and webhooks."""
THREADS_WAITING_FOR_JOBS = 64
THREADS_FOR_SLOW_ANSWERS = 2


class Answer(NamedTuple):
    slice: Slice
    version: int
    """The one that all of it comes from."""
    is_fresh: bool
    """Read in the same snapshot as the version."""


_Ask = Callable[[Query, str, Mapping[int, Condition]], PagedAnswer]
"""Checks a request against a version's query, its id and the conditions of the caller's scope."""


class _NeedsJob(Exception):
    """The slice cannot be answered on a thread that must not wait."""


class _Abandoned(Exception):
    """Every request for the slice has been cancelled."""


class _Flight(Future[pa.Table]):
    """The rows of a slice that is being computed, and the answers that wait for them."""

    def __init__(self) -> None:
        super().__init__()
        self.answers: list[Future[Answer]] = []

    def is_abandoned(self) -> bool:
        return all(answer.cancelled() for answer in self.answers)

    def check_cancelled(self) -> None:
        if self.is_abandoned():
            raise _Abandoned


@dataclass(frozen=True)
class _Version:
    cube: CubeRow
    manifest: Manifest
    job_id: str
    check_cancelled: Callable[[], None] = field(default=lambda: None)


class Slicer:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._quick = ThreadPoolExecutor(THREADS, "slice")
        self._waiting = ThreadPoolExecutor(THREADS_WAITING_FOR_JOBS, "slice-job")
        self._slow = ThreadPoolExecutor(THREADS_FOR_SLOW_ANSWERS, "slice-slow")
        self._in_flight: dict[str, _Flight] = {}
        self._queued: Counter[ThreadPoolExecutor] = Counter()
        self._lock = threading.Lock()

    def submit(self, name: str, request: SliceRequest, scope: Scope | None = None) -> Future[Answer]:
        """Never blocks. Cancelling the future drops the slice, unless another request shares it."""
        return self._submit(name, scope, lambda query, *rest: SliceOfVersion(request, as_cube(query), *rest))

    def submit_result(self, name: str, scope: Scope, limit: int, cursor: str | None) -> Future[Answer]:
        """Likewise, for all the cube's cells within a scope."""
        return self._submit(name, scope, partial(ScopedResult, limit=limit, cursor=cursor))

    def submit_explanation(self, name: str, request: ExplainRequest, scope: Scope | None) -> Future[Answer]:
        return self._submit(
            name, scope, lambda query, *rest: ExplanationOfVersion(request, as_cube(query), *rest)
        )

    def _submit(self, name: str, scope: Scope | None, ask: _Ask) -> Future[Answer]:
        answer: Future[Answer] = Future()
        self._enqueue(self._quick, partial(self._begin, name, scope, ask, answer))
        return answer

    def _enqueue(self, threads: ThreadPoolExecutor, work: Callable[[], None]) -> None:
        def run() -> None:
            with self._lock:
                self._queued[threads] -= 1
            work()

        with self._lock:
            if self._queued[threads] >= (limit := self._service.runtime.config.max_queued_slices):
                raise TooBusy(
                    f"{limit:,} slices are waiting, the limit that CUBEMILL_MAX_QUEUED_SLICES sets. "
                    "Try again."
                )
            self._queued[threads] += 1
        threads.submit(run)

    def _begin(self, name: str, scope: Scope | None, ask: _Ask, answer: Future[Answer]) -> None:
        if answer.cancelled():
            return
        try:
            if scope:
                scope.check_cube(name)
            with self._service.runtime.catalog.read() as session:
                cube, is_fresh, _ = cubes.status(session, name)
                version = _Version(cube, results.current_manifest(session, cube), cube.version_job_id or "")
            query = version.manifest.query
            asked = ask(query, version.job_id, scope.conditions(name, as_cube(query)) if scope else {})
        except Exception as error:
            if answer.set_running_or_notify_cancel():
                answer.set_exception(error)
            return

        def deliver(rows: Future[pa.Table]) -> None:
            if not answer.set_running_or_notify_cancel():
                return
            try:
                answer.set_result(Answer(asked.page(rows.result()), cube.version, is_fresh))
            except Exception as error:
                answer.set_exception(error)

        with self._lock:
            is_first = asked.digest not in self._in_flight
            rows = self._in_flight.setdefault(asked.digest, _Flight())
            rows.answers.append(answer)
        rows.add_done_callback(deliver)
        if is_first and asked.is_slow:
            try:
                self._enqueue(self._slow, partial(self._compute, asked, version, may_wait=True))
            except TooBusy as error:
                self._land(asked).set_exception(error)
        elif is_first:
            self._compute(asked, version, may_wait=False)

    def _compute(self, asked: PagedAnswer, version: _Version, *, may_wait: bool) -> None:
        started, flight = time.perf_counter(), self._in_flight[asked.digest]
        version = replace(version, check_cancelled=flight.check_cancelled)
        try:
            try:
                flight.check_cancelled()
                with self._service.read_leases.hold(version.job_id):
                    rows = self._read(asked, version, may_wait)
            except _NeedsJob:
                self._enqueue(self._waiting, partial(self._compute, asked, version, may_wait=True))
                return
        except _Abandoned:
            with self._lock:
                if flight.is_abandoned():
                    del self._in_flight[asked.digest]
                    return
            # Another request joined it as it was stopping.
            self._compute(asked, version, may_wait=may_wait)
        except Exception as error:
            self._land(asked).set_exception(error)
        else:
            self._service.query_log.note_read(
                version.cube.name,
                as_cube(version.manifest.query),
                scan_within(asked.scope, asked.scan),
                route_of(rows),
                time.perf_counter() - started,
                has_time_measures=asked.has_time_measures,
            )
            self._land(asked).set_result(rows)

    def _land(self, asked: PagedAnswer) -> Future[pa.Table]:
        with self._lock:
            return self._in_flight.pop(asked.digest)

    def _read(self, asked: PagedAnswer, version: _Version, may_wait: bool) -> pa.Table:
        service = self._service
        reader = CubeReader(
            as_cube(version.manifest.query),
            version.manifest,
            service.files,
            partial(_run_on_rows, service, version) if may_wait else _decline,
            partial(_run_on_index, service, version) if may_wait else _decline,
            service.runtime.config.slice_memory,
            most_cells=service.runtime.config.max_slice_cells,
            trusts_files=version.cube.damage is None,
            check_cancelled=version.check_cancelled,
        )
        try:
            return asked.all_rows(reader)
        except (DamagedObject, MissingObject) as error:
            if error.key not in version.manifest.files:
                raise
            cube_jobs.report_damage(service.runtime, version.cube.id, error.key, error)
        except _DamageInJob:
            pass
        return asked.all_rows(replace(reader, trusts_files=False))


def first_and_last_day(
    service: Service, cube: CubeRow, manifest: Manifest, scope: Mapping[int, Condition]
) -> tuple[date, date] | None:
    """Of the rows of a cube with `time`. None if it has none, or if it would take a job to tell."""
    reader = CubeReader(
        as_cube(manifest.query),
        manifest,
        service.files,
        _decline,
        trusts_files=cube.damage is None,
        scope=scope,
    )
    try:
        days, _ = reader.days_with_rows()
    except (_NeedsJob, DamagedObject, MissingObject, StoreUnavailable):
        return None
    return (date_of(int(days[0])), date_of(int(days[-1]))) if len(days) else None


def jobs_for_slices(
    service: Service,
    cube_id: str,
    manifest_id: str | None,
    manifest: Manifest,
    check_cancelled: Callable[[], None],
) -> tuple[Callable[[Query], pa.Table], Callable[[Query, CubeScan], pa.Table]]:
    """A `CubeReader`'s `run_on_rows` and `run_on_index`.

    Each blocks until its job has ended, and cancels the job if `check_cancelled` raises.
    """
    version = _Version(CubeRow(id=cube_id, manifest_id=manifest_id), manifest, "", check_cancelled)
    return partial(_run_on_rows, service, version), partial(_run_on_index, service, version)


class _DamageInJob(Exception):
    """A job that scanned the index found one of its files damaged, and has reported that."""


def _decline(*_: object) -> pa.Table:
    raise _NeedsJob


def _run_on_rows(service: Service, version: _Version, query: Query) -> pa.Table:
    with service.runtime.catalog.read() as session:
        tables, resources = tables_as_of(session, version.manifest), service.runtime.resources(session)
    return _rows_of(
        service, _run(service, version, plan_query(query, tables, Options(), resources, cube=False))
    )


def _run_on_index(service: Service, version: _Version, query: Query, scan: CubeScan) -> pa.Table:
    with service.runtime.catalog.read() as session:
        resources = service.runtime.resources(session)
    job = _run(service, version, plan_index_scan(version.manifest, query, scan, resources))
    if results.found_damage(job, version.manifest):
        raise _DamageInJob
    return _rows_of(service, job)


def _run(service: Service, version: _Version, plan: Plan) -> JobRow:
    """Start a job, and block until it has ended or the service is stopping."""
    with service.runtime.change() as change:
        admission.admit_job(change)
        cube = version.cube
        job_id = maintenance.start_serving(
            change, cube.id, cube.manifest_id, version.manifest, Purpose.SLICE, plan
        ).id
    news = threading.Event()
    with service.watchers.watch(job_id, news.set):
        while not service.has_ended(job_id) and not service.stopping.is_set():
            try:
                version.check_cancelled()
            except Exception:
                submit.cancel(service.runtime, job_id)
                raise
            news.wait(RECHECK_SECONDS)
            news.clear()
    with service.runtime.catalog.read() as session:
        return jobs.get(session, job_id)


def _rows_of(service: Service, job: JobRow) -> pa.Table:
    if job.state == ExecutionState.FAILED:
        raise JobFailed(f"The slice needed job {job.id}, which failed. {job.error}")
    rows = results.job_result(service, job.id).result.rows
    if rows.count > (limit := service.runtime.config.max_slice_cells):
        raise TooManyCells(rows.count, limit)
    with service.read_leases.hold(job.id):
        return result_table(rows, service.runtime.store)
