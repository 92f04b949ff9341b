"""Choose the grid of a one-phase join: the share, or number of partitions, of each join key."""

import math
from collections.abc import Iterator, Sequence

from cubemill.engine.plan.options import Resources
from cubemill.engine.planner.estimation.join_graph import JoinGraph

Shares = tuple[int, ...]

MOST_POINTS = 4096
_BEAM = 16
_POINTS_PER_TASK = 4


def choose_shares(graph: JoinGraph, tasks: int, resources: Resources) -> Shares:
    """The shares that fetch the fewest bytes, on the smallest grid whose points fit in memory."""
    points = max(tasks, 2)
    while True:
        shares = _least_fetched(graph, points)
        copies = copies_of(graph, shares)
        at_a_point = sum(
            size.bytes * copies[name] / points for name, size in graph.sizes.items() if name in copies
        )
        if points * 2 > MOST_POINTS:
            return shares
        if len(copies) == len(graph.sizes) and set(copies.values()) == {1}:
            # Nothing is copied, so more points are free, and keep morsels small and tasks even.
            rows = sum(size.rows for size in graph.sizes.values())
            enough = rows / points <= 2 * resources.chunk_rows and points >= _POINTS_PER_TASK * tasks
        else:
            enough = True
        if enough and at_a_point <= resources.buffer_bytes:
            return shares
        points *= 2


def copies_of(graph: JoinGraph, shares: Shares) -> dict[str, int]:
    """For each partitioned input, how many points read each of its rows. The rest are broadcast."""
    own = {name: math.prod(_on_axes(graph, shares, name)) for name in graph.sizes}
    return {name: math.prod(shares) // buckets for name, buckets in own.items() if buckets > 1}


def _least_fetched(graph: JoinGraph, points: int) -> Shares:
    """Hand out the prime factors of `points` one by one, keeping the best few ways so far."""

    def fetched(shares: Shares) -> float:
        return sum(
            size.bytes / math.prod(_on_axes(graph, shares, name)) for name, size in graph.sizes.items()
        )

    axes = [index for index, key in enumerate(graph.keys) if len(key) > 1]
    ways: Sequence[Shares] = [(1,) * len(graph.keys)]
    for factor in _prime_factors(points):
        grown = {(*way[:axis], way[axis] * factor, *way[axis + 1 :]) for way in ways for axis in axes}
        ways = sorted(grown, key=lambda way: (fetched(way), way))[:_BEAM]
    return ways[0]


def _on_axes(graph: JoinGraph, shares: Shares, name: str) -> Iterator[int]:
    return (share for key, share in zip(graph.keys, shares, strict=True) if name in key)


def _prime_factors(number: int) -> list[int]:
    factors, trial = [], 2
    while number > 1:
        if number % trial:
            trial += 1
        else:
            factors.append(trial)
            number //= trial
    return factors[::-1]
