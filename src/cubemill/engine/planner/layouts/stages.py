"""Plan the job that range-partitions a table into the units of a layout."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.aggregates.registry import is_ordered
from cubemill.engine.cells import arrays, ranges
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.layouts import Layout, LayoutSpec
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Decision, Plan, Stage
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import LayOut
from cubemill.engine.query.model import Expression, Query
from cubemill.engine.storage.parquet import declared_type

MOST_UNITS = 100_000
RANGE_FILL = 0.7
"""A range is aimed short of a chunk, so that the sample's error seldom leaves a small second unit."""


def plan_layout(table: Table, spec: LayoutSpec, resources: Resources, like: Layout | None = None) -> Plan:
    """`like` is the layout of the table that `spec.partition_like` names."""
    check_layout(table, spec, like)
    work = LayOut(step="sample", table=table.name, spec=spec, like=like.index if like else None)
    decisions = []
    if spec.member_dimensions:
        fixed = ", ".join(spec.partition_by[: spec.member_dimensions])
        reason = f"a job proved that they are fixed for each {spec.partition_by[-1]}"
        decisions.append(Decision(topic="Layout", choice=f"partition by ({fixed}) first", reason=reason))
    return layout_job(table.model_copy(update={"layouts": ()}), work, table.rows, resources, decisions)


def layout_job(
    table: Table, work: LayOut, rows: int, resources: Resources, decisions: Sequence[Decision]
) -> Plan:
    """The stages that partition so many rows into units."""
    tasks, key = resources.tasks_for(rows), ", ".join(work.spec.partition_by)
    stages = (
        Stage(name="tune-1", kind="tune", after=(), tasks=1, summary=f"sample ({key})", work=work),
        Stage(
            name="map-1",
            kind="map",
            after=("tune-1",),
            tasks=tasks,
            summary=f"shuffle {table.name} by ranges of ({key})",
            work=work.replace(step="shuffle"),
        ),
        Stage(
            name="reduce-1",
            kind="reduce",
            after=("map-1",),
            tasks=tasks,
            summary="sort, and divide into units",
            work=work.replace(step="cut"),
        ),
        Stage(
            name="commit",
            kind="commit",
            after=("reduce-1",),
            tasks=1,
            summary="publish the index",
            work=work.replace(step="commit"),
        ),
    )
    return Plan(
        query=Query(blocks=(), columns=()),
        tables={table.name: table},
        options=Options(),
        resources=resources,
        cube=False,
        stages=stages,
        blocks={},
        decisions=tuple(decisions),
        cuboids=(),
    )


def with_ranges(plan: Plan, work: LayOut, profile: Profile) -> Plan:
    """Give the shuffle its bounds: even steps through the sample, and every bound that is known already."""
    table = plan.tables[work.table]
    types = {column.name: declared_type(column) for column in table.columns}
    parts = [[pa.nulls(0, types[name]) for name in work.spec.partition_by]]
    if sampled := profile.values.get(0):
        boundaries = ranges.from_text(sampled.boundaries)
        wanted = min(int(table.rows / (RANGE_FILL * plan.resources.chunk_rows)) + 1, len(boundaries[0]))
        steps = np.linspace(0, len(boundaries[0]), wanted, endpoint=False).astype(int)[1:]
        parts.append([column.take(steps) for column in boundaries])
    parts += [ranges.from_text(known) for known in (work.like, work.bounds) if known]
    joint = [arrays.concat(column) for column in zip(*parts, strict=True)]
    distinct = np.unique(ranges.dense_ranks(joint), return_index=True)[1]
    shuffle = work.replace(step="shuffle", bounds=ranges.to_text([each.take(distinct) for each in joint]))
    stages = [stage.replace(work=shuffle) if stage.kind == "map" else stage for stage in plan.stages]
    return plan.replace(stages=tuple(stages))


def check_layout(table: Table, spec: LayoutSpec, like: Layout | None = None) -> None:
    """Raise InvalidRequest unless the table can be laid out so."""
    types = {column.name: column.type for column in table.columns}
    for name in (*spec.partition_by, *spec.sort_by):
        if name not in types:
            nearest = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name, types, 1))
            raise InvalidRequest(f"Table {table.name!r} has no column {name!r}.{nearest}")
        if not is_ordered(Expression(sql="", type=types[name])):
            raise InvalidRequest(f"Column {name!r} has the type {types[name]}, which a layout cannot use.")
    if len(set(spec.partition_by)) < len(spec.partition_by):
        raise InvalidRequest("`partition_by` names a column twice.")
    if spec.member_dimensions and spec.proved_on != table.identities:
        raise InvalidRequest(f"Table {table.name!r} has changed since its member dimensions were proved.")
    limit, size = spec.unit_limit, sum(batch.bytes for batch in table.batches.values())
    if (
        table.rows / (limit.rows or table.rows + 1) > MOST_UNITS
        or size / (limit.bytes or size + 1) > MOST_UNITS
    ):
        raise InvalidRequest(f"This `unit_limit` would make more than {MOST_UNITS:,} units. Raise it.")
    if (spec.partition_like is None) != (like is None):
        raise InvalidRequest(
            f"Table {spec.partition_like!r} has no layout to follow. Set its `partition_by` first."
        )
    if like and not comparable(table, spec.partition_by, like):
        theirs = ", ".join(f"{name} {dict(like.columns)[name]}" for name in like.spec.partition_by)
        raise InvalidRequest(
            f"Table {spec.partition_like!r} is partitioned by ({theirs}), "
            "so `partition_by` needs columns of those types."
        )


def comparable(table: Table, columns: Sequence[str], like: Layout) -> bool:
    """Whether another table's index can partition these columns. Signed integers may differ in width."""
    own, theirs = {column.name: column.type for column in table.columns}, dict(like.columns)
    if len(columns) != len(like.spec.partition_by) or like.spec.member_dimensions:
        return False
    pairs = [(own[name], theirs[other]) for name, other in zip(columns, like.spec.partition_by, strict=True)]
    return all(
        a == b or all(pa.types.is_signed_integer(duck.arrow_type(each)) for each in (a, b)) for a, b in pairs
    )
