"""Plan a batched cube, for lattices too wide to partition by a few dimensions.

The dimensions are divided into groups, and each phase rolls up one group, partitioned by all the other
dimensions. For CUBE (a, b, c, d), one phase rolls up (a, b) for each (c, d), and the next rolls up (c, d) for
each (a, b). So partition keys are many and light, and most additions stay within a task.
"""

import math
from collections.abc import Sequence

from cubemill.engine.cells.packing import CUBOID
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.estimates import hierarchies
from cubemill.engine.plan.operators import Exchange, Phase, RollUpPhase
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.query.model import Cuboid, dimensions_of

_WIDE = 256
_CUBOIDS_PER_PHASE = 24


def wants_phases(builder: PipelineBuilder, cuboids: Sequence[Cuboid]) -> bool:
    if builder.options.phases is not None:
        return True
    large = sum(map(builder.estimates.cells, cuboids)) > builder.resources.chunk_rows
    return len(cuboids) > _WIDE and large and builder.options.pivot is None and builder.options.rollup is None


def plan_phases(builder: PipelineBuilder, class_index: int) -> None:
    cuboids = builder.cuboids
    groups = _groups(builder, cuboids)
    dimensions = dimensions_of(cuboids)
    first, done, patterns = len(builder.operators), set[int](), [frozenset(dimensions)]
    for number, group in enumerate(groups, start=1):
        done |= set(group)
        last = number == len(groups)
        # A pattern is a cuboid as far as the phases have got: it still has all of the later groups.
        later = frozenset() if last else frozenset(dimensions) - done
        reached = {
            each: label
            for label, each in enumerate(dict.fromkeys(frozenset(each) | later for each in cuboids))
        }
        kept = list(dict.fromkeys(tuple(name for name in cuboid if name in group) for cuboid in cuboids))
        labels = [[reached.get(before - set(group) | set(each), -1) for before in patterns] for each in kept]
        key = (CUBOID, *(name for name in dimensions if name not in group))
        entering = sum(map(builder.estimates.cells, patterns))
        exchange = Exchange(
            fields=(*key, *group),
            partition_by=key,
            buckets=builder.buckets(entering * 4),
            combine=number == 1 and builder.worth_combining(builder.estimates, dimensions),
        )
        operator = RollUpPhase(
            input=exchange,
            class_index=class_index,
            cuboids=tuple(cuboids) if last else (),
            then=() if last else (first + number,),
            phase=Phase(kept=tuple(kept), labels=tuple(map(tuple, labels))),
            cost=len(kept),
        )
        builder.add(operator, entering)
        patterns = list(reached)
    builder.scan_into(first)
    reason = (
        f"{len(cuboids):,} cuboids are too many for one; small groups go first, so that cells multiply late"
    )
    choice = " then ".join(map(builder.names, groups))
    builder.decide("Phases", choice, reason if builder.options.phases is None else "the request says so")


def _groups(builder: PipelineBuilder, cuboids: Sequence[Cuboid]) -> list[list[int]]:
    """Each hierarchy stays in one group, and the groups multiply the cuboids about equally."""
    wanted = builder.options.phases
    if isinstance(wanted, tuple):
        return _named_groups(builder, wanted, cuboids)
    parts = sorted(hierarchies(cuboids), key=builder.estimates.space)
    weights = [math.log(len({frozenset(part).intersection(cuboid) for cuboid in cuboids})) for part in parts]
    phases = wanted or math.ceil(sum(weights) / math.log(_CUBOIDS_PER_PHASE))
    groups: dict[int, list[int]] = {}
    before = 0.0
    for part, weight in zip(parts, weights, strict=True):
        groups.setdefault(int((before + weight / 2) * phases / sum(weights)), []).extend(part)
        before += weight
    return list(groups.values()) or [[]]


def _named_groups(
    builder: PipelineBuilder, wanted: Sequence[Sequence[str]], cuboids: Sequence[Cuboid]
) -> list[list[int]]:
    """A dimension goes by its column or by its name in the result. Those left out form a last group."""
    rolled = [name for part in hierarchies(cuboids) for name in part]
    known = {each.label.lower(): index for index, each in enumerate(builder.grouping.dimensions)}
    known |= {name.lower(): index for name, index in builder.shown_as.items()}
    groups: list[list[int]] = []
    for names in wanted:
        groups.append([])
        for name in names:
            if name.lower() not in known:
                raise InvalidRequest(
                    f"`options.phases` names {name!r}, which is none of: {', '.join(known)}."
                )
            if any(known[name.lower()] in group for group in groups):
                raise InvalidRequest(f"`options.phases` names {name!r} twice.")
            groups[-1] += [known[name.lower()]] if known[name.lower()] in rolled else []
    groups.append([name for name in rolled if not any(name in group for group in groups)])
    return [group for group in groups if group] or [[]]
