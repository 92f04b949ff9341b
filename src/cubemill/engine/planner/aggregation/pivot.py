"""Choose the pivot: how many dimensions the first shuffle of a lattice is partitioned by.

With too few, some keys are heavier than a reducer's share, and must be split and merged again. With too many,
few cuboids keep them all, and many partial cells go on to later stages. The tune stage's timings put both
costs in seconds.
"""

from collections.abc import Sequence

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.estimates import partition_order
from cubemill.engine.plan.operators import RollUp
from cubemill.engine.plan.pipeline import HotKeys
from cubemill.engine.plan.profile import CommonValue, Pivots
from cubemill.engine.planner.aggregation.builder import count
from cubemill.engine.planner.aggregation.one_round import add_one_round, choose_one_round
from cubemill.engine.planner.aggregation.partitioning import LatticePartitioner
from cubemill.engine.query.model import Cuboid

_STAGE_SECONDS = 0.01


def plan_by_pivot(partitioner: LatticePartitioner, cuboids: Sequence[Cuboid], sampled: Pivots | None) -> None:
    builder = partitioner.builder
    key, reason = _choose_key(partitioner, cuboids, sampled)
    completed = [cuboid for cuboid in cuboids if set(key).issubset(cuboid)]
    choice = f"{len(key)}, so partition by {builder.names(key)}" if key else "0, so one bucket"
    cells = count(sum(map(partitioner.estimates.cells, completed)))
    builder.decide(
        "Pivot",
        f"{choice}, completing {len(completed)} of {len(cuboids)} cuboids (about {cells} cells)",
        reason,
    )
    common = sampled.keys[len(key) - 1].common if sampled and 0 < len(key) <= len(sampled.keys) else ()
    # Splitting a key takes a later round to merge it.
    hot = [] if builder.options.rollup == "one_round" else _hot(partitioner, common)
    if choose_one_round(partitioner, cuboids, key, has_hot_keys=bool(hot)):
        for position in add_one_round(partitioner, cuboids, key):
            builder.scan_into(position)
            builder.common[position] = common
        return

    position = partitioner.add(cuboids, key, first=True)
    builder.common[position] = common
    roll_up = builder.operators[position]
    assert isinstance(roll_up, RollUp)
    builder.scan_into(position, "cold" if hot else "all")
    if not hot:
        return

    fields = roll_up.input.fields
    builder.hot[roll_up.class_index] = HotKeys(fields=tuple(key), hashes=tuple(each.hash for each in hot))
    by_all_fields = roll_up.input.replace(partition_by=fields, combine=True)
    split = roll_up.replace(input=by_all_fields, partial=True, threshold=None)
    builder.scan_into(builder.add(split, _hot_cells(partitioner, fields, key, hot)), "hot")
    builder.decide(
        "Hot keys",
        f"split {len(hot)} over all reducers, and merge their cells afterwards",
        f"each would overfill a bucket, and they have {sum(each.share for each in hot):.0%} of the rows",
    )


def _choose_key(
    partitioner: LatticePartitioner, cuboids: Sequence[Cuboid], sampled: Pivots | None
) -> tuple[list[int], str]:
    """The dimensions to partition by, and the reason."""
    order = list(sampled.order if sampled else partition_order(partitioner.estimates, cuboids))
    if (forced := partitioner.builder.options.pivot) is not None:
        if forced > len(order):
            raise InvalidRequest(
                f"`options.pivot` is {forced}, but there are only {len(order)} levels to partition by."
            )
        return order[:forced], "the request says so"
    key = partitioner.choose_key(cuboids, first=True)
    if not sampled or not key:
        return key, "no bucket is then expected to be too heavy"
    pivots = list(range(1, len(sampled.keys) + 1))
    if partitioner.builder.options.rollup == "one_round":
        even = [pivot for pivot in pivots if not _hot(partitioner, sampled.keys[pivot - 1].common)]
        pivots = even or pivots[-1:]
    seconds = {pivot: _seconds(partitioner, cuboids, sampled, pivot) for pivot in pivots}
    costs = ", ".join(f"{each:.2g} s at {pivot}" for pivot, each in seconds.items())
    return order[: min(seconds, key=seconds.__getitem__)], f"the work that depends on it is about {costs}"


def _hot(partitioner: LatticePartitioner, common: Sequence[CommonValue]) -> list[CommonValue]:
    builder = partitioner.builder
    if builder.options.balance == "hash":
        return []
    return [each for each in common if each.share > builder.hot_share(partitioner.estimates.rows)]


def _hot_cells(
    partitioner: LatticePartitioner, fields: Sequence[int], key: Sequence[int], hot: Sequence[CommonValue]
) -> float:
    """The estimated cells over `fields` that have a hot value of `key`."""
    space = partitioner.estimates.space(set(fields) - set(key))
    return sum(min(space, each.share * partitioner.estimates.rows) for each in hot)


def _seconds(
    partitioner: LatticePartitioner, cuboids: Sequence[Cuboid], sampled: Pivots, pivot: int
) -> float:
    """The estimated time of the work that depends on the pivot: shuffles, merges and further stages."""
    estimates, builder = partitioner.estimates, partitioner.builder
    key, fields, rows = sampled.order[:pivot], partitioner.fields(cuboids), estimates.rows
    tasks, chunk = builder.tasks(rows), builder.resources.chunk_rows
    hot = _hot(partitioner, sampled.keys[pivot - 1].common)
    hot_rows = rows * sum(each.share for each in hot)
    hot_cells = _hot_cells(partitioner, fields, key, hot)
    shuffled = rows - hot_rows + min(hot_rows, hot_cells * tasks)
    moved = sampled.shuffle.per_row(chunk) + sampled.merge.per_row(chunk)

    here, onward, stages = list(cuboids), 0.0, 1 if hot else 0
    for name in key:
        if lacking := [cuboid for cuboid in here if name not in cuboid]:
            root = partitioner.fields(lacking)
            # Each chunk gives its own partial cell for a key that it shares with others.
            onward += min(estimates.cells({*root, *key}), estimates.cells(root) * max(tasks, rows / chunk))
            if estimates.cells(root) > chunk:
                stages += 1
        here = [cuboid for cuboid in here if name in cuboid]
    merged = sum(_hot_cells(partitioner, cuboid, key, hot) for cuboid in here)
    # With fewer keys than tasks some tasks are idle, even if no key is hot.
    idle = 1 if hot else max(1, tasks / sampled.keys[pivot - 1].cardinality.distinct)
    return (
        hot_rows * sampled.merge.per_row(chunk)
        + (shuffled * idle + onward + merged) * moved
        + stages * tasks * _STAGE_SECONDS
    )
