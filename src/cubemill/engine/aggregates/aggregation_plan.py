"""Sort a grouping's measures into families, each of which is one way of turning rows into cell states.

A cube stores its states by position, so the order in which slots are handed out is part of its format.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, TypeVar

import pyarrow as pa

from cubemill.engine.aggregates import general, quantiles
from cubemill.engine.aggregates.contract import Accumulator, Aggregate
from cubemill.engine.aggregates.registry import (
    aggregate_for,
    argument_type,
    can_be_key,
    is_mergeable,
    is_ordered,
)
from cubemill.engine.aggregates.sums import Count, finish_count
from cubemill.engine.aggregates.whole_cell import Commonest, Settled, finish_mode
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Expression, Grouping, Measure, MemberMeasure, Origin

Kind = Literal["mergeable", "members", "quantiles", "general"]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Slot:
    """A column of state, and the expressions that start it."""

    accumulator: Accumulator
    arguments: tuple[Expression, ...]

    def start(self, columns: Mapping[Expression, pa.Array], rows: int) -> pa.Array:
        return self.accumulator.start([_as_argument(columns[each], each) for each in self.arguments], rows)

    def blank(self, rows: int) -> pa.Array:
        """States that have seen nothing, in this slot's own type."""
        kind = self.start({each: pa.nulls(0, argument_type(each)) for each in self.arguments}, 0).type
        return pa.nulls(rows, kind)


@dataclass(frozen=True)
class Finisher:
    slots: tuple[int, ...]
    finish: Callable[..., pa.Array]

    def __call__(self, slots: Sequence[Slot], states: Sequence[pa.Array]) -> pa.Array:
        own = [(slots[index], states[index]) for index in self.slots]
        return self.finish(
            *(slot.blank(len(state)) if state.type == pa.null() else state for slot, state in own)
        )


@dataclass
class Family:
    kind: Kind
    value: Expression | None
    """The member, or the value whose quantiles are wanted."""
    column: Origin | None = None
    """The column that `value` is, but for the rows that a FILTER blanks."""
    carried: list[Slot] = field(default_factory=list)
    """The states that travel with this family's rows."""
    slots: list[int] = field(default_factory=list)
    """The cell states that it fills."""
    inner: dict[Expression, Finisher] = field(default_factory=dict)
    """For members: values finished from `carried` for each member in a cell, which then start `slots`."""
    positions: list[quantiles.Position] = field(default_factory=list)
    """For quantiles: what each of `slots` holds, after the first, which is the count."""
    measures: list[Measure] = field(default_factory=list)
    """For the general family: what each of `slots` holds."""

    @property
    def mergers(self) -> list[Accumulator]:
        return [slot.accumulator for slot in self.carried]

    @property
    def inputs(self) -> list[Expression]:
        """What it needs of each row, besides the dimensions."""
        return [*filter(None, [self.value]), *(each for slot in self.carried for each in slot.arguments)]


class Recipe:
    def __init__(self, grouping: Grouping) -> None:
        self.families: list[Family] = []
        self.slots: list[Slot] = []
        self.finishers = [self._add(measure) for measure in grouping.measures]
        if not self.families:
            self._family("mergeable")

    @property
    def mergers(self) -> list[Accumulator]:
        return [slot.accumulator for slot in self.slots]

    def _add(self, measure: Measure | MemberMeasure) -> Finisher:
        if isinstance(measure, MemberMeasure):
            return self._add_two_level(measure)
        aggregate, arguments = aggregate_for(measure), _filtered(measure)
        if aggregate and is_mergeable(measure):
            family = self._family("mergeable")
            _place(aggregate, arguments, family.carried)
            return self._fill(family, _slots_of(aggregate, arguments), aggregate.finish)
        if aggregate and len(arguments) == 1 and can_be_key(arguments[0]):
            family = self._family("members", arguments[0])
            family.column = measure.arguments[0].origin
            return self._fill(family, _slots_of(aggregate, arguments), aggregate.finish)
        if not measure.distinct and not measure.order_by and arguments and is_ordered(arguments[0]):
            if measure.function == "mode":
                return self._add_mode(arguments[0])
            if measure.function in quantiles.FUNCTIONS and argument_type(arguments[0]) != ordinals.INTERVAL:
                return self._add_quantiles(quantiles.Quantile.of(measure), arguments[0])
        return self._add_general(measure)

    def _add_two_level(self, measure: MemberMeasure) -> Finisher:
        inner, outer = aggregate_for(measure.inner), aggregate_for(measure.outer)
        for level, aggregate in ((measure.inner, inner), (measure.outer, outer)):
            if aggregate is None or not is_mergeable(level):
                raise InvalidRequest(
                    f"{level.function}{' with DISTINCT' * level.distinct} cannot be a level of a measure "
                    "with `per`. Use one that merges, such as sum, count or max, or a derived table in SQL."
                )
        assert inner and outer
        family = self._family("members", measure.per)
        total = Expression(sql=measure.inner.model_dump_json(), type=measure.inner.type)
        family.inner[total] = _place(inner, _filtered(measure.inner), family.carried)
        if not measure.outer.arguments:
            return self._fill(family, [Slot(Count(), (measure.per,))], finish_count)
        return self._fill(family, _slots_of(outer, [total]), outer.finish)

    def _add_mode(self, value: Expression) -> Finisher:
        """The mode is a two-level measure: the value is the member, and its count the inner aggregate."""
        family = self._family("members", value)
        count = Expression(sql="count(*)", type="BIGINT")
        family.inner[count] = Finisher((_index(family.carried, Slot(Count(), ())),), finish_count)
        return self._fill(family, [Slot(Commonest(), (value, count))], finish_mode)

    def _add_quantiles(self, wanted: quantiles.Quantile, value: Expression) -> Finisher:
        family = self._family("quantiles", value)
        family.carried[:] = [Slot(Count(), (value,))]
        for position in wanted.positions:
            _index(family.positions, position)
        picks = [Slot(Settled(position), (value,)) for position in wanted.positions]
        return self._fill(family, [*family.carried, *picks], wanted.finish)

    def _add_general(self, measure: Measure) -> Finisher:
        family = self._family("general")
        for expression in general.inputs_of(measure):
            _index(family.carried, Slot(Settled(), (expression,)))
        _index(family.measures, measure)
        result = Expression(sql=measure.model_dump_json(), type=measure.type)
        return self._fill(family, [Slot(Settled(), (result,))], lambda state: state)

    def _family(self, kind: Kind, value: Expression | None = None) -> Family:
        for family in self.families:
            if (family.kind, family.value) == (kind, value):
                return family
        self.families.append(Family(kind, value, value.origin if value else None))
        return self.families[-1]

    def _fill(self, family: Family, slots: Sequence[Slot], finish: Callable[..., pa.Array]) -> Finisher:
        """Give a family the cell states that it does not have yet. Families never share one."""
        positions = []
        for slot in slots:
            position = next((index for index in family.slots if self.slots[index] == slot), len(self.slots))
            if position == len(self.slots):
                self.slots.append(slot)
                family.slots.append(position)
            positions.append(position)
        return Finisher(tuple(positions), finish)


@lru_cache(maxsize=64)
def recipe_for(grouping: Grouping) -> Recipe:
    return Recipe(grouping)


def _as_argument(values: pa.Array, expression: Expression) -> pa.Array:
    """An earlier grouping's sum may come as int64, and widening it would only be undone."""
    if values.type == pa.int64() and expression.type == "HUGEINT":
        return values
    return arrays.plain(values).cast(argument_type(expression))


def _filtered(measure: Measure) -> list[Expression]:
    """Express FILTER as NULL arguments, which every aggregate outside the general family passes over."""
    if measure.filter is None:
        return list(measure.arguments)
    return [
        Expression(
            sql=f"CASE WHEN {measure.filter.sql} THEN {argument.sql} END",
            type=argument.type,
            inputs=tuple(sorted({*argument.inputs, *measure.filter.inputs})),
        )
        for argument in measure.arguments or [Expression(sql="true", type="BOOLEAN")]
    ]


def _slots_of(aggregate: Aggregate, arguments: Sequence[Expression]) -> list[Slot]:
    # A state that names no argument takes any that there is: the one that FILTER gives to count(*).
    return [
        Slot(state.accumulator, tuple(arguments[i] for i in state.arguments) or tuple(arguments))
        for state in aggregate.states
    ]


def _place(aggregate: Aggregate, arguments: Sequence[Expression], slots: list[Slot]) -> Finisher:
    return Finisher(tuple(_index(slots, slot) for slot in _slots_of(aggregate, arguments)), aggregate.finish)


def _index(items: list[Item], item: Item) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)
