"""What each way of joining costs, in nanoseconds of one core. The constants are rough; only ratios matter."""

import math
from collections.abc import Collection, Mapping

from cubemill.engine.plan.options import Resources
from cubemill.engine.planner.estimation.join_graph import JoinGraph, Size

READ_VALUE = 4
BUILD_ROW = 40
PROBE_ROW = 15
OWN_BUILD_ROW = 6
OWN_PROBE_ROW = 4
OWN_VALUE = 3
SHUFFLE_ROW = 12
SHUFFLE_BYTE = 1.0
SHUFFLE_CELL = 25
FETCH_BYTE = 0.2
STORE_VALUE = 6
SQL_VALUE = 15
MESH_ROW = 20
MESH_PAIR = 5
STAGE = 2e7
MORSEL = 4e6


def read(size: Size) -> float:
    return size.stored * size.columns * READ_VALUE


def shuffle(size: Size) -> float:
    return size.rows * SHUFFLE_ROW + size.bytes * SHUFFLE_BYTE


def hash_join(
    graph: JoinGraph, copies: Mapping[str, float], partitioned: Collection[str], tasks: int, morsels: int
) -> float:
    """A partitioned input's rows are each read `copies` times. DuckDB rehashes the others in each morsel."""
    again = tasks if graph.own_hash_join else morsels
    met = {
        name: size.rows * (copies.get(name, 1) if name in partitioned else again)
        for name, size in graph.sizes.items()
    }
    probe = max(partitioned, key=met.__getitem__)
    reading = sum(read(size) * (1 if name in partitioned else tasks) for name, size in graph.sizes.items())
    built = sum(met.values()) - met[probe]
    if graph.own_hash_join:
        return reading + built * OWN_BUILD_ROW + (met[probe] + graph.rows * (len(met) - 1)) * OWN_PROBE_ROW
    return reading + built * BUILD_ROW + met[probe] * PROBE_ROW + morsels * MORSEL


def mesh_join(graph: JoinGraph) -> float:
    return sum(read(size) + size.rows * MESH_ROW for size in graph.sizes.values()) + graph.rows * MESH_PAIR


def grid(graph: JoinGraph, copies: Mapping[str, float]) -> float:
    """Writing the inputs in `copies` once, and fetching each of their rows that many times."""
    sizes = graph.sizes
    return STAGE + sum(
        shuffle(sizes[name]) + sizes[name].bytes * FETCH_BYTE * each for name, each in copies.items()
    )


def broadcast_fits(graph: JoinGraph, partitioned: Collection[str], resources: Resources) -> bool:
    return (
        sum(size.bytes for name, size in graph.sizes.items() if name not in partitioned)
        <= resources.sql_memory / 4
    )


def split_morsels(driver: Size, tasks: int, resources: Resources) -> int:
    return max(tasks, math.ceil(driver.rows / resources.morsel_rows(driver.columns)))
