"""Choose the pivot: how many dimensions the first shuffle of a lattice is sharded by.

Too few, and some keys are heavier than a reducer's share; those are split and merged afterwards, at a price.
Too many, and many partial cells go on to later stages. The tune stage's timings put both in seconds.
"""

from collections.abc import Sequence

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.operators import HotKeys
from cubemill.engine.plan.profile import Common, Pivots
from cubemill.engine.planner.aggregation.builder import count
from cubemill.engine.planner.aggregation.partitioning import Sharding, shard_order
from cubemill.engine.query.model import Cuboid

_STAGE_SECONDS = 0.01


def route_by_pivot(sharding: Sharding, cuboids: Sequence[Cuboid], sampled: Pivots | None) -> None:
    builder, forced = sharding.builder, sharding.builder.options.pivot
    shard, reason = sharding.shard(cuboids, first=True), "no bucket is then expected to be too heavy"
    order = list(sampled.order if sampled else shard_order(sharding.estimates, cuboids))
    if forced is not None:
        if forced > len(order):
            raise InvalidRequest(
                f"`options.pivot` is {forced}, but there are only {len(order)} levels to shard by."
            )
        shard, reason = order[:forced], "the request says so"
    elif sampled and shard:
        seconds = {
            pivot: _seconds(sharding, cuboids, sampled, pivot) for pivot in range(1, len(sampled.keys) + 1)
        }
        shard = order[: min(seconds, key=seconds.__getitem__)]
        reason = "the work that depends on it is about " + ", ".join(
            f"{each:.2g} s at {at}" for at, each in seconds.items()
        )

    index = sharding.add(cuboids, shard, first=True)
    stream = builder.streams[index]
    choice = f"{len(shard)}, so shard by {builder.names(shard)}" if shard else "0, so one bucket"
    cells = count(sum(map(sharding.estimates.cells, stream.cuboids)))
    builder.decide(
        "Pivot",
        f"{choice}, completing {len(stream.cuboids)} of {len(cuboids)} cuboids (about {cells} cells)",
        reason,
    )
    common = sampled.keys[len(shard) - 1].common if sampled and 0 < len(shard) <= len(sampled.keys) else ()
    builder.common += common
    hot = _hot(sharding, common)
    builder.feed(index, "cold" if hot else "all")
    if hot:
        builder.hot[stream.family] = HotKeys(fields=stream.shard, hashes=tuple(each.hash for each in hot))
        split = stream.model_copy(
            update={"shard": stream.fields, "combine": True, "partial": True, "threshold": None}
        )
        builder.feed(builder.add(split, _hot_cells(sharding, stream.fields, shard, hot)), "hot")
        builder.decide(
            "Hot keys",
            f"split {len(hot)} over all reducers, and merge their cells afterwards",
            f"each would overfill a bucket, and they have {sum(each.share for each in hot):.0%} of the rows",
        )


def _hot(sharding: Sharding, common: Sequence[Common]) -> list[Common]:
    builder = sharding.builder
    if builder.options.balance == "hash":
        return []
    return [each for each in common if each.share > builder.hot_share(sharding.estimates.rows)]


def _hot_cells(
    sharding: Sharding, fields: Sequence[int], shard: Sequence[int], hot: Sequence[Common]
) -> float:
    space = sharding.estimates.space(set(fields) - set(shard))
    return sum(min(space, each.share * sharding.estimates.rows) for each in hot)


def _seconds(sharding: Sharding, cuboids: Sequence[Cuboid], sampled: Pivots, pivot: int) -> float:
    estimates, builder = sharding.estimates, sharding.builder
    shard, fields, rows = sampled.order[:pivot], sharding.fields(cuboids), estimates.rows
    tasks, chunk = builder.tasks(rows), builder.resources.chunk_rows
    hot = _hot(sharding, sampled.keys[pivot - 1].common)
    hot_rows = rows * sum(each.share for each in hot)
    hot_cells = _hot_cells(sharding, fields, shard, hot)
    shuffled = rows - hot_rows + min(hot_rows, hot_cells * tasks)
    moved = sampled.shuffle.per_row(chunk) + sampled.merge.per_row(chunk)

    here, onward, stages = list(cuboids), 0.0, 1 if hot else 0
    for name in shard:
        if lacking := [cuboid for cuboid in here if name not in cuboid]:
            root = sharding.fields(lacking)
            # Each chunk gives its own partial cell for a key that it shares with others.
            onward += min(estimates.cells({*root, *shard}), estimates.cells(root) * max(tasks, rows / chunk))
            stages += estimates.cells(root) > chunk
        here = [cuboid for cuboid in here if name in cuboid]
    merged = sum(_hot_cells(sharding, cuboid, shard, hot) for cuboid in here)
    # Few keys cannot be shared out evenly, even if none is hot.
    idle = max(1, tasks / sampled.keys[pivot - 1].spread.distinct) if not hot else 1
    return (
        hot_rows * sampled.merge.per_row(chunk)
        + (shuffled * idle + onward + merged) * moved
        + stages * tasks * _STAGE_SECONDS
    )
