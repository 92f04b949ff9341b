"""Translate calls, with the clauses of aggregates and windows."""

from collections.abc import Sequence
from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, functions
from cubemill.app.postgres.dialect.expressions import ExpressionTranslator
from cubemill.app.postgres.dialect.functions import aggregates
from cubemill.app.postgres.dialect.scope import Scope
from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.values import Value
from cubemill.app.postgres.errors import PgError


class CallTranslator(ExpressionTranslator):
    def call(self, node: nodes.Call, scope: Scope) -> Value:
        name = node.name
        if name in aggregates.WINDOW_FUNCTIONS and not node.window:
            raise PgError("42809", f"window function {name} requires an OVER clause", node.at)
        if name in (*aggregates.NAMES, *aggregates.WINDOW_FUNCTIONS, "measure"):
            return self._aggregate(node, scope)
        arguments = [self.value(each, scope) for each in node.arguments]
        value = functions.call(name, arguments, node.at, self.context)
        if node.star or node.distinct or node.order or node.within_group or node.filter or node.window:
            raise PgError("42809", f"{name} is not an aggregate function", node.at)
        return value

    def sort_keys(self, keys: Sequence[nodes.SortKey], scope: Scope) -> str:
        values = (casts.settle(self.value(key.value, scope), self.context) for key in keys)
        return ", ".join(
            sort_key(not_a_position(value), key) for value, key in zip(values, keys, strict=True)
        )

    def _aggregate(self, node: nodes.Call, scope: Scope) -> Value:
        if scope.clause and (node.window or scope.clause != "window definitions"):
            state, what = ("42P20", "window") if node.window else ("42803", "aggregate")
            raise PgError(state, f"{what} functions are not allowed in {scope.clause}", node.at)
        read, clause = len(scope.ungrouped), scope.clause
        scope.clause = "window definitions" if node.window else "the arguments of an aggregate"
        value = self._measure(node, scope) if node.name == "measure" else self._aggregate_call(node, scope)
        scope.clause = clause
        if not node.window:
            scope.has_aggregates = True
            del scope.ungrouped[read:]
        return value

    def _aggregate_call(self, node: nodes.Call, scope: Scope) -> Value:
        context = self.context
        arguments = [self.value(each, scope) for each in node.arguments]
        ending = f" FILTER (WHERE {self.condition(node.filter, scope, 'FILTER')})" if node.filter else ""
        if node.window:
            ending += f" OVER ({self._window(node.window, scope)})"
        if len(node.within_group) == 1 and node.name in aggregates.ORDERED_SETS:
            ordered = casts.settle(self.value(node.within_group[0].value, scope), context)
            return aggregates.ordered_set(node, arguments, ordered, ending, context)
        if node.within_group or node.name in aggregates.ORDERED_SETS:
            raise PgError("42809", "WITHIN GROUP with one key goes with percentiles and mode alone", node.at)
        order = f" ORDER BY {self.sort_keys(node.order, scope)}" if node.order else ""
        return aggregates.aggregate(node, arguments, order, ending, context)

    def _measure(self, node: nodes.Call, scope: Scope) -> Value:
        match node:
            case nodes.Call(arguments=(nodes.ColumnName() as name,), distinct=False, window=None):
                if (column := scope.find(name)).is_measure:
                    only = (
                        f" FILTER (WHERE {self.condition(node.filter, scope, 'FILTER')})"
                        if node.filter
                        else ""
                    )
                    return replace(column.value, sql=f"MEASURE({column.value.sql}){only}")
        raise PgError("42809", "MEASURE takes the name of one measure of a cube that is in FROM", node.at)

    def _window(self, window: nodes.Window, scope: Scope) -> str:
        window = with_base(window, scope)
        parts = []
        if window.partition:
            parts.append(
                f"PARTITION BY {', '.join(self.value(each, scope).sql for each in window.partition)}"
            )
        if window.order:
            parts.append(f"ORDER BY {self.sort_keys(window.order, scope)}")
        if frame := window.frame:
            start, end = (self._bound(each, frame.unit, scope) for each in (frame.start, frame.end))
            parts.append(f"{frame.unit} BETWEEN {start} AND {end}")
            if frame.exclusion:
                parts.append(f"EXCLUDE {frame.exclusion}")
        return " ".join(parts)

    def _bound(self, bound: nodes.FrameBound, unit: str, scope: Scope) -> str:
        if not bound.offset:
            return bound.words
        offset = self.value(bound.offset, scope)
        if offset.type is pg.UNKNOWN:
            offset = casts.cast(offset, pg.INTERVAL if unit == "RANGE" else pg.INT8, self.context)
        return f"{offset.sql} {bound.words}"


def with_base(window: nodes.Window, scope: Scope) -> nodes.Window:
    if not window.base:
        return window
    if not (base := scope.windows.get(window.base)):
        raise PgError("42704", f'window "{window.base}" does not exist', window.at)
    return replace(base, order=window.order or base.order, frame=window.frame or base.frame)


def sort_key(sql: str, key: nodes.SortKey) -> str:
    return sql + (" DESC" if key.descending else "") + (" NULLS FIRST" if key.nulls_first else "")


def not_a_position(value: Value) -> str:
    """In GROUP BY and ORDER BY, DuckDB would read a bare constant as a column's position, or refuse it."""
    return f"coalesce({value.sql}, {value.sql})" if value.is_constant else value.sql
