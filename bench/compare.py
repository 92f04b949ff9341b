"""Run one workload on Cubemill and on its peers, one at a time, and check every result."""

import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import httpx
import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.dialects import statements
from bench.limit import Limit, measure_limit
from bench.ours import OurTiming, time_cubemill
from bench.peers import time_queries
from bench.tables import Dataset
from bench.timing import Timing, Unfinished
from bench.workloads import Peer, Variant, Workload

T = TypeVar("T")


@dataclass(frozen=True)
class Method:
    dataset: Dataset
    repeats: int
    time_limit: float

    def tables(self, names: Sequence[str]) -> dict[str, Path]:
        return {name.partition("-")[0]: self.dataset.path(name) for name in names}

    def scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="results-", dir=self.dataset.root)


@dataclass(frozen=True)
class Comparison:
    workload: Workload
    rows: int
    ours: dict[str, OurTiming | Unfinished]
    """By label, in the order of the workload's variants."""
    peers: dict[str, Timing | Unfinished]
    checked_against: str | None
    """The peer, or failing that the first run of ours, that every other result was compared with."""
    disagreements: dict[str, str]
    limit: Limit | None = None

    @property
    def rival(self) -> tuple[str, Timing] | None:
        """The peer that ratios refer to."""
        finished = [(name, timing) for name, timing in self.peers.items() if isinstance(timing, Timing)]
        finished = [pair for pair in finished if self.workload.rival in (None, pair[0])]
        return min(finished, key=lambda pair: pair[1].seconds, default=None)


def compare(workload: Workload, peers: Sequence[Peer], method: Method) -> Comparison:
    tables, limits = method.tables(workload.tables), (method.repeats, method.time_limit)
    ours: dict[str, OurTiming | Unfinished] = {}
    theirs: dict[str, Timing | Unfinished] = {}
    with method.scratch() as scratch:
        for number, variant in enumerate(workload.variants):
            name, result = " ".join([workload.name, *variant.words]), Path(scratch, f"{number}.parquet")
            ours[name] = attempt(name, partial(time_cubemill, workload, variant, tables, result, *limits))
        for peer in peers:
            run = partial(
                time_queries, peer, statements(workload, peer), tables, Path(scratch, peer), *limits
            )
            theirs[peer] = attempt(f"{workload.name} on {peer}", run)
        reference, disagreements = check({**theirs, **ours})
        cells = next((timing.result for timing in ours.values() if isinstance(timing, Timing)), None)
        limit = measure_limit(workload, tables, cells, method.repeats) if cells else None
    rows = pq.read_metadata(tables[workload.tables[0]]).num_rows
    return Comparison(workload, rows, ours, theirs, reference, disagreements, limit)


def time_agreeing(runs: Mapping[str, tuple[Workload, Variant]], method: Method) -> dict[str, OurTiming]:
    """Time Cubemill on several requests that must give the same result."""
    timings: dict[str, OurTiming] = {}
    limits = (method.repeats, method.time_limit)
    with method.scratch() as scratch:
        for name, (workload, variant) in runs.items():
            tables, result = method.tables(workload.tables), Path(scratch, f"{len(timings)}.parquet")
            timings[name] = time_cubemill(workload, variant, tables, result, *limits)
        reference, differences = check(timings)
    if differences:
        raise Unfinished(f"results differ from {reference!r}: {differences}")
    return timings


def check(timings: Mapping[str, Timing | Unfinished]) -> tuple[str | None, dict[str, str]]:
    """Compare each result with the first. Return its name, if there were two or more, and the differences."""
    results = {name: timing.result for name, timing in timings.items() if isinstance(timing, Timing)}
    if len(results) < 2:
        return None, {}
    reference, *others = results
    found = {name: disagreement(results[name], results[reference]) for name in others}
    return reference, {name: difference for name, difference in found.items() if difference}


def attempt(name: str, measure: Callable[[], T]) -> T | Unfinished:
    print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
    try:
        outcome = measure()
    except (Unfinished, httpx.TransportError) as error:
        print(error, file=sys.stderr)
        return error if isinstance(error, Unfinished) else Unfinished(repr(error))
    runs = outcome.runs if isinstance(outcome, Timing) else ()
    print(", ".join(f"{seconds:.2f} s" for seconds in runs) or "done", file=sys.stderr)
    return outcome
