"""Match a block that reads `cubes.NAME` with that cube.

Its columns are the cube's dimensions and measures. A measure is a figure for a whole group, so adding up its
values would be wrong for most. It is read through `MEASURE()`, or through the aggregate that rolls it up.
"""

import re
from dataclasses import replace
from functools import lru_cache

from cubemill.engine import duck
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.routing.grains import WITHIN, TimeDimension
from cubemill.engine.cubes.routing.matching import BlockMatcher, CubeTrees, block_route, cube_trees
from cubemill.engine.cubes.routing.measures import Call, MeasureMatcher, label
from cubemill.engine.cubes.routing.model import BlockRoute, OverTime, Refusal, Stored, position_of
from cubemill.engine.cubes.routing.restating import Dimensions, Restater
from cubemill.engine.cubes.routing.trees import Trees
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.query.binding.cube_tables import MEASURE
from cubemill.engine.query.model import (
    GROUPING_ID,
    Expression,
    Grouping,
    Input,
    Measure,
    Origin,
    Output,
    TwoLevelMeasure,
)
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node

_CUBE = "_cube"
_ROLLED_UP_BY = {"sum": "sum", "count": "sum", "count_star": "sum", "min": "min", "max": "max"}
_CELL_COLUMN = re.compile(rf"""'[^']*'|"[^"]*"|(?<![\w.])([dmt][0-9]+|{GROUPING_ID})(?![\w(]| :=)""")


def match_named(matcher: BlockMatcher, name: str, manifest: Manifest) -> BlockRoute:
    """Raises `Refusal`."""
    block, held = matcher.block, cube_trees(manifest.query)
    cube, read = held.cube, [each.name for each in block.inputs if each.table]
    trees, source = matcher.trees_under(dict.fromkeys(read, _CUBE))
    if len(read) > 1 or source.crossed != {_CUBE} or source.left_joined:
        raise Refusal(
            "a SELECT that aggregates it can join it only to other aggregated results, by inner joins. "
            "Aggregate the cube in a subquery, and join that"
        )
    restater = Restater(_as_columns(held), trees.types, {_CUBE}, lambda _: False)
    measures = _Measures(
        cube, MeasureMatcher(cube.grouping, held.measures, restater, has_index=False), restater
    )
    sql = [measures.sql_for(each, trees) for each in block.measures]
    having = cube.grouping.having and measures.over_parts(cube.grouping.having, None)
    filters = list(source.conjuncts.values())
    route = block_route(name, manifest, cube, trees, filters, source.earlier, restater, measures.matcher, sql)
    keys = {position_of(key): at for at, key in reversed(list(enumerate(route.keys)))}

    def with_keys(text: str) -> str:
        return _with_keys(text, cube, keys, len(route.keys))

    route = replace(route, measures=list(map(with_keys, sql)), having=having and with_keys(having))
    if having and route.evaluated:
        raise Refusal(
            "its HAVING judges whole cells, so a measure can have no FILTER, and a dimension no aggregate"
        )
    if any(isinstance(each, OverTime) for each in route.parts) and not route.is_plain:
        raise Refusal(
            "a time measure needs keys that are dimensions, and filters that compare one with constants"
        )
    # HAVING applies here, so a pruned cell is not missed unless it would be merged with others.
    return replace(route, uses_cuboids=route.is_plain or not manifest.cuboids.result.pruned)


def finest_cells(source: Input, cube: Cube) -> Grouping:
    """A block that gives an input's columns for each of the cube's finest cells."""

    def column(name: str, kind: str) -> Expression:
        return Expression(sql=f"i0.{duck.quote(name)}", type=kind, origin=Origin(input="i0", column=name))

    wanted = [each for each in source.columns if each.name not in cube.dimensions]
    values = {name: f"d{at}" for at, name in enumerate(cube.dimensions)}
    values |= {each.name: f"m{at}" for at, each in enumerate(wanted)}
    outputs = [Output(name=each.name, type=each.type, sql=values[each.name]) for each in source.columns]
    return Grouping(
        name=source.name,
        inputs=(source.model_copy(update={"name": "i0"}),),
        source="i0",
        bare=True,
        where=None,
        dimensions=tuple(map(column, cube.dimensions, (each.type for each in cube.grouping.dimensions))),
        cuboids=(tuple(range(len(cube.dimensions))),),
        measures=tuple(
            Measure(function=MEASURE, arguments=(column(each.name, each.type),), type=each.type)
            for each in wanted
        ),
        outputs=tuple(outputs or [Output(name="present", type="INTEGER", sql="1")]),
        having=None,
    )


class _Measures:
    def __init__(self, cube: Cube, matcher: MeasureMatcher, restater: Restater) -> None:
        self._cube, self.matcher, self._restater = cube, matcher, restater

    def sql_for(self, measure: Measure | TwoLevelMeasure, trees: Trees) -> str:
        assert isinstance(measure, Measure)
        call, cube = Call.of(measure, trees), self._cube
        named = sorted(name for _, name in tree.references(*call.arguments) if name in cube.measures)
        if call.function == MEASURE and not named:
            raise Refusal(
                f"MEASURE() takes one of its measures, which are {', '.join(cube.measures) or 'none'}"
            )
        if not named:
            return self.matcher.sql_for(measure, trees)
        is_plain = len(call.arguments) == 1 and tree.reference(call.arguments[0]) and not call.distinct
        if not is_plain or call.function not in (MEASURE, self._roll_up(named[0])):
            raise Refusal(f"{label(measure)} would aggregate a measure again. Write MEASURE({named[0]})")
        if call.filter and cube.terms.get(named[0]):
            raise Refusal("a time measure can have no FILTER")
        kept = call.filter and syntax.as_boolean(self._restater.restate(call.filter))
        return self.over_parts(cube.measures[named[0]].sql, kept)

    def over_parts(self, sql: str, kept: Node | None) -> str:
        """Restate SQL over one of the cube's cells. Its dimensions and grouping id are left as they are."""
        grouping, terms = self._cube.grouping, self._cube.semantics.terms

        def part(found: re.Match[str]) -> str:
            if not found[1] or found[1][0] not in "mt":
                return found[0]
            at = int(found[1][1:])
            if found[1][0] == "t":
                return self.matcher.part(OverTime(at, grouping.measures[terms[at].measure].type))
            return self.matcher.part(Stored(at, grouping.measures[at].type, kept))

        return _CELL_COLUMN.sub(part, sql)

    def _roll_up(self, name: str) -> str | None:
        """The aggregate that gives a measure from its values in finer cells, if there is one."""
        sql = self._cube.measures[name].sql
        own = self._cube.grouping.measures[int(sql[1:])] if re.fullmatch("m[0-9]+", sql) else None
        is_plain = isinstance(own, Measure) and not own.distinct and own.once_per is None
        return _ROLLED_UP_BY.get(own.function) if isinstance(own, Measure) and is_plain else None


def _with_keys(sql: str, cube: Cube, keys: dict[int | None, int], count: int) -> str:
    """A measure's formula sees a dimension where the block groups by it, and otherwise sees it rolled up."""
    dimensions = cube.grouping.dimensions

    def is_rolled_up(at: int) -> str:
        return f"(({GROUPING_ID} >> {count - 1 - keys[at]}) & 1)" if at in keys else "CAST(1 AS BIGINT)"

    def key(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        if found[1] == GROUPING_ID:
            bits = (f"({is_rolled_up(at)} << {len(dimensions) - 1 - at})" for at in range(len(dimensions)))
            return f"({' + '.join(bits) or 'CAST(0 AS BIGINT)'})"
        at = int(found[1][1:])
        return f"k{keys[at]}" if at in keys else f"CAST(NULL AS {dimensions[at].type})"

    return _CELL_COLUMN.sub(key, sql)


@lru_cache(maxsize=256)
def _as_columns(held: CubeTrees) -> Dimensions:
    """Each dimension is a column, and a time level is also the period of each finer one."""
    names, own = held.cube.dimensions, held.dimensions
    in_time = [
        TimeDimension(coarse.position, (_CUBE, names[fine.position]), "utc", coarse.grain)
        for fine in own.in_time
        for coarse in own.in_time
        if (fine.column, fine.zone) == (coarse.column, coarse.zone) and fine.grain in WITHIN[coarse.grain]
    ]
    return Dimensions([tree.column(_CUBE, name) for name in names], own.types, in_time)
