"""Choose what to merge in a cube's index.

Each change adds a small segment, and a small run to each dictionary that gains values. They merge by size
tiers: several of about one size become one of the next. So an index of n rows has about log n small ones, and
each row is rewritten about log n times. Nothing is merged beyond what a task can do in about a second.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeVar

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.options import Resources

Item = TypeVar("Item")

_FAN_IN = 4
_SMALLEST_TIER = 4096
"""Everything below this size is in one tier."""
_MOST_MASKED = 0.25
_BACKLOG = 48
"""The small segments at which merges are far behind: twice as many as the tiers hold when none is full."""


def choose_merge(manifest: Manifest, resources: Resources, smallest_fan_in: int) -> IndexPlan | None:
    """The smallest segments and runs wait until there are `smallest_fan_in` of them."""
    if not (index := manifest.usable_index):
        return None
    most = _most_rows(resources)
    # Keeping apart the rows that the stored cuboids lack lets a slice add just those to the cuboids.
    later = [each for each in index.segments if each.versions[0] > manifest.cuboids.version]
    earlier = [each for each in index.segments if each.versions[0] <= manifest.cuboids.version]
    tiers = (_full_tier(pool, lambda each: each.rows, most, smallest_fan_in) for pool in (later, earlier))
    masked = [
        each for each in index.segments if each.masked_rows > _MOST_MASKED * (each.rows + each.masked_rows)
    ]
    segments = next(filter(None, tiers), tuple(masked[:1]))
    runs = {
        key: tier
        for key, dictionary in index.dictionaries.items()
        if (tier := _full_tier(dictionary.runs, lambda each: each.values, most, smallest_fan_in))
    }
    if not segments and not runs:
        return None
    return IndexPlan(base=index, merged_segments=segments, merged_runs=runs, gives="nothing")


def has_backlog(manifest: Manifest, resources: Resources, smallest_fan_in: int) -> bool:
    """Whether changes have come so fast that merges are far behind, and should now go first."""
    segments = manifest.index.segments if manifest.index else ()
    small = sum(_FAN_IN * segment.rows <= _most_rows(resources) for segment in segments)
    return (
        small >= smallest_fan_in + _BACKLOG and choose_merge(manifest, resources, smallest_fan_in) is not None
    )


def _most_rows(resources: Resources) -> int:
    return resources.segment_rows // 2


def _full_tier(
    items: Sequence[Item], size: Callable[[Item], int], most: int, smallest_fan_in: int
) -> tuple[Item, ...]:
    tiers: dict[int, list[Item]] = defaultdict(list)
    for item in items:
        if _FAN_IN * size(item) <= most:
            tiers[((size(item) // _SMALLEST_TIER).bit_length() + 1) // 2].append(item)
    for tier, members in sorted(tiers.items()):
        if len(members) >= (_FAN_IN if tier else max(2, smallest_fan_in)):
            return tuple(members[: most // max(1, *map(size, members))])
    return ()
