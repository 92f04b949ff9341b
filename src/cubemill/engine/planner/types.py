"""Refuse the few types that would not come through a block unchanged."""

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.aggregates.registry import can_be_key
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Block, Grouping

_ALTERED_BY_ARROW = ("UHUGEINT", "TIME WITH TIME ZONE", "BIT", "BIGNUM")


def check_types(block: Block) -> None:
    kinds = [column.type for column in block.columns]
    if isinstance(block, Grouping):
        classes = plan_aggregation(block).classes
        for key in (
            *block.dimensions,
            *(aggregate_class.value for aggregate_class in classes if aggregate_class.value),
        ):
            if not can_be_key(key):
                raise InvalidRequest(
                    f"Cannot group by {key.label}, which has the type {key.type}. Cast it to VARCHAR."
                )
        partial_states = [each for aggregate_class in classes for each in aggregate_class.inputs]
        kinds += [each.type for each in (*block.dimensions, *block.measures, *partial_states)]
    for kind in kinds:
        if kind.rstrip("[]") in _ALTERED_BY_ARROW:
            raise InvalidRequest(
                f"The type {kind} is not supported in keys, aggregates or results. Cast it to another."
            )
