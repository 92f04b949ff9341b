"""Prometheus metrics: this process's requests, and the whole service's jobs as the catalog has them."""

import time
from collections.abc import Iterator, Mapping
from http import HTTPMethod

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cubemill.app.views.syncs import sync_status
from cubemill.catalog import cubes, jobs, late_tables, stalled_workers, syncs, tasks, workers
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import ACTIVE, ExecutionState
from cubemill.runtime import disks
from cubemill.runtime.connections import Runtime
from cubemill.service.service import Service
from cubemill.service.tables.lateness import deadline

router = APIRouter(tags=["operations"])

_JOB_STATES = (*ACTIVE, ExecutionState.SUCCEEDED, ExecutionState.FAILED, ExecutionState.CANCELLED)
_ATTEMPT_STATES = (*_JOB_STATES[1:], ExecutionState.LOST, ExecutionState.SUPERSEDED)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_LATEST)


def new_registry(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_CatalogGauges(service.runtime))
    registry.register(_ServerGauges(service))
    ProcessCollector(registry=registry)
    return registry


class TimeRequests:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._seconds = Histogram(
            "cubemill_request_seconds",
            "Time from a request to the start of its reply.",
            ["method", "route", "status"],
            registry=registry,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def observe(message: Message) -> None:
            if message["type"] == "http.response.start":
                # Labels come from fixed sets, so that no client can make the metrics grow.
                method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
                route = getattr(scope.get("route"), "name", "none")
                self._seconds.labels(method, route, message["status"]).observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, observe)


class _ServerGauges(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[GaugeMetricFamily]:
        is_full = disks.is_full(disks.free_bytes(self._service.runtime))
        yield GaugeMetricFamily("cubemill_disk_full", "1 if a disk of this server is full.", int(is_full))
        failing = self._service.failing_loops
        yield _by_name("cubemill_loop_failing", "1 if this server's loop failed last time.", "loop", failing)


class _CatalogGauges(Collector):
    def __init__(self, runtime: Runtime) -> None:
        self._catalog, self._lease = runtime.catalog, runtime.config.lease

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            gauges = list(self._read())
        except CatalogUnavailable:
            gauges = []
        yield GaugeMetricFamily("cubemill_catalog_up", "Whether the catalog answers.", int(bool(gauges)))
        yield from gauges

    def _read(self) -> Iterator[GaugeMetricFamily]:
        with self._catalog.read() as session:
            by_state, live = jobs.count_by_state(session), workers.live(session)
            attempts, waiting = tasks.count_attempts_by_state(session), tasks.count_available(session)
            stalled = stalled_workers.among(session, live, self._lease)
            statuses = cubes.everything(session)
            deadlines = {each.name: deadline(session, each) for each in late_tables.with_intervals(session)}
            followed = {each.name: sync_status(session, each) for each, _ in syncs.followed(session)}
        stale = {each.cube.name: not each.is_fresh for each in statuses}
        failed = {each.cube.name: not each.is_fresh and bool(each.cube.error) for each in statuses}
        late = {name: each.has_passed for name, each in deadlines.items() if each}
        by_state[ExecutionState.QUEUED] = by_state.get(ExecutionState.QUEUED, 0) + by_state.get(
            ExecutionState.PENDING, 0
        )
        yield _by_state("cubemill_jobs", "Jobs in the history.", by_state, _JOB_STATES)
        yield _by_state("cubemill_attempts", "Attempts in the history.", attempts, _ATTEMPT_STATES)
        yield GaugeMetricFamily("cubemill_tasks_waiting", "Tasks that only lack a free worker.", waiting)
        yield GaugeMetricFamily("cubemill_cubes_stale", "Cubes that are not fresh.", sum(stale.values()))
        yield _by_name("cubemill_cube_stale", "1 if the cube is not fresh.", "cube", stale)
        yield _by_name("cubemill_cube_failed", "1 if its last job left no version.", "cube", failed)
        yield _by_name("cubemill_table_late", "1 if no batch has come within `expect.every`.", "table", late)
        failing = {name: bool(each.error) for name, each in followed.items() if each}
        yield _by_name("cubemill_sync_failing", "1 if the table's last sync failed.", "table", failing)
        lags = {
            name: lag for name, each in followed.items() if each and (lag := each.lag_seconds) is not None
        }
        yield _by_name("cubemill_sync_lag_seconds", "Since the table last matched its source.", "table", lags)
        yield GaugeMetricFamily("cubemill_workers", "Workers that have reported in.", len(live))
        slots = sum(worker.concurrency for worker in live)
        yield GaugeMetricFamily("cubemill_worker_slots", "Tasks that can run at once.", slots)
        yield GaugeMetricFamily("cubemill_workers_stalled", "Workers that leave tasks waiting.", len(stalled))
        full = sum(disks.is_full(worker.free_bytes) for worker in live)
        yield GaugeMetricFamily("cubemill_workers_disk_full", "Workers with a full disk.", full)


def _by_name(name: str, text: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(name, text, labels=[label])
    for labelled, value in values.items():
        gauge.add_metric([labelled], float(value))
    return gauge


def _by_state(
    name: str, text: str, counts: dict[ExecutionState, int], states: tuple[ExecutionState, ...]
) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(name, text, labels=["state"])
    for state in states:
        gauge.add_metric([state.value], counts.get(state, 0))
    return gauge
