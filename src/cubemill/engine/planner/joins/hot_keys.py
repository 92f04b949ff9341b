"""Salt hot join keys: spread one input's rows over several partitions, and copy the others' to each."""

import math
from collections.abc import Sequence

from cubemill.engine.plan.distribution import Axis, Grid
from cubemill.engine.plan.plan import HotKey
from cubemill.engine.plan.profile import CommonValue, Profile, key_name
from cubemill.engine.query.analysis.join_keys import JoinKey
from cubemill.engine.query.model import Block

_SHOWN = 5


def axis_for(block: Block, key: JoinKey, share: int, tasks: int, profile: Profile) -> Axis:
    """A key is hot when it would fill two points, or half a task. A FULL JOIN cannot be salted."""
    limit = min(2 / share, 1 / (2 * tasks))
    candidates = []
    for name, columns in key.columns.items():
        sampled = profile.inputs.get(name)
        found = sampled.keys.get(key_name(columns)) if sampled else None
        if sampled and found and block.input(name).splittable:
            hot = {each.hash: each.share for each in found.common if each.share > limit}
            candidates.append((sum(hot.values()) * sampled.rows, name, hot))
    rows, salted, hot = max(candidates, key=lambda each: each[0], default=(0, "", {}))
    largest = max((profile.inputs[name].rows for name in key.columns if name in profile.inputs), default=0)
    if not hot or rows <= limit * largest:
        return Axis(key=key, share=share)
    copies = min(share, max(tasks, math.ceil(max(hot.values()) * share)))
    return Axis(key=key, share=share, hot=tuple(hot), salted=salted, copies=copies)


def common_keys(grid: Grid, profile: Profile) -> list[CommonValue]:
    """Of the largest input's join keys."""
    sampled = [
        (profile.inputs[name], key_name(columns))
        for axis in grid.axes
        for name, columns in axis.key.columns.items()
        if name in profile.inputs
    ]
    most = max((each.rows for each, _ in sampled), default=0)
    return [
        common
        for each, key in sampled
        if each.rows == most and key in each.keys
        for common in each.keys[key].common
    ]


def hottest(common: Sequence[CommonValue]) -> tuple[HotKey, ...]:
    # Several operators may read one shuffle key.
    named = sorted(dict.fromkeys(each for each in common if each.text), key=lambda each: -each.share)
    return tuple(HotKey(key=each.text, share=round(each.share, 4)) for each in named[:_SHOWN])
