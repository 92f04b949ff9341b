"""Refuse the few types that would not come through a block unchanged."""

from cubemill.engine.aggregates.aggregation_plan import recipe_for
from cubemill.engine.aggregates.registry import can_be_key
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Block, Grouping

_ALTERED_BY_ARROW = ("UHUGEINT", "TIME WITH TIME ZONE", "BIT", "BIGNUM")


def check_types(block: Block) -> None:
    kinds = [column.type for column in block.columns]
    if isinstance(block, Grouping):
        families = recipe_for(block).families
        for key in (*block.dimensions, *(family.value for family in families if family.value)):
            if not can_be_key(key):
                raise InvalidRequest(
                    f"Cannot group by {key.label}, which has the type {key.type}. Cast it to VARCHAR."
                )
        carried = [each for family in families for each in family.inputs]
        kinds += [each.type for each in (*block.dimensions, *block.measures, *carried)]
    for kind in kinds:
        if kind.rstrip("[]") in _ALTERED_BY_ARROW:
            raise InvalidRequest(
                f"The type {kind} is not supported in keys, aggregates or results. Cast it to another."
            )
