"""Time slices of the kpi cube over HTTP, beside DuckDB on a table that it has already loaded.

Each slice is asked once, with a filter of its own, so no cache of results can answer it. DuckDB runs after
the server has stopped, and every answer is compared with its answer.
"""

import statistics
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from bench.calls import slice_cube
from bench.figures import Figure
from bench.kpi import built_cube
from bench.method import Method
from bench.slice_shapes import SHAPES, LoadedPeer, Shape, Slice, difference, loaded_peer, random_slices
from bench.timing import MemoryWatch, Unfinished

SLICES_A_REPEAT = 5
# The half-year shape has only 31 ranges.
_MOST_SLICES = 30
# Growth under this is the allocator's noise, and a ratio to it would mean nothing.
_LEAST_GROWTH = 20 * 10**6


@dataclass(frozen=True)
class Sample:
    """One slice, on both engines."""

    shape: Shape
    seconds: float
    peer_seconds: float
    rows_selected: int
    answered_from: str


@dataclass(frozen=True)
class SliceRun:
    samples: Sequence[Sample]
    memory_growth: int
    """How far the server's processes grew while they answered, from a fresh start."""

    def of(self, shape: Shape) -> list[Sample]:
        return [sample for sample in self.samples if sample.shape == shape]

    def seconds(self, shape: Shape) -> float:
        return statistics.median(sample.seconds for sample in self.of(shape))

    @property
    def rows_selected(self) -> int:
        return sum(sample.rows_selected for sample in self.samples)


def kpi_slices(method: Method) -> list[Figure]:
    return speed_figures(run_slices(method))


def tenfold(method: Method) -> list[Figure]:
    """The same slices at the method's scale, and at ten times that."""
    larger = method.scaled(10)
    label = f"Slices at scale {larger.dataset.scale:g} over scale {method.dataset.scale:g}"
    return growth_figures(label, run_slices(method), run_slices(larger))


def run_slices(method: Method) -> SliceRun:
    count = len(SHAPES) * min(SLICES_A_REPEAT * method.repeats, _MOST_SLICES)
    with built_cube(method) as cube:
        service, replies = cube.service, []
        slices = list(islice(random_slices(cube.countries(), method.dataset.seed), count))
        # What the load and the build left on the heaps would hide what slices take.
        service.cluster.api.restart()
        processes = service.wait_until_idle()
        at_rest = sum(process.memory_info().rss for process in processes)
        with MemoryWatch(processes) as memory:
            for asked in slices:
                start = time.perf_counter()
                reply = slice_cube(service.client, "kpi", asked.request)
                replies.append((asked, reply, time.perf_counter() - start))
    with loaded_peer(method) as peer:
        return SliceRun([checked_sample(peer, *each) for each in replies], memory.peak - at_rest)


def checked_sample(peer: LoadedPeer, asked: Slice, reply: Any, seconds: float) -> Sample:
    expected, peer_seconds = peer.answer(asked)
    if found := difference(asked, reply["rows"], expected):
        raise Unfinished(f"the slice {asked.request} differs from DuckDB's: {found}")
    return Sample(asked.shape, seconds, peer_seconds, peer.rows_selected(asked), reply["answered_from"])


def speed_figures(run: SliceRun) -> list[Figure]:
    figures, ratios = [], []
    for shape in SHAPES:
        samples, name = run.of(shape), f"Slice {shape.name}"
        ours, theirs = run.seconds(shape), statistics.median(sample.peer_seconds for sample in samples)
        routes = Counter(sample.answered_from for sample in samples)
        answered = " and ".join(f"{count} from {route}" for route, count in routes.most_common())
        ratios.append(theirs / ours)
        figures += [
            Figure(f"{name}, median of {answered}", 1000 * ours, "ms"),
            Figure(f"{name}, first after a restart", 1000 * samples[0].seconds, "ms"),
            Figure(f"{name}, DuckDB's median", 1000 * theirs, "ms"),
            Figure(f"{name}, DuckDB's time over ours", ratios[-1], "×", at_least=4, goal=20),
        ]
    mean = statistics.geometric_mean(ratios)
    return [*figures, Figure("Slices, geometric mean of the ratios", mean, "×", at_least=10, goal=50)]


def growth_figures(label: str, small: SliceRun, large: SliceRun) -> list[Figure]:
    """Neither time nor memory may grow faster than the rows selected."""
    rows = round(large.rows_selected / small.rows_selected, 2)
    ratios = {f"time of {shape.name}": large.seconds(shape) / small.seconds(shape) for shape in SHAPES}
    ratios["growth in memory"] = large.memory_growth / max(small.memory_growth, _LEAST_GROWTH)
    return [
        Figure(f"{label}, rows selected", rows, "×"),
        *(
            Figure(f"{label}, {what}", ratio, "×", at_most=rows, at_any_scale=True)
            for what, ratio in ratios.items()
        ),
        Figure(f"{label}, growth in memory at the smaller", small.memory_growth / 1e9, "GB"),
        Figure(f"{label}, growth in memory at the larger", large.memory_growth / 1e9, "GB"),
    ]
