"""What each way of joining costs, in nanoseconds of one core. The constants are rough; only ratios matter."""

import math
from collections.abc import Collection, Mapping

from cubemill.engine.plan.options import Resources
from cubemill.engine.planner.estimation.join_graph import JoinGraph, Size

READ_VALUE = 4
BUILD_ROW = 40
PROBE_ROW = 15
INDEX_ROW = 6
INDEX_PROBE = 4
INDEX_VALUE = 3
SHUFFLE_ROW = 12
SHUFFLE_BYTE = 1.0
SHUFFLE_CELL = 25
FETCH_BYTE = 0.2
STORE_VALUE = 6
SQL_VALUE = 15
MESH_ROW = 20
MESH_PAIR = 5
STAGE = 2e7
ROUND = 4e6


def read(size: Size) -> float:
    return size.stored * size.columns * READ_VALUE


def shuffle(size: Size) -> float:
    return size.rows * SHUFFLE_ROW + size.bytes * SHUFFLE_BYTE


def hash_join(
    graph: JoinGraph, copies: Mapping[str, float], cut: Collection[str], tasks: int, rounds: int
) -> float:
    """A cut input's rows are each met in `copies` rounds. DuckDB indexes the others anew in each round."""
    again = tasks if graph.indexed else rounds
    met = {
        name: size.rows * (copies.get(name, 1) if name in cut else again)
        for name, size in graph.sizes.items()
    }
    probe = max(cut, key=met.__getitem__)
    reading = sum(read(size) * (1 if name in cut else tasks) for name, size in graph.sizes.items())
    built = sum(met.values()) - met[probe]
    if graph.indexed:
        return reading + built * INDEX_ROW + (met[probe] + graph.rows * (len(met) - 1)) * INDEX_PROBE
    return reading + built * BUILD_ROW + met[probe] * PROBE_ROW + rounds * ROUND


def mesh_join(graph: JoinGraph) -> float:
    return sum(read(size) + size.rows * MESH_ROW for size in graph.sizes.values()) + graph.rows * MESH_PAIR


def grid(graph: JoinGraph, copies: Mapping[str, float]) -> float:
    """Writing the inputs in `copies` once, and fetching each of their rows that many times."""
    sizes = graph.sizes
    return STAGE + sum(
        shuffle(sizes[name]) + sizes[name].bytes * FETCH_BYTE * each for name, each in copies.items()
    )


def broadcast_fits(graph: JoinGraph, cut: Collection[str], resources: Resources) -> bool:
    return (
        sum(size.bytes for name, size in graph.sizes.items() if name not in cut) <= resources.sql_memory / 4
    )


def split_rounds(driver: Size, tasks: int, resources: Resources) -> int:
    return max(tasks, math.ceil(driver.rows / resources.round_rows(driver.columns)))
