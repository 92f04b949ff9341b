"""Run one workload on Cubemill and on its peers, one at a time, and check every result."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import httpx
import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.deployments import Deployment, embedded
from bench.dialects import statements
from bench.io_cost import IoCost, measure_io_cost
from bench.method import Method
from bench.ours import OurTiming, time_cubemill
from bench.peers import time_queries
from bench.saved_peers import SavedPeer
from bench.timing import Timing, Unfinished
from bench.workloads import Peer, Variant, Workload

T = TypeVar("T")


@dataclass(frozen=True)
class Contender:
    """One way to have Cubemill compute a result."""

    workload: Workload
    variant: Variant = field(default_factory=Variant)
    deployment: Deployment = embedded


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
    io_cost: IoCost | None = None

    @property
    def first(self) -> OurTiming | Unfinished:
        """The variant that the workload's bounds apply to."""
        return next(iter(self.ours.values()))

    def ratio(self, ours: Timing | Unfinished) -> float | None:
        return self.rival[1].seconds / ours.seconds if self.rival and isinstance(ours, Timing) else None

    @property
    def rival(self) -> tuple[str, Timing] | None:
        """The peer that ratios refer to: the floor's, or else the fastest that finished."""
        finished = {name: timing for name, timing in self.peers.items() if isinstance(timing, Timing)}
        preferred = None if self.workload.against_fastest else self.workload.floor_peer
        ranked = sorted(finished, key=lambda name: (name != preferred, finished[name].seconds))
        return (ranked[0], finished[ranked[0]]) if ranked else None

    @property
    def floor(self) -> float | None:
        """None without a time from the peer that it refers to."""
        peer = self.workload.floor_peer
        return self.workload.floor if peer and isinstance(self.peers.get(peer), Timing) else None


def compare(workload: Workload, peers: Sequence[Peer], method: Method) -> Comparison:
    tables, limits = method.tables(workload.tables), (method.repeats, method.time_limit)
    ours: dict[str, OurTiming | Unfinished] = {}
    theirs: dict[str, Timing | Unfinished] = {}
    with method.scratch() as scratch:
        for number, variant in enumerate(workload.variants):
            name, result = " ".join([workload.name, *variant.words]), scratch / f"{number}.parquet"
            ours[name] = attempt(name, partial(time_cubemill, workload, variant, method, result))
        saved = {peer: SavedPeer(workload, peer, statements(workload, peer), method) for peer in peers}
        for peer in peers:
            run = partial(time_queries, peer, statements(workload, peer), tables, scratch / peer, *limits)
            earlier = saved[peer].read() if method.reuse_peers else None
            run = partial(run, loaded=workload.loads_first(peer))
            theirs[peer] = earlier or attempt(f"{workload.name} on {peer}", run)
        reference, disagreements = _check({**theirs, **ours})
        if reference and not disagreements:
            for peer in peers:
                if isinstance(timing := theirs[peer], Timing):
                    saved[peer].keep_if_slow(timing)
        cells = next((timing.result for timing in ours.values() if isinstance(timing, Timing)), None)
        io_cost = measure_io_cost(workload, tables, cells, method.repeats) if cells else None
    rows = pq.read_metadata(tables[workload.tables[0]]).num_rows
    return Comparison(workload, rows, ours, theirs, reference, disagreements, io_cost)


def time_agreeing(contenders: Mapping[str, Contender], method: Method) -> dict[str, OurTiming]:
    """Time Cubemill in several ways that must give the same result."""
    timings: dict[str, OurTiming] = {}
    with method.scratch() as scratch:
        for name, each in contenders.items():
            result = scratch / f"{len(timings)}.parquet"
            timings[name] = time_cubemill(each.workload, each.variant, method, result, each.deployment)
        reference, differences = _check(timings)
    if differences:
        raise Unfinished(f"results differ from {reference!r}: {differences}")
    return timings


def _check(timings: Mapping[str, Timing | Unfinished]) -> tuple[str | None, dict[str, str]]:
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
