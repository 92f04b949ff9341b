"""Bind a whole spec: lower it to a plain one, and keep what that cannot say as the query's semantics.

Time levels become dimensions. A measure that only a slice computes leaves just its aggregates in the plain
spec, and the query does not select those: `sum(on_hand)` over a month is no balance.
"""

import re
from collections.abc import Collection, Mapping

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.model import Query
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.bounds import DEFAULTS, Bounds
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.semantics import Derived, Detail, Semantics, Time
from cubemill.engine.query.spec import time_levels
from cubemill.engine.query.spec.binding import GROUPING_ID_COLUMN, bind_plain_spec
from cubemill.engine.query.spec.derived import Deriver, check_unused, detail_of, kind_of
from cubemill.engine.query.spec.hidden_names import aggregates
from cubemill.engine.query.spec.model import Described, Dimension, PerMember, Spec, SqlMeasure, TimeMeasure
from cubemill.engine.query.spec.text import FromClause, blaming, expression
from cubemill.engine.query.sql import bounded_depth

_FAULT_IN_A_DIMENSION = re.compile(r"dimensions\S*: (.*?)(?: \(line \d+, column \d+\))?", re.DOTALL)
_CUBOID_FIELDS: dict[str, object] = {
    "kind": "cube",
    "max_dimensions": None,
    "mandatory": [],
    "joint": [],
    "grouping_sets": None,
}


def bind_spec(spec: Spec, tables: Mapping[str, Table], bounds: Bounds = DEFAULTS) -> Query:
    """Give a column for each level and each measure that a cell stores, then `grouping_id`."""
    time = spec.time and time_levels.checked_time(spec.time)
    measures = _Measures(spec, _level_names(spec, time))
    plain = spec.model_copy(update={"time": None, "measures": measures.plain})
    if time:
        levels = _time_dimensions(plain, time, tables, bounds)
        cuboids = _CUBOID_FIELDS | {"grouping_sets": time_levels.time_cuboids(spec, time)}
        plain = plain.model_copy(update={"dimensions": [*spec.dimensions, *levels], **cuboids})
    query, details = bind_plain_spec(plain, tables, bounds), _details(spec, time, measures)
    is_described = any(each.label or each.description or each.format for each in details.values())
    if not (time or measures.derived or is_described):
        return query
    semantics = Semantics(time=time, details=tuple(details.items()))
    return _without(measures.hidden, query).model_copy(
        update={"semantics": _with_derived(semantics, spec, measures, query, bounds)}
    )


class _Measures:
    """A spec's measures, divided into those of the plain spec and those that are derived from them."""

    def __init__(self, spec: Spec, levels: Collection[str]) -> None:
        self.plain: dict[str, str | PerMember] = {}
        self.derived: dict[str, SqlMeasure | TimeMeasure] = {}
        self.hidden: list[str] = []
        """The plain measures that are only parts of derived ones."""
        self._written = {*map(fold, levels), *map(fold, spec.measures)}
        taken = [*levels, GROUPING_ID_COLUMN]
        for name, measure in spec.measures.items():
            check_unused(f"measures.{name}", name, taken)
            taken.append(name)
            self._add(name, SqlMeasure(sql=measure) if isinstance(measure, str) else measure)
        if spec.having and (named := self._derived_in("having", spec.having)):
            raise InvalidRequest(
                f'having: Only a slice computes "{named}". Put this condition in the slice\'s `having`.'
            )

    def _add(self, name: str, measure: PerMember | SqlMeasure | TimeMeasure) -> None:
        if isinstance(measure, TimeMeasure):
            self.derived[name] = measure
        elif isinstance(measure, PerMember):
            self.plain[name] = measure
        elif self._derived_in(f"measures.{name}", measure.sql) or measure.over_time:
            self.derived[name] = measure.model_copy(update={"sql": self._hoisted(name, measure.sql)})
        else:
            self.plain[name] = measure.sql

    def _derived_in(self, field: str, sql: str) -> str | None:
        """The first derived measure that an expression names outside its aggregates."""
        if not self.derived:
            return None
        derived, stack = {fold(name): name for name in self.derived}, [_tree(field, sql)]
        while stack:
            node = stack.pop()
            if len(names := node.get("column_names", ())) == 1 and fold(names[0]) in derived:
                return derived[fold(names[0])]
            if not aggregates(node):
                stack += tree.children(node)
        return None

    def _hoisted(self, name: str, sql: str) -> str:
        """Make each aggregate a hidden measure, whose name leads an error back to this field."""

        def hoist(node: Node) -> Node | None:
            if not aggregates(node):
                return None
            part = f"{name}.sql"
            while fold(part) in self._written:
                part += "'"
            self._written.add(fold(part))
            self.hidden.append(part)
            [self.plain[part]] = syntax.render([node])
            return tree.column(part)

        formula = _tree(f"measures.{name}", sql)
        with blaming(f"measures.{name}"), bounded_depth():
            return syntax.render([tree.rewrite(formula, hoist)])[0]


def _tree(field: str, sql: str) -> Node:
    return syntax.parse_expressions([expression(field, sql).sql])[0]


def _level_names(spec: Spec, time: Time | None) -> list[str]:
    added, names = time.level_names if time else (), []
    for position, dimension in enumerate(map(time_levels.as_dimension, spec.dimensions)):
        own = [level.name for level in time_levels.levels_of(dimension)]
        if clash := next((name for name in (dimension.name, *own) if fold(name) in added), None):
            raise InvalidRequest(
                f'dimensions[{position}]: `time` already adds the level "{fold(clash)}". '
                "Leave this one out, or give it another name."
            )
        names += own
    return [*names, *added]


def _time_dimensions(plain: Spec, time: Time, tables: Mapping[str, Table], bounds: Bounds) -> list[Dimension]:
    """The levels' SQL depends on the column's type, so that is bound first, as a spec's only dimension."""
    column = FromClause(plain, Statement(tables, bounds)).column(time.column)
    column = column or expression("time.column", time.column).sql
    alone: dict[str, object] = {
        "dimensions": [Dimension(name="time", sql=column)],
        "measures": {},
        "where": None,
        "having": None,
    }
    try:
        query = bind_plain_spec(plain.model_copy(update=alone | _CUBOID_FIELDS), tables, bounds)
    except InvalidRequest as error:
        if found := _FAULT_IN_A_DIMENSION.fullmatch(str(error)):
            raise InvalidRequest(f"time.column: {found[1]}") from None
        raise
    return time_levels.level_dimensions(time, column, query.columns[0].type)


def _details(spec: Spec, time: Time | None, measures: _Measures) -> dict[str, Detail]:
    details: dict[str, Detail] = {}
    for dimension in map(time_levels.as_dimension, spec.dimensions):
        if (
            dimension.levels
            and (dimension.label or dimension.description)
            and dimension.name not in spec.measures
        ):
            details[dimension.name] = detail_of(dimension, "hierarchy", details)
        details |= {
            each.name: detail_of(each, "dimension", details) for each in time_levels.levels_of(dimension)
        }
    details |= {level: Detail(kind="time") for level in (time.level_names if time else ())}
    for name, measure in spec.measures.items():
        kind = kind_of(measures.derived[name]) if name in measures.derived else "aggregate"
        details[name] = detail_of(Described() if isinstance(measure, str) else measure, kind, details)
    return details


def _with_derived(
    semantics: Semantics, spec: Spec, measures: _Measures, query: Query, bounds: Bounds
) -> Semantics:
    grouping = query.cube_grouping
    bound = {
        column.name: Derived(name=column.name, type=column.type, sql=output.sql)
        for column, output in zip(query.columns, grouping.outputs, strict=True)
    }
    deriver, derived = Deriver(grouping, semantics, bounds), []
    for name in [*_level_names(spec, semantics.time), *measures.hidden]:
        deriver.add(bound[name], is_measure=False)
    for name in spec.measures:
        if name in measures.derived:
            derived.append(deriver.derive(f"measures.{name}", name, measures.derived[name]))
        else:
            deriver.add(bound[name])
    return semantics.model_copy(update={"terms": deriver.terms, "derived": tuple(derived)})


def _without(names: Collection[str], query: Query) -> Query:
    """Leave out some columns. Their aggregates are still computed, and a cube keeps their states."""
    if not names:
        return query
    grouping = query.cube_grouping
    kept = [pair for pair in zip(query.columns, grouping.outputs, strict=True) if pair[0].name not in names]
    outputs = (each.model_copy(update={"name": tree.output_name(i)}) for i, (_, each) in enumerate(kept))
    blocks = (*query.blocks[:-1], grouping.model_copy(update={"outputs": tuple(outputs)}))
    return query.model_copy(update={"blocks": blocks, "columns": tuple(column for column, _ in kept)})
