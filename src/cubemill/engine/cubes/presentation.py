"""Turn finished cells into a slice's rows: the measures' expressions, HAVING, totals and order."""

import re
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.cubes.bound_slice import BoundSlice
from cubemill.engine.cubes.ordering import sort_key
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import GROUPING_ID, grouping_id
from cubemill.engine.query.spec.binding import GROUPING_ID_COLUMN
from cubemill.engine.sql_types import FLOATS

_SUBSET = "subset"
"""A row's grouping id over `by`, where `g` is the one over all the cube's dimensions."""
_SORTED_ALIKE_BY_ARROW = re.compile(
    r"VARCHAR|BOOLEAN|DATE|TIMESTAMP[A-Z_ ]*|U?(TINY|SMALL|BIG)INT|U?INTEGER|DECIMAL\([0-9,]+\)"
)
"""Not floats, since Arrow would not let NaN tie with NULL."""


def slice_columns(bound: BoundSlice) -> tuple[Column, ...]:
    cube = bound.cube
    columns = [Column(name=cube.dimensions[i], type=cube.grouping.dimensions[i].type) for i in bound.by]
    columns += [Column(name=name, type=cube.measures[name].type) for name in bound.measures]
    return (*columns, *[Column(name=GROUPING_ID_COLUMN, type="BIGINT")] * bound.has_totals)


def present(cells: Mapping[tuple[int, ...], pa.Table], bound: BoundSlice) -> pa.Table:
    """Give all the rows, in an order that has no ties, so that pages neither overlap nor leave gaps.

    `cells` are by subset of `by`.
    """
    if (ordered := _merely_ordered(cells, bound)) is not None:
        return ordered
    cube, grouping = bound.cube, bound.cube.grouping
    columns = [Column(name=f"d{i}", type=dimension.type) for i, dimension in enumerate(grouping.dimensions)]
    columns += [Column(name=f"m{i}", type=grouping.measures[i].type) for i in bound.aggregates]
    columns += [
        Column(name=f"t{j}", type=grouping.measures[cube.semantics.terms[j].measure].type)
        for j in bound.terms
    ]
    columns += [Column(name=name, type="BIGINT") for name in (GROUPING_ID, _SUBSET)]
    rolled_up = {i: f"({_SUBSET} >> {len(bound.by) - 1 - place}) & 1" for place, i in enumerate(bound.by)}
    # A dimension that a filter holds to one value is still in the cell of a total over it.
    selected = {cube.dimensions[i]: f"CASE WHEN {rolled_up[i]} = 0 THEN d{i} END" for i in bound.by}
    selected |= {name: cube.measures[name].sql for name in bound.measures}
    aliases = {name: f"c{position}" for position, name in enumerate(selected)}
    descending = {key.name: key.descending for key in bound.order}
    keys, types = [], {column.name: column.type for column in slice_columns(bound)}
    for name in dict.fromkeys([*descending, *(cube.dimensions[i] for i in bound.by)]):
        if name in cube.dimensions:
            keys.append(rolled_up[cube.dimensions.index(name)])
        keys.append(sort_key(aliases[name], types[name], descending=descending.get(name, False)))
        if name in cube.dimensions and types[name] in FLOATS:
            # NaN and NULL are still two cells.
            keys.append(f"{aliases[name]} NULLS LAST")
    items = [f"{sql} AS {aliases[name]}" for name, sql in selected.items()] + [_SUBSET] * bound.has_totals
    order = ", ".join([*keys, _SUBSET])
    shown = f"({bound.having or 'true'})"
    if bound.top:
        shown += f" AND ({rolled_up[bound.by[0]]} = 1 OR {_among_the_top(bound)})"
    sql = f"SELECT {', '.join(items)} FROM cells WHERE {shown} ORDER BY {order}"
    # DuckDB takes longer to be given a column than to read a small slice's values of it.
    named = set(re.findall(r"\w+", sql))
    columns = [column for column in columns if column.name in named]
    parts = [_widened(subset, cells[subset], columns, bound) for subset in bound.subsets]
    rows = duck.run(sql, {"cells": duck.Relation(pa.concat_tables(parts), columns)})
    return rows.rename_columns([column.name for column in slice_columns(bound)])


def _merely_ordered(cells: Mapping[tuple[int, ...], pa.Table], bound: BoundSlice) -> pa.Table | None:
    """None unless there is no SQL to evaluate.

    A statement would take DuckDB as long as a scan of the index.
    """
    if bound.having or bound.top or bound.has_totals:
        return None
    cube = bound.cube
    own, columns = cells[bound.by], slice_columns(bound)
    stored = [*(f"d{i}" for i in bound.by), *(cube.measures[name].sql for name in bound.measures)]
    descending = {key.name: key.descending for key in bound.order}
    keys = dict.fromkeys([*descending, *(cube.dimensions[i] for i in bound.by)])
    sorts_alike = all(_SORTED_ALIKE_BY_ARROW.fullmatch(each.type) for each in columns if each.name in keys)
    if not own.num_rows or not sorts_alike or not set(stored) <= set(own.column_names):
        return None
    kinds = [duck.arrow_type(column.type) for column in columns]
    if any(map(pa.types.is_null, kinds)):
        return None
    values = [own[name].cast(kind) for name, kind in zip(stored, kinds, strict=True)]
    rows = pa.table(values, [column.name for column in columns])
    order = [(pc.field(name), "descending" if descending.get(name) else "ascending") for name in keys]
    return rows.sort_by(order) if order else rows


def _among_the_top(bound: BoundSlice) -> str:
    top, by = bound.top, bound.by
    assert top
    first, measure = f"d{by[0]}", bound.cube.measures[top.measure]
    is_total = f"{_SUBSET} = {grouping_id((0,), len(by))}"
    places = tuple(place for place, i in enumerate(by) if not place or i in top.conditions)
    tests = [f"({held.sql(f'd{i}')})" for i, held in top.conditions.items()]
    is_cell = " AND ".join([f"{_SUBSET} = {grouping_id(places, len(by))}", *tests])
    cell, total = (f"any_value({measure.sql}) FILTER ({test})" for test in (is_cell, is_total))
    keys = [(cell, measure.type), (total, measure.type)]
    if top.share:
        keys[0] = f"TRY_CAST({cell} AS DOUBLE) / nullif(TRY_CAST({total} AS DOUBLE), 0)", "DOUBLE"
    order = ", ".join(sort_key(*key, descending=top.descending) for key in dict.fromkeys(keys))
    ranked = (
        f"SELECT {first} AS kept FROM cells "
        f"WHERE ({is_total} OR {is_cell}) AND ({bound.having or 'true'}) "
        f"GROUP BY {first} ORDER BY {order}, {first} NULLS LAST "
        f"LIMIT {top.count}"
    )
    return f"EXISTS (SELECT 1 FROM ({ranked}) WHERE kept IS NOT DISTINCT FROM {first})"


def _widened(
    subset: Sequence[int], cells: pa.Table, columns: Sequence[Column], bound: BoundSlice
) -> pa.Table:
    """Give the cells of one subset every column, in the types that all subsets share."""
    cuboid = bound.cuboid(subset)
    ids = {
        GROUPING_ID: grouping_id(cuboid, len(bound.cube.dimensions)),
        _SUBSET: grouping_id(tuple(map(bound.by.index, subset)), len(bound.by)),
    }
    filled = {
        *(f"d{i}" for i in cuboid),
        *(f"m{i}" for i in bound.aggregates),
        *(f"t{j}" for j in bound.terms),
    }
    arrays = {}
    for column in columns:
        kind = duck.arrow_type(column.type)
        if column.name in ids:
            arrays[column.name] = pa.repeat(pa.scalar(ids[column.name], kind), cells.num_rows)
        elif column.name in filled and not pa.types.is_null(kind):
            arrays[column.name] = cells[column.name].cast(kind)
        else:
            arrays[column.name] = pa.nulls(cells.num_rows, kind)
    return pa.table(arrays)
