"""Plan a cube's whole index: which rows it scans, and what it keeps of them for later removals."""

from collections.abc import Iterator, Mapping
from typing import Literal

from cubemill.engine import duck
from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.metadata.index import CubeIndex
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Expression, Grouping, Origin, Query
from cubemill.engine.query.parsing import syntax
from cubemill.engine.query.parsing.tree import Node

_MOST_JOINED_ROWS = 4
"""For each row of the inputs. A join that multiplies them further is not worth keeping row by row."""


def whole_index(query: Query, tables: Mapping[str, Table], gives: Literal["cuboids", "nothing"]) -> IndexPlan:
    grouping = query.cube_grouping
    tracked = _inputs_with_row_ids(grouping, tables) if query.groups_only_tables else ()
    base = CubeIndex(tracked_inputs=tracked, keeps_rows=bool(tracked) and _needs_rows(grouping, tables))
    return IndexPlan(base=base, whole=True, scans=(scan_block(grouping, base, 0, {}),), gives=gives)


def scan_block(grouping: Grouping, index: CubeIndex, number: int, reads: Mapping[str, str]) -> Grouping:
    """A block that joins and filters as `grouping` does, and gives what the index needs of each row.

    `reads` has, for some inputs, a table to read in place of their own.
    """
    ids = [
        Expression(
            sql=f"{name}.{duck.quote(ROW_ID.name)}",
            type=ROW_ID.type,
            origin=Origin(input=name, column=ROW_ID.name),
            inputs=(name,),
        )
        for name in index.tracked_inputs
    ]
    inputs = [
        source.model_copy(
            update={
                "table": reads.get(source.name, source.table),
                "columns": tuple(dict.fromkeys([*source.columns, ROW_ID]))
                if source.name in index.tracked_inputs
                else source.columns,
            }
        )
        for source in grouping.inputs
    ]
    return grouping.model_copy(
        update={
            "name": f"{grouping.name}x{number}",
            "inputs": tuple(inputs),
            "dimensions": (*contents_of(grouping).inputs, *ids),
            "cuboids": ((),),
            "measures": (),
            "outputs": (),
            "having": None,
            "thresholds": (),
        }
    )


def _inputs_with_row_ids(grouping: Grouping, tables: Mapping[str, Table]) -> tuple[str, ...]:
    """Those of which each joined row has exactly one row, and whose columns no derived table hides."""
    splittable = [
        each.name for each in grouping.inputs if each.splittable and tables[str(each.table)].has_row_ids
    ]
    if grouping.bare or not splittable:
        return tuple(splittable)
    visible = set(_joined_tables(syntax.parse(f"SELECT 1 FROM {grouping.source}")["from_table"]))
    return tuple(name for name in splittable if name in visible)


def _joined_tables(source: Node) -> Iterator[str]:
    if source["type"] == "JOIN":
        yield from _joined_tables(source["left"])
        yield from _joined_tables(source["right"])
    elif source["type"] == "BASE_TABLE" and source["alias"] in ("", source["table_name"]):
        yield source["table_name"]


def _needs_rows(grouping: Grouping, tables: Mapping[str, Table]) -> bool:
    """A plain table loses only whole batches, and the few segments that covered one can be scanned again."""
    if len(grouping.inputs) == 1:
        return bool(tables[str(grouping.inputs[0].table)].key)
    graph = JoinGraph.of(grouping, Statistics(tables), Profile())
    return graph.rows <= _MOST_JOINED_ROWS * graph.stored
