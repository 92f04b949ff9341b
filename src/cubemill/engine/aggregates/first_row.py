"""first, last, any_value, arg_min and arg_max: each is a value from the row that comes first in some order.

`arg_max(page, seconds)` orders by seconds, descending, and then by page. The state is the first row so far.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.aggregates.contract import Aggregate, State
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels import folds
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.model import Expression, Measure, SortKey

# For each of a function's arguments, whether a NULL in it makes the function pass over the row.
_SKIPS_NULLS = {
    "first": (False,),
    "last": (False,),
    "any_value": (True,),
    "arg_min": (True, True),
    "arg_max": (True, True),
    "arg_min_null": (False, True),
    "arg_max_null": (False, True),
}


def defines(measure: Measure) -> bool:
    """With a third argument, `arg_max` gives a list of values, and that is not defined here."""
    skips = _SKIPS_NULLS.get(measure.function)
    return measure.state_format > 1 and skips is not None and len(skips) == len(measure.arguments)


def inputs_of(measure: Measure) -> list[Expression]:
    """The row's columns, of which the first is the value; and then the FILTER, if there is one."""
    return [*_columns(measure), *filter(None, [measure.filter])]


def define(measure: Measure, types: Sequence[pa.DataType]) -> Aggregate:
    """`types` are those of `inputs_of(measure)`."""
    columns, backward = _columns(measure), measure.function == "last"
    leading = [SortKey(expression=by, descending="max" in measure.function) for by in measure.arguments[1:]]
    order = tuple(
        Key(columns.index(key.expression), key.descending != backward, key.nulls_first != backward)
        for key in (*leading, *measure.order_by)
    )
    skips = zip(measure.arguments, _SKIPS_NULLS[measure.function], strict=True)
    required = tuple(columns.index(argument) for argument, skipped in skips if skipped)
    accumulator = FirstRow(tuple(types[: len(columns)]), order, required)
    return Aggregate((State(accumulator, tuple(range(len(types)))),), lambda row: pc.struct_field(row, 0))


@dataclass(frozen=True)
class Key:
    column: int
    descending: bool
    nulls_first: bool


@dataclass(frozen=True)
class FirstRow:
    """Its state is a struct, so a row whose value is NULL is told from no row."""

    types: tuple[pa.DataType, ...]
    order: tuple[Key, ...]
    required: tuple[int, ...]
    """The columns in which a row must have no NULL."""

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        columns = [values.cast(kind) for values, kind in zip(arguments, self.types, strict=False)]
        conditions = [columns[each].is_valid() for each in self.required if columns[each].null_count]
        conditions += [passes.fill_null(False) for passes in arguments[len(columns) :]]
        skipped = None
        for condition in conditions:
            skipped = pc.invert(condition) if skipped is None else pc.or_(skipped, pc.invert(condition))
        return pa.StructArray.from_arrays(columns, [f"c{each}" for each in range(len(columns))], mask=skipped)

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        """Each key is looked at only in the rows that are tied for first by the keys before it."""
        first = np.full(groups, -1, np.int32)
        tied = np.flatnonzero(arrays.present(state)).astype(np.int32)
        for key in (*self.order, None):
            own = ids[tied]
            first[own] = tied
            tied = tied[(np.bincount(own, minlength=groups) > 1)[own]]
            if not len(tied):
                break
            values = arrays.gather(state.field(key.column if key else 0), tied)
            leads = np.ones(len(tied), np.bool_)
            for ranks, largest in _ranks(values, key) if key else _bits(values):
                own = ids[tied]
                leads &= ranks == ranks[folds.extreme_rows(ranks, leads, own, groups, largest)][own]
            tied = tied[leads]
        first[ids[tied]] = tied
        return arrays.take(state, first)


def _columns(measure: Measure) -> list[Expression]:
    return list(dict.fromkeys([*measure.arguments, *(key.expression for key in measure.order_by)]))


def _ranks(values: pa.Array, key: Key) -> Iterator[tuple[Array, bool]]:
    """The integers to order by in turn, and for each whether the largest comes first."""
    ranks = ordinals.ranks(values)
    if values.null_count:
        valid = arrays.validity(values)
        yield valid.astype(np.int64), not key.nulls_first
        ranks = ranks * valid
    yield ranks, key.descending


def _bits(values: pa.Array) -> Iterator[tuple[Array, bool]]:
    """Break the ties between values that are equal but look different: -0.0 and 0.0, a month and 30 days."""
    if pa.types.is_floating(values.type):
        yield arrays.raw(values, f"i{values.type.byte_width}").astype(np.int64), True
    elif values.type == ordinals.INTERVAL:
        yield np.ascontiguousarray(arrays.limbs(values)[:, 0]), True
