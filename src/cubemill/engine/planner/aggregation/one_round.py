"""Plan a ROLLUP in one round, by the hybrid in-reducer grouping (HII) of the self-balanced ROLLUP paper.

The scan sends each row twice, so no reducer waits for another. For ROLLUP (year, month, day) at pivot 2:

    by (year, month)          (year, month, day), (year, month)
    to one bucket, combined   (year), ()

The chained form sends each row once, and makes the coarse cuboids from partial cells in a second round.
"""

from collections.abc import Sequence
from itertools import pairwise

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.planner.aggregation.partitioning import LatticePartitioner
from cubemill.engine.query.model import Cuboid

_ROUND_SECONDS = 0.02
"""The wait between one stage's end and the next one's."""
_COMBINE_SECONDS = 6e-9
"""To add one row to a table of cells that stays in cache."""


def check_one_round(builder: PipelineBuilder) -> None:
    """Refuse a request for one round that cannot be met."""
    if builder.options.rollup != "one_round":
        return
    if builder.options.phases is not None:
        raise InvalidRequest("`options.rollup` is `one_round`, so `options.phases` cannot be set too.")
    if not _is_chain(builder.cuboids):
        raise InvalidRequest(
            "`options.rollup` is `one_round`, which needs grouping sets that each contain the next, "
            "as those of a ROLLUP do."
        )


def choose_one_round(
    partitioner: LatticePartitioner, cuboids: Sequence[Cuboid], key: Sequence[int], *, has_hot_keys: bool
) -> bool:
    """Whether the scan should feed the cuboids that lack some of `key` too. The plan gets the reason."""
    builder, coarse = partitioner.builder, _coarse(cuboids, key)
    if not coarse or not _is_chain(cuboids):
        return False
    rows, resources = partitioner.estimates.rows, builder.resources
    if builder.options.rollup is not None:
        chosen, reason = builder.options.rollup == "one_round", "the request says so"
    elif has_hot_keys:
        chosen, reason = False, "the cells of hot keys must be merged in a later round anyway"
    elif partitioner.estimates.space(partitioner.fields(coarse)) > resources.chunk_rows // 8:
        chosen, reason = False, "the coarse levels have too many cells to combine cheaply in the scan"
    else:
        seconds = rows * _COMBINE_SECONDS / min(builder.tasks(rows), resources.workers)
        chosen = seconds < _ROUND_SECONDS
        reason = f"sending each row twice takes about {seconds:.2g} s, and another round {_ROUND_SECONDS} s"
    levels = builder.names(partitioner.fields(coarse))
    source = "one round (HII): the scan" if chosen else "chained: the first reducers"
    builder.decide("Rollup", f"{source} will send partial cells for {levels} and above", reason)
    return chosen


def add_one_round(
    partitioner: LatticePartitioner, cuboids: Sequence[Cuboid], key: Sequence[int]
) -> tuple[int, int]:
    """Add operators for the cuboids that keep `key` and for coarser ones. Returns their positions."""
    coarse = _coarse(cuboids, key)
    fine = partitioner.add([cuboid for cuboid in cuboids if cuboid not in coarse], key, first=True)
    # Every coarse cuboid keeps the coarsest one's dimensions, so partitioning by those completes them all.
    return fine, partitioner.add(coarse, min(coarse, key=len), first=False)


def _coarse(cuboids: Sequence[Cuboid], key: Sequence[int]) -> list[Cuboid]:
    return [cuboid for cuboid in cuboids if not set(key).issubset(cuboid)]


def _is_chain(cuboids: Sequence[Cuboid]) -> bool:
    return all(set(coarser) <= set(finer) for coarser, finer in pairwise(sorted(cuboids, key=len)))
