"""Take aggregates over periods from a cube's tables, in a job that joins each row to its periods."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cubes.index.selection import positions_in
from cubemill.engine.cubes.job_queries import query_over_rows
from cubemill.engine.cubes.scope import within
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.time.periods import Periods, PeriodScan
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import Expression, Query


def periods_from_rows(scan: PeriodScan, cube: Cube, run: Callable[[Query], pa.Table]) -> dict[int, pa.Array]:
    """By measure, a figure for each cell and each of its sets of periods in turn, or NULL for no rows."""
    sets: list[Periods] = []
    for periods in (each for own in scan.wanted.values() for each in own):
        if periods not in sets:
            sets.append(periods)
    count, cells, period = int(scan.periods.max()) + 1, len(scan.periods), len(cube.dimensions)
    every = Periods.numbered_in_turn(sets, count)
    if not len(every.owners):
        return {measure: pa.nulls(cells * len(own)) for measure, own in scan.wanted.items()}
    asked = CubeScan(
        cuboids=((*sorted(scan.keys), period),),
        conditions=within(scan.conditions, {scan.time: covering_condition(scan, cube)}),
        measures=tuple(scan.wanted),
    )
    query = query_over_rows(asked, _joined_to(every, scan.time, cube))
    found = run(query).rename_columns([column.name for column in query.columns])
    columns = {name: arrays.plain(arrays.contiguous(found[name])) for name in found.column_names}
    keys, rows = {each: columns[f"d{each}"] for each in asked.cuboids[0]}, []
    for number in range(len(sets)):
        own = pa.array(np.where(scan.periods < 0, -1, scan.periods + number * count), pa.int32())
        rows.append(positions_in(keys, len(found), {**scan.keys, period: own}, cells).astype(np.int32))
    return {
        measure: arrays.take(columns[f"m{measure}"], np.concatenate([rows[sets.index(each)] for each in own]))
        for measure, own in scan.wanted.items()
    }


def covering_condition(scan: PeriodScan, cube: Cube) -> Condition:
    """Its SQL passes the gaps between the periods too."""
    kind, covered = cube.grouping.dimensions[scan.time].type, scan.covered()
    intervals = tuple(zip(covered.starts.tolist(), (covered.stops - 1).tolist(), strict=True))
    if not intervals:
        return Condition(type=kind, tests=(), joined_by="OR", passes_null=False, intervals=())
    tests = f">= {_moment(intervals[0][0], kind)}", f"<= {_moment(intervals[-1][1], kind)}"
    return Condition(type=kind, tests=tests, joined_by="AND", passes_null=False, intervals=intervals)


def _joined_to(periods: Periods, time: int, cube: Cube) -> Cube:
    """With one more dimension, the period's number."""
    grouping, moment = cube.grouping, cube.grouping.dimensions[time]
    listed = (
        f"SELECT CAST(unnest({periods.owners.tolist()}) AS INTEGER) AS number, "
        f"{_moment(f'unnest({periods.starts.tolist()})', moment.type)} AS opens, "
        f"{_moment(f'unnest({periods.stops.tolist()})', moment.type)} AS closes"
    )
    holds = f"({moment.sql}) >= periods.opens AND ({moment.sql}) < periods.closes"
    joined = {
        "source": f"{grouping.source} INNER JOIN ({listed}) AS periods ON {holds}",
        "bare": False,
        "conditions": None,
        "dimensions": (*grouping.dimensions, Expression(sql="periods.number", type="INTEGER")),
    }
    return replace(cube, grouping=grouping.model_copy(update=joined))


def _moment(ordinal: int | str, kind: str) -> str:
    if kind == "DATE":
        return f"(DATE '1970-01-01' + CAST({ordinal} AS INTEGER))"
    return f"CAST(make_timestamp(CAST({ordinal} AS BIGINT)) AS TIMESTAMPTZ)"
