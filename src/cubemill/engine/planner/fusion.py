"""Decide whether a grouping's cells can go straight to the grouping that reads them, and never be stored."""

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.plan.operators import Flow
from cubemill.engine.query.model import Block, Grouping, Query, Selection


def can_fuse(query: Query, grouping: Grouping, flow: Flow) -> bool:
    """The cells must be complete round by round, and their reader must need no sample of them."""
    reader = _only_reader(query, grouping)
    return (
        all(stream.local and stream.into is None for stream in flow.streams)
        and isinstance(reader, Grouping)
        and reader.bare
        and [aggregate_class.kind for aggregate_class in plan_aggregation(reader).classes] == ["mergeable"]
    )


def top_of(query: Query, grouping: Grouping) -> Selection | None:
    """The ORDER BY with a LIMIT that alone reads this grouping, if there is one."""
    reader = _only_reader(query, grouping)
    return reader if isinstance(reader, Selection) and reader.top else None


def _only_reader(query: Query, grouping: Grouping) -> Block | None:
    readers = [block for block in query.blocks for source in block.inputs if source.block == grouping.name]
    return readers[0] if len(readers) == 1 else None
