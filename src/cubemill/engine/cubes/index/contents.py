"""What the index holds for a grouping's measures."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.aggregates.aggregation_plan import AggregateClass, AggregationPlan, plan_aggregation
from cubemill.engine.aggregates.registry import argument_type, can_be_key
from cubemill.engine.cells import arrays
from cubemill.engine.query.model import Expression, Grouping
from cubemill.engine.record import cached_per_record

_NOT_COMPARED_BY_ARROW = re.compile(r"\b(VARIANT|GEOMETRY|UHUGEINT|TIME WITH TIME ZONE|BIT|BIGNUM|COLLATE)\b")
_MOST_DIGITS_IN_A_WORD = 18


class IndexContents:
    """The aggregate classes that an index holds: the mergeable one, the distinct keys and the quantiles.

    A class's position in the aggregation plan names its parts in a segment, as in `distinct/1/…`.

    A key of several columns, as in `count(DISTINCT (a, b))`, is kept as its values, where a job encodes it.
    """

    def __init__(self, grouping: Grouping) -> None:
        self.grouping = grouping
        self.aggregation = AggregationPlan(grouping, is_key=_can_be_encoded, stores_keys=True)
        self.mergeable = next(iter(self._of_kind("mergeable").values()), AggregateClass("mergeable", None))
        self.distinct = self._of_kind("distinct")
        self.quantiles = self._of_kind("quantiles")
        self._held = {
            position
            for each in (self.mergeable, *self.distinct.values(), *self.quantiles.values())
            for position in each.state_positions
        }

    def holds(self, measure: int) -> bool:
        """False for an aggregate that needs a cell's rows, such as `string_agg`."""
        return self._held.issuperset(self.aggregation.finalizers[measure].positions)

    def in_grouping_order(
        self, states: Sequence[pa.Array], measures: Collection[int], count: int
    ) -> list[pa.Array]:
        """Put some measures' states in the order that a stored cuboid has them in."""
        theirs = plan_aggregation(self.grouping)
        if theirs.state_columns == self.aggregation.state_columns:
            return list(states)
        general = {at for each in theirs.classes if each.kind == "general" for at in each.state_positions}
        arranged = [pa.nulls(count)] * len(theirs.state_columns)
        for measure in measures:
            own, places = self.aggregation.finalizers[measure], theirs.finalizers[measure].positions
            # That plan keeps only the value of a quantile over repeated rows, and in state format 1 of a
            # count over several columns.
            found = (
                [own(self.aggregation.state_columns, states)]
                if places[0] in general
                else [states[at] for at in own.positions]
            )
            for place, state in zip(places, found, strict=True):
                arranged[place] = state
        return arranged

    @property
    def holds_all(self) -> bool:
        return len(self._held) == len(self.aggregation.state_columns)

    @property
    def needs_agreement(self) -> bool:
        """Whether all segments must use the same codes of a distinct key, or boundaries of a quantile."""
        return bool(self.distinct or self.quantiles)

    @cached_property
    def inputs(self) -> list[Expression]:
        """What a segment is made from: the dimensions, and these classes' arguments."""
        classes = (self.mergeable, *self.distinct.values(), *self.quantiles.values())
        return list(
            dict.fromkeys([*self.grouping.dimensions, *(each for one in classes for each in one.inputs)])
        )

    def columns(self, kept_inputs: Sequence[str]) -> list[str]:
        """The names of what a row gives its cell, in the order that drafts and segments have them."""
        names = [f"state/{number}" for number in range(len(self.mergeable.partial_states))]
        for position, distinct in self.distinct.items():
            names.append(f"distinct/{position}/codes")
            names += [f"distinct/{position}/state/{number}" for number in range(len(distinct.partial_states))]
        names += [f"quantiles/{position}/values" for position in self.quantiles]
        return names + [f"id/{name}" for name in kept_inputs]

    @cached_property
    def sort_order(self) -> list[int]:
        """The dimensions that cells are sorted by. Time comes first, since most filters have a date range."""
        kinds = [each.type for each in self.grouping.dimensions]
        return sorted(range(len(kinds)), key=lambda i: not kinds[i].startswith(("DATE", "TIMESTAMP")))

    def _of_kind(self, kind: str) -> dict[int, AggregateClass]:
        return {position: each for position, each in enumerate(self.aggregation.classes) if each.kind == kind}


@cached_per_record
def contents_of(grouping: Grouping) -> IndexContents:
    return IndexContents(grouping)


def value_of(aggregate_class: AggregateClass) -> Expression:
    """The distinct key, or the value whose quantiles are wanted."""
    assert aggregate_class.value is not None
    return aggregate_class.value


def has_ordinals(value: Expression) -> bool:
    """Whether an int64 can stand for any value of the type. If not, a segment stores their ranks."""
    kind = argument_type(value)
    return not arrays.is_bytes(kind) and getattr(kind, "precision", 0) <= _MOST_DIGITS_IN_A_WORD


def _can_be_encoded(key: Expression) -> bool:
    def is_flat(kind: pa.DataType) -> bool:
        if pa.types.is_struct(kind):
            return all(is_flat(field.type) for field in kind)
        return not pa.types.is_nested(kind)

    return can_be_key(key) or (
        not _NOT_COMPARED_BY_ARROW.search(key.type) and is_flat(duck.arrow_type(key.type))
    )
