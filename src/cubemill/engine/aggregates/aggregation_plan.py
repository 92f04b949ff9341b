"""An aggregation plan: the state columns that a grouping's measures need, and how each is computed.

Measures that can share one pass over the rows form an aggregate class. For example:

    sum(x), avg(x)          one mergeable class, with the states sum(x) and count(x)
    count(DISTINCT user)    a distinct class, whose rows are partitioned by user
    median(x)               a quantiles class, whose rows are sorted by x

A cube stores its states by position, so their order is part of its format.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, TypeVar

import pyarrow as pa

from cubemill.engine.aggregates import first_row, gathered, general, quantiles, row_keys
from cubemill.engine.aggregates.contract import Accumulator, Aggregate
from cubemill.engine.aggregates.extremes import Extreme
from cubemill.engine.aggregates.registry import (
    aggregate_for,
    argument_type,
    can_be_key,
    is_mergeable,
    is_ordered,
)
from cubemill.engine.aggregates.sums import Count, finish_count
from cubemill.engine.aggregates.whole_cell import Mode, SingleValue, finish_mode
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Expression, Grouping, Measure, Origin, TwoLevelMeasure
from cubemill.engine.record import cached_per_record

Kind = Literal["mergeable", "distinct", "quantiles", "general"]
Item = TypeVar("Item")


@dataclass(frozen=True)
class StateColumn:
    """A column of state, and the expressions that start it."""

    accumulator: Accumulator
    arguments: tuple[Expression, ...]

    def start(self, columns: Mapping[Expression, pa.Array], rows: int) -> pa.Array:
        return self.accumulator.start([_as_argument(columns[each], each) for each in self.arguments], rows)

    def blank(self, rows: int) -> pa.Array:
        """States that have seen nothing, in this column's own type."""
        kind = self.start({each: pa.nulls(0, argument_type(each)) for each in self.arguments}, 0).type
        return pa.nulls(rows, kind)


@dataclass(frozen=True)
class Finalizer:
    """Computes one measure's values from the state columns at `positions`."""

    positions: tuple[int, ...]
    finish: Callable[..., pa.Array]

    def __call__(self, state_columns: Sequence[StateColumn], states: Sequence[pa.Array]) -> pa.Array:
        own = [(state_columns[index], states[index]) for index in self.positions]
        return self.finish(
            *(column.blank(len(state)) if state.type == pa.null() else state for column, state in own)
        )


@dataclass
class AggregateClass:
    """Measures that are computed together, by the same operators from the same rows."""

    kind: Kind
    value: Expression | None
    """The distinct key, or the value whose quantiles are wanted."""
    column: Origin | None = None
    """The column that `value` is, but for the rows that a FILTER blanks."""
    partial_states: list[StateColumn] = field(default_factory=list)
    """The states that the scan starts for each row, and that are shuffled."""
    state_positions: list[int] = field(default_factory=list)
    """The grouping's state columns that it fills."""
    inner: dict[Expression, Finalizer] = field(default_factory=dict)
    """For two-level measures: the inner aggregates, finalized from `partial_states` for each key and cell."""
    positions: list[quantiles.Position] = field(default_factory=list)
    """For quantiles: what each of its state columns holds, after the first, which is the count."""
    measures: list[Measure | TwoLevelMeasure] = field(default_factory=list)
    """For the general class: what each of its state columns holds."""

    is_of_rows: bool = False
    """Whether its key identifies rows that a join repeats. Each of `inner` is then just a row's own value."""

    @property
    def mergers(self) -> list[Accumulator]:
        return [column.accumulator for column in self.partial_states]

    @property
    def functions(self) -> str:
        """The names of the general class's functions, for messages."""
        calls = (each.outer if isinstance(each, TwoLevelMeasure) else each for each in self.measures)
        return ", ".join(dict.fromkeys(call.function for call in calls))

    @property
    def inputs(self) -> list[Expression]:
        """What it needs of each row, besides the dimensions."""
        return [
            *filter(None, [self.value]),
            *(each for column in self.partial_states for each in column.arguments),
        ]


class AggregationPlan:
    """A grouping's aggregate classes, the state columns of its cells, and a finalizer for each measure."""

    def __init__(
        self,
        grouping: Grouping,
        is_key: Callable[[Expression], bool] = can_be_key,
        *,
        stores_keys: bool = False,
    ) -> None:
        """`is_key` says which expressions can be distinct keys. With `stores_keys`, those outlive the job."""
        self._is_key, self._stores_keys = is_key, stores_keys
        self.classes: list[AggregateClass] = []
        self.state_columns: list[StateColumn] = []
        self.finalizers = [self._add(measure) for measure in grouping.measures]
        if not self.classes:
            self._class("mergeable")

    @property
    def mergers(self) -> list[Accumulator]:
        return [column.accumulator for column in self.state_columns]

    def _add(self, measure: Measure | TwoLevelMeasure) -> Finalizer:
        if isinstance(measure, TwoLevelMeasure):
            return self._add_two_level(measure)
        if measure.once_per:
            return self._add_once_per_row(measure, measure.once_per)
        aggregate, arguments = aggregate_for(measure), _filtered(measure)
        if aggregate and is_mergeable(measure):
            aggregate_class = self._class("mergeable")
            _place(aggregate, arguments, aggregate_class.partial_states)
            return self._fill(aggregate_class, _columns_of(aggregate, arguments), aggregate.finish)
        if aggregate and len(arguments) == 1 and self._is_key(arguments[0]):
            aggregate_class = self._class("distinct", arguments[0])
            aggregate_class.column = measure.arguments[0].origin
            return self._fill(aggregate_class, _columns_of(aggregate, arguments), aggregate.finish)
        may_encode = measure.state_format > 1 and not self._stores_keys
        if aggregate and may_encode and (key := row_keys.key_of(arguments)):
            return self._add_distinct_rows(aggregate, arguments, key)
        if not measure.distinct and not measure.order_by and arguments and is_ordered(arguments[0]):
            if measure.function == "mode":
                return self._add_mode(arguments[0])
            if measure.function in quantiles.FUNCTIONS and argument_type(arguments[0]) != ordinals.INTERVAL:
                return self._add_quantiles(quantiles.Quantile.of(measure), arguments[0])
        return self._add_general(measure)

    def _add_two_level(self, measure: TwoLevelMeasure) -> Finalizer:
        inner, outer = aggregate_for(measure.inner), aggregate_for(measure.outer)
        for level, aggregate in ((measure.inner, inner), (measure.outer, outer)):
            if aggregate is None or level.distinct or first_row.defines(level):
                call = f"{level.function} with DISTINCT" if level.distinct else level.function
                raise InvalidRequest(
                    f"{call} cannot be a level of a measure "
                    "with `per`. Use one that merges, such as sum, count or max, or a derived table in SQL."
                )
        assert inner and outer
        if len(measure.outer.arguments) > 1:
            raise InvalidRequest(
                f"{measure.outer.function} cannot be the `outer` of a measure with `per`. "
                "Use an aggregate of one value."
            )
        if measure.inner.once_per:
            return self._add_general(measure)
        aggregate_class = self._class("distinct", measure.per)
        total = Expression(sql=measure.inner.model_dump_json(), type=measure.inner.type)
        aggregate_class.inner[total] = _place(inner, _filtered(measure.inner), aggregate_class.partial_states)
        if not measure.outer.arguments:
            return self._fill(aggregate_class, [StateColumn(Count(), (measure.per,))], finish_count)
        return self._fill(aggregate_class, _columns_of(outer, [total]), outer.finish)

    def _add_distinct_rows(
        self, aggregate: Aggregate, arguments: Sequence[Expression], key: Expression
    ) -> Finalizer:
        """DISTINCT over several columns. A count needs only `key`; the others take one row of each key."""
        aggregate_class = self._class("distinct", key)
        if len(arguments) == 1:
            return self._fill(aggregate_class, [StateColumn(Count(), (key,))], finish_count)
        self._keep_for_each_key(aggregate_class, arguments)
        return self._fill(aggregate_class, _columns_of(aggregate, arguments), aggregate.finish)

    def _add_once_per_row(self, measure: Measure, key: Expression) -> Finalizer:
        """Over rows that a join repeats. Their ids are a distinct key, which determines the arguments."""
        aggregate, arguments = aggregate_for(measure), _filtered(measure)
        if measure.function == "count":
            # Its argument may be of a type that has no order.
            sql = f"CASE WHEN ({arguments[0].sql}) IS NOT NULL THEN true END"
            arguments = [Expression(sql=sql, type="BOOLEAN", inputs=arguments[0].inputs)]
        if aggregate is not None:
            columns, finish = _columns_of(aggregate, arguments or [key]), aggregate.finish
        elif self._stores_keys and _takes_ordered_values(measure):
            arguments = arguments[:1]
            columns = [StateColumn(gathered.Gather(), (arguments[0],))]
            finish = partial(gathered.finish, measure)
        else:
            return self._add_general(measure)
        aggregate_class = self._class("distinct", key)
        aggregate_class.is_of_rows = True
        self._keep_for_each_key(aggregate_class, arguments)
        return self._fill(aggregate_class, columns, finish)

    def _keep_for_each_key(self, aggregate_class: AggregateClass, arguments: Sequence[Expression]) -> None:
        """A key's rows all have one value of each, but for those that a FILTER has made NULL."""
        for argument in arguments:
            position = _index(
                aggregate_class.partial_states, StateColumn(Extreme(largest=False), (argument,))
            )
            aggregate_class.inner[argument] = Finalizer((position,), lambda state: state)

    def _add_mode(self, value: Expression) -> Finalizer:
        """The mode is a two-level measure: count each value, and take the one with the largest count."""
        aggregate_class = self._class("distinct", value)
        count = Expression(sql="count(*)", type="BIGINT")
        aggregate_class.inner[count] = Finalizer(
            (_index(aggregate_class.partial_states, StateColumn(Count(), ())),), finish_count
        )
        return self._fill(aggregate_class, [StateColumn(Mode(), (value, count))], finish_mode)

    def _add_quantiles(self, wanted: quantiles.Quantile, value: Expression) -> Finalizer:
        aggregate_class = self._class("quantiles", value)
        aggregate_class.partial_states[:] = [StateColumn(Count(), (value,))]
        for position in wanted.positions:
            _index(aggregate_class.positions, position)
        picks = [StateColumn(SingleValue(position), (value,)) for position in wanted.positions]
        return self._fill(aggregate_class, [*aggregate_class.partial_states, *picks], wanted.finish)

    def _add_general(self, measure: Measure | TwoLevelMeasure) -> Finalizer:
        aggregate_class = self._class("general")
        for expression in general.inputs_of(measure):
            _index(aggregate_class.partial_states, StateColumn(SingleValue(), (expression,)))
        _index(aggregate_class.measures, measure)
        result = Expression(sql=measure.model_dump_json(), type=measure.type)
        return self._fill(aggregate_class, [StateColumn(SingleValue(), (result,))], lambda state: state)

    def _class(self, kind: Kind, value: Expression | None = None) -> AggregateClass:
        for aggregate_class in self.classes:
            if (aggregate_class.kind, aggregate_class.value) == (kind, value):
                return aggregate_class
        self.classes.append(AggregateClass(kind, value, value.origin if value else None))
        return self.classes[-1]

    def _fill(
        self,
        aggregate_class: AggregateClass,
        state_columns: Sequence[StateColumn],
        finish: Callable[..., pa.Array],
    ) -> Finalizer:
        """Give a class the state columns that it does not have yet. Classes never share one."""
        positions = []
        for column in state_columns:
            position = next(
                (index for index in aggregate_class.state_positions if self.state_columns[index] == column),
                len(self.state_columns),
            )
            if position == len(self.state_columns):
                self.state_columns.append(column)
                aggregate_class.state_positions.append(position)
            positions.append(position)
        return Finalizer(tuple(positions), finish)


@cached_per_record
def plan_aggregation(grouping: Grouping) -> AggregationPlan:
    return AggregationPlan(grouping)


def _takes_ordered_values(measure: Measure) -> bool:
    value = measure.arguments[0]
    return measure.function in (*quantiles.FUNCTIONS, "mode") and is_ordered(value) and not value.constant


def _as_argument(values: pa.Array, expression: Expression) -> pa.Array:
    """An earlier grouping's sum may come as int64, and widening it would only be undone."""
    if values.type == pa.int64() and expression.type == "HUGEINT":
        return values
    return arrays.plain(values).cast(argument_type(expression))


def _filtered(measure: Measure) -> list[Expression]:
    """Express FILTER as NULL arguments, which nearly every aggregate passes over."""
    if first_row.defines(measure):
        return first_row.inputs_of(measure)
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


def _columns_of(aggregate: Aggregate, arguments: Sequence[Expression]) -> list[StateColumn]:
    # A state that names no argument takes any that there is: the one that FILTER gives to count(*).
    return [
        StateColumn(state.accumulator, tuple(arguments[i] for i in state.arguments) or tuple(arguments))
        for state in aggregate.states
    ]


def _place(
    aggregate: Aggregate, arguments: Sequence[Expression], state_columns: list[StateColumn]
) -> Finalizer:
    return Finalizer(
        tuple(_index(state_columns, column) for column in _columns_of(aggregate, arguments)), aggregate.finish
    )


def _index(items: list[Item], item: Item) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)
