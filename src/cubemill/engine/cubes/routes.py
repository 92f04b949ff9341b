"""Get a slice's cells, with their aggregates finished, from the cheapest source that is exact."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.aggregates import is_mergeable
from cubemill.engine.cubes.bound_slice import Question
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.stored_cells import finish_cells
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import (
    GROUPING_ID,
    Conjunct,
    Cuboid,
    Output,
    Query,
    dimensions_of,
    grouping_id,
)

MAX_CELLS_READ = 5_000_000
"""A cuboid is read whole, by the process that serves requests. A bigger one is left to a job."""


@dataclass(frozen=True)
class Route:
    cuboid: Cuboid
    source: Source
    stored: Cuboid = ()
    """The stored cuboid to read, unless the source is the rows."""


def choose_route(cuboid: Cuboid, question: Question, cube: Cube, result: Result) -> Route:
    """Merge cells only if every aggregate allows it: two cells' medians say nothing about their union's."""
    grouping = cube.grouping

    def cells_in(stored: Cuboid) -> int:
        return result.cuboid_cells.get(grouping_id(stored, len(grouping.dimensions)), 0)

    needed = {*cuboid, *question.conditions}
    readable = [
        kept for kept in grouping.cuboids if needed.issubset(kept) and cells_in(kept) <= MAX_CELLS_READ
    ]
    if cuboid in readable:
        return Route(cuboid, "cells", cuboid)
    # A pruned cell fails HAVING and so would not be shown, but its rows do count in coarser cells.
    can_merge = not result.pruned and all(is_mergeable(grouping.measures[i]) for i in question.aggregates)
    if readable and can_merge:
        return Route(cuboid, "state", min(readable, key=cells_in))
    return Route(cuboid, "rows")


def from_stored(cuboid: Cuboid, stored: pa.Table, question: Question, cube: Cube) -> pa.Table:
    in_sql = {}
    for i, held in question.conditions.items():
        if held.texts is None:
            in_sql[i] = held
        else:
            stored = stored.filter(pc.is_in(stored[f"d{i}"], pa.array(held.texts, pa.string())))
    if in_sql:
        columns = [Column(name=f"d{i}", type=cube.grouping.dimensions[i].type) for i in in_sql]
        keys = duck.Relation(stored.select([column.name for column in columns]), columns)
        passes = " AND ".join(held.sql(f"d{i}") for i, held in in_sql.items())
        stored = stored.filter(duck.run(f"SELECT {passes} FROM cells", {"cells": keys}).column(0))
    return finish_cells(cube.grouping, stored, cuboid, question.aggregates)


def from_rows(
    cuboids: Sequence[Cuboid], question: Question, cube: Cube, run_query: Callable[[Query], pa.Table]
) -> dict[Cuboid, pa.Table]:
    """Run one job for all of `cuboids`, on only the dimensions and aggregates that they need."""
    grouping = cube.grouping
    kept = dimensions_of(cuboids)
    renumbered = {cuboid: tuple(map(kept.index, cuboid)) for cuboid in cuboids}
    outputs = [
        Output(name=f"d{old}", type=grouping.dimensions[old].type, sql=f"d{new}")
        for new, old in enumerate(kept)
    ]
    for new, old in enumerate(question.aggregates):
        outputs.append(Output(name=f"m{old}", type=grouping.measures[old].type, sql=f"m{new}"))
    outputs.append(Output(name=GROUPING_ID, type="BIGINT", sql=GROUPING_ID))
    added = [
        Conjunct(sql=held.sql(grouping.dimensions[i].sql), inputs=grouping.dimensions[i].inputs, link=False)
        for i, held in question.conditions.items()
    ]
    where = [f"({grouping.where})"] * bool(grouping.where) + [condition.sql for condition in added]
    narrowed = grouping.model_copy(
        update={
            "where": " AND ".join(where) or None,
            "conditions": None if grouping.conditions is None else (*grouping.conditions, *added),
            "dimensions": tuple(grouping.dimensions[i] for i in kept),
            "cuboids": tuple(renumbered.values()),
            "measures": tuple(grouping.measures[i] for i in question.aggregates),
            "outputs": tuple(output.model_copy(update={"name": f"c{i}"}) for i, output in enumerate(outputs)),
            "having": None,
            "thresholds": (),
        }
    )
    columns = tuple(Column(name=output.name, type=output.type) for output in outputs)
    cells = run_query(Query(blocks=(*cube.earlier, narrowed), columns=columns))
    cells = cells.rename_columns([column.name for column in columns])
    return {
        cuboid: cells.filter(pc.equal(cells[GROUPING_ID], grouping_id(new, len(kept))))
        for cuboid, new in renumbered.items()
    }
