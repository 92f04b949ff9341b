"""Build the kpi cube on `clicks`, and measure what it costs in time and on disk."""

import math
import os
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bench.calls import checked, fresh_cube, load, slice_cube
from bench.deployments import Deployed, Deployment, deploy, embedded, embedded_from
from bench.figures import Figure
from bench.method import Method
from bench.timing import MemoryWatch, Unfinished
from bench.workloads import QUERIES

SQL = (QUERIES / "kpi.sql").read_text()
# The collector clears a job's shuffle files about a second after the job ends.
_QUIET_SECONDS = 4


@dataclass(frozen=True)
class BuiltCube:
    service: Deployed
    load_seconds: float
    build_seconds: float
    peak_memory: int

    def countries(self) -> list[str]:
        rows = slice_cube(self.service.client, "kpi", {"by": ["country"], "measures": ["events"]})["rows"]
        return sorted(country for country, _ in rows if country is not None)


@contextmanager
def built_cube(
    method: Method, deployment: Deployment = embedded, other_sources: Sequence[Path] = ()
) -> Iterator[BuiltCube]:
    tables = method.tables(["clicks"])
    with deploy(method, [*tables.values(), *other_sources], deployment) as service:
        with MemoryWatch(service.wait_until_idle()) as memory:
            start = time.perf_counter()
            load(service.client, tables)
            loaded = time.perf_counter()
            checked(service.client.put("/v1/cubes/kpi", json={"sql": SQL}))
            fresh_cube(service.client, "kpi", method.time_limit)
            end = time.perf_counter()
        yield BuiltCube(service, loaded - start, end - loaded, memory.peak)


def build_costs(method: Method) -> list[Figure]:
    """With a baseline, the two servers take turns."""
    ours, baseline = [], []
    for repeat in range(method.repeats):
        with built_cube(method) as cube:
            ours.append(cube)
            if repeat == 0:
                size = home_size(cube.service.home, method)
        if method.baseline:
            with built_cube(method, embedded_from(method.baseline)) as cube:
                baseline.append(cube.build_seconds)
    seconds = statistics.median(cube.build_seconds for cube in ours)
    figures = [
        Figure("kpi, load of clicks", statistics.median(cube.load_seconds for cube in ours), "s"),
        Figure("kpi, build", seconds, "s"),
        Figure("kpi, all processes", max(cube.peak_memory for cube in ours) / 1e9, "GB"),
        *size,
    ]
    if baseline:
        before = statistics.median(baseline)
        figures.append(Figure("kpi, the baseline's build", before, "s"))
        figures.append(Figure("kpi, build over the baseline's", seconds / before, "×", at_most=1))
    return figures


def settled_bytes(home: Path, method: Method, quiet_seconds: float = _QUIET_SECONDS) -> int:
    """Every file in the home, once its size has stopped changing, which is when the collector is done."""
    deadline = time.monotonic() + method.time_limit
    size, since = bytes_under(home), time.monotonic()
    while time.monotonic() - since < quiet_seconds:
        if time.monotonic() > deadline:
            raise Unfinished(f"the home's size was still changing after {method.time_limit:g} s")
        time.sleep(quiet_seconds / 10)
        # Heartbeats go on adding a few pages to the catalog's log.
        if not math.isclose(now := bytes_under(home), size, abs_tol=1e6):
            size, since = now, time.monotonic()
    return size


def home_size(home: Path, method: Method, quiet_seconds: float = _QUIET_SECONDS) -> list[Figure]:
    size = settled_bytes(home, method, quiet_seconds)
    source = method.dataset.path("clicks").stat().st_size
    return [
        Figure("kpi, the whole home", size / 1e9, "GB"),
        Figure(
            f"kpi, the home over the source's {source / 1e6:.0f} MB",
            size / source,
            "×",
            at_most=2.5,
            goal=1.5,
        ),
    ]


def bytes_under(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total
