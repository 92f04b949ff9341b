"""Translate queries: SELECT, VALUES, set operations and CTEs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts
from cubemill.app.postgres.dialect.calls import not_a_position, sort_key, with_base
from cubemill.app.postgres.dialect.expressions import one_of
from cubemill.app.postgres.dialect.scope import Column, Scope, Source, Translated, named, no_table
from cubemill.app.postgres.dialect.sources import SourceTranslator, renamed
from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.syntax.output_names import output_name
from cubemill.app.postgres.dialect.values import Value
from cubemill.app.postgres.errors import PgError
from cubemill.engine.duck import quote


@dataclass(frozen=True)
class _Select:
    """A SELECT whose columns can still be cast, as a set operation may need."""

    columns: tuple[Column, ...]
    rest: str = ""
    start: str = "SELECT"
    inner: Translated | None = None
    """The query that this only selects from. Each column's SQL is as it was before any cast."""

    @property
    def is_constant(self) -> bool:
        return (
            self.start == "SELECT" and not self.rest and all(each.value.is_constant for each in self.columns)
        )


class Translator(SourceTranslator):
    def query(self, node: nodes.Query, outer: Scope) -> Translated:
        return self._written(self._query(node, outer))

    def _written(self, select: _Select) -> Translated:
        selected, columns, taken = [], [], set()
        for position, column in enumerate(select.columns, 1):
            value, name = casts.settle(column.value, self.context), column.name
            while name.lower() in taken:
                name += f" {position}"
            taken.add(name.lower())
            selected.append(f"{value.sql} AS {quote(name)}")
            stored = value.stored or ("INTEGER" if value.is_constant and value.scale == 0 else None)
            output = Value(quote(name), value.type, value.at, value.scale, stored, modifier=value.modifier)
            columns.append(replace(column, value=output))
        sql = f"{select.start} {', '.join(selected) or 'true'}{select.rest}"
        # Without this, each branch of a long UNION would add a level of nesting.
        if select.inner and _sql_of(select.inner.columns) == _sql_of(select.columns):
            sql = select.inner.sql
        return Translated(sql, tuple(columns), select.is_constant)

    def _query(self, node: nodes.Query, outer: Scope) -> _Select:
        outer = Scope(outer) if node.ctes else outer
        ctes = [self._cte(each, outer) for each in node.ctes]
        if isinstance(node.body, nodes.Select):
            select = self._select(node.body, node.order, outer)
        else:
            select = self._compound(node.body, node.order, outer)
        rest = (
            select.rest + self._count("LIMIT", node.limit, outer) + self._count("OFFSET", node.offset, outer)
        )
        if not ctes:
            return select if rest == select.rest else _Select(select.columns, rest, select.start)
        word = "WITH RECURSIVE" if any(is_recursive for _, is_recursive in ctes) else "WITH"
        return _Select(select.columns, rest, f"{word} {', '.join(sql for sql, _ in ctes)} {select.start}")

    def _cte(self, node: nodes.Cte, scope: Scope) -> tuple[str, bool]:
        """Its definition, and whether it reads itself."""
        name, body = self.context.alias(), node.query.body

        def declare(query: Translated) -> None:
            scope.ctes[node.name] = Translated(name, renamed(query.columns, node.columns, node.at))

        if not (node.recursive and isinstance(body, nodes.SetOperation) and body.word == "UNION"):
            declare(query := self.query(node.query, scope))
            return f"{name} AS ({query.sql})", False
        if node.query.ctes or node.query.order or node.query.limit or node.query.offset:
            raise PgError("0A000", "WITH, ORDER BY or LIMIT in a recursive query is not supported", node.at)
        declare(self.query(body.left, scope))
        declare(query := self._set_operation(body, scope))
        return f"{name} AS ({query.sql})", f"{name} AS " in query.sql

    def _count(self, word: str, node: nodes.Node | None, outer: Scope) -> str:
        if not node:
            return ""
        count = casts.cast(self.value(node, Scope(outer, clause=word)), pg.INT8, self.context)
        if (count.integer or 0) < 0:
            raise PgError("2201W" if word == "LIMIT" else "2201X", f"{word} must not be negative", node.at)
        return "" if count.is_constant and count.text is None else f" {word} {count.sql}"

    def _compound(self, node: nodes.Node, order: Sequence[nodes.SortKey], outer: Scope) -> _Select:
        if isinstance(node, nodes.Values):
            query = self._values(node, outer)
        elif isinstance(node, nodes.SetOperation):
            query = self._set_operation(node, outer)
        else:
            assert isinstance(node, nodes.Query)
            query = self.query(node, outer)
        source = self._aliased(f"({query.sql})", query.columns, nodes.Alias(), "", node.at)
        ending = self._order(order, source.columns, Scope(outer, (source,), clause="ORDER BY"), False)
        inner = None if order else Translated(query.sql, source.columns)
        return _Select(source.columns, f" FROM {source.sql}{ending}", inner=inner)

    def _values(self, node: nodes.Values, outer: Scope) -> Translated:
        scope = Scope(outer, clause="VALUES")
        if uneven := next((row for row in node.rows if len(row) != len(node.rows[0])), None):
            raise PgError("42601", "VALUES lists must all be the same length", uneven[0].at)
        columns = [
            casts.unify([self.value(each, scope) for each in column], "VALUES", self.context)
            for column in zip(*node.rows, strict=True)
        ]
        rows = ", ".join(f"({', '.join(each.sql for each in row)})" for row in zip(*columns, strict=True))
        names = [f"column{position}" for position in range(1, len(columns) + 1)]
        sql = f"SELECT * FROM (VALUES {rows}) AS {self.context.alias()}({', '.join(names)})"
        return Translated(
            sql, tuple(Column(n, one_of(n, each)) for n, each in zip(names, columns, strict=True))
        )

    def _set_operation(self, node: nodes.SetOperation, outer: Scope) -> Translated:
        left, right = self._query(node.left, outer), self._query(node.right, outer)
        if len(left.columns) != len(right.columns):
            raise PgError(
                "42601", f"each {node.word} query must have the same number of columns", node.right.at
            )
        pairs = [
            casts.unify((first.value, second.value), node.word, self.context)
            for first, second in zip(left.columns, right.columns, strict=True)
        ]
        first, second = (
            self._written(replace(side, columns=_with_values(side.columns, [pair[i] for pair in pairs])))
            for i, side in enumerate((left, right))
        )
        values = [one_of(each.value.sql, pair) for each, pair in zip(first.columns, pairs, strict=True)]
        word = f"{node.word} ALL" if node.keeps_duplicates else node.word
        return Translated(f"({first.sql}) {word} ({second.sql})", _with_values(first.columns, values))

    def _select(self, node: nodes.Select, order: Sequence[nodes.SortKey], outer: Scope) -> _Select:
        sources: list[Source] = []
        for each in node.sources:
            sources.append(self.source(each, outer, tuple(sources)))
        names = [name for source in sources for name, _ in source.tables if name]
        if len(set(names)) < len(names):
            raise PgError("42712", f'table name "{max(names, key=names.count)}" specified more than once')
        scope = Scope(outer, sources, clause="WHERE")
        for name, window in node.windows:
            scope.windows[name] = with_base(window, scope)
        rest = f" FROM {', '.join(each.sql for each in sources)}" if sources else ""
        if node.where:
            rest += f" WHERE {self.condition(node.where, scope, 'WHERE')}"
        targets = [each for target in node.targets for each in _expanded(target, scope)]
        if node.group:
            scope.clause = "GROUP BY"
            keys = [key for each in node.group for key in (each.items if _is_row(each) else (each,))]
            rest += f" GROUP BY {', '.join(self._grouping(each, targets, scope) for each in keys)}"
        scope.clause, scope.ungrouped = None, []
        columns = tuple(self._target(each, scope) for each in targets)
        if node.having:
            rest += f" HAVING {self.condition(node.having, scope, 'HAVING')}"
        if node.distinct_on:
            rest += self._first_of_each(node.distinct_on, order, columns, scope)
        rest += self._order(order, columns, scope, node.distinct)
        is_grouped = node.group or node.having or scope.has_aggregates
        if is_grouped and scope.ungrouped:
            name, at = scope.ungrouped[0]
            message = (
                f'column "{name}" must appear in the GROUP BY clause or be used in an aggregate function'
            )
            raise PgError("42803", message, at)
        if not (order or node.distinct or is_grouped or self.context.reads_data):
            rest += _in_column_order(scope)
        return _Select(columns, rest, "SELECT DISTINCT" if node.distinct else "SELECT")

    def _target(self, target: nodes.Target | Column, scope: Scope) -> Column:
        if isinstance(target, Column):
            if target.value.sql not in scope.keys:
                scope.ungrouped.append((target.name, target.value.at))
            return target
        value = self.value(target.value, scope)
        if isinstance(target.value, nodes.ColumnName):
            column = scope.find(target.value)
            return replace(column, name=target.alias, is_stored=False) if target.alias else column
        return Column(target.alias or output_name(target.value), value)

    def _grouping(self, node: nodes.Node, targets: Sequence[nodes.Target | Column], scope: Scope) -> str:
        if isinstance(node, nodes.GroupingSets | nodes.Row):
            items = ", ".join(self._grouping(each, targets, scope) for each in node.items)
            return f"{node.words} ({items})" if isinstance(node, nodes.GroupingSets) else f"({items})"
        position = _position(node, len(targets), "GROUP BY")
        # An input column wins over an output of the same name, which is the reverse of ORDER BY.
        if position is None and _is_bare(node) and not named(scope.columns() or (), node.name, node.at):
            names = [t.name if isinstance(t, Column) else t.alias or output_name(t.value) for t in targets]
            position = names.index(node.name) if node.name in names else None
        value = self.value(node, scope) if position is None else self._target(targets[position], scope).value
        scope.keys.add(value.sql)
        return not_a_position(value if position is not None else casts.settle(value, self.context))

    def _sorted_by(self, node: nodes.Node, columns: Sequence[Column], scope: Scope) -> Value:
        if (position := _position(node, len(columns), "ORDER BY")) is not None:
            return columns[position].value
        if _is_bare(node):
            different = {(each.name, each.value.sql): each for each in columns}
            if column := named(list(different.values()), node.name, node.at):
                return column.value
        return casts.settle(self.value(node, scope), self.context)

    def _order(
        self, keys: Sequence[nodes.SortKey], columns: Sequence[Column], scope: Scope, distinct: bool
    ) -> str:
        selected, parts = _sql_of(columns), []
        for key in keys:
            value = self._sorted_by(key.value, columns, scope)
            if distinct and value.sql not in selected:
                message = "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
                raise PgError("42P10", message, key.value.at)
            sql = str(selected.index(value.sql) + 1) if value.sql in selected else not_a_position(value)
            parts.append(sort_key(sql, key))
        return f" ORDER BY {', '.join(parts)}" if parts else ""

    def _first_of_each(
        self,
        on: Sequence[nodes.Node],
        order: Sequence[nodes.SortKey],
        columns: Sequence[Column],
        scope: Scope,
    ) -> str:
        """DISTINCT ON, as a window."""
        partition = ", ".join(self._sorted_by(each, columns, scope).sql for each in on)
        keys = [sort_key(not_a_position(self._sorted_by(key.value, columns, scope)), key) for key in order]
        ordered = f" ORDER BY {', '.join(keys)}" if keys else ""
        return f" QUALIFY row_number() OVER (PARTITION BY {partition}{ordered}) = 1"


def _in_column_order(scope: Scope) -> str:
    """Clients such as ADBC list a table's columns with no ORDER BY, and count on Postgres's order."""
    places = (each for each in scope.columns() or () if each.name in ("attnum", "ordinal_position"))
    return next((f" ORDER BY {each.value.sql}" for each in places), "")


def _sql_of(columns: Sequence[Column]) -> list[str]:
    return [each.value.sql for each in columns]


def _with_values(columns: Sequence[Column], values: Sequence[Value]) -> tuple[Column, ...]:
    return tuple(replace(column, value=value) for column, value in zip(columns, values, strict=True))


def _is_row(node: nodes.Node) -> TypeGuard[nodes.Row]:
    return isinstance(node, nodes.Row) and bool(node.items)


def _is_bare(node: nodes.Node) -> TypeGuard[nodes.ColumnName]:
    return isinstance(node, nodes.ColumnName) and not node.qualifier


def _expanded(target: nodes.Target, scope: Scope) -> Sequence[nodes.Target | Column]:
    if not isinstance(star := target.value, nodes.Star):
        return [target]
    if not scope.sources:
        raise PgError("42601", "SELECT * with no tables specified is not valid", star.at)
    if (columns := scope.columns(star.qualifier)) is None:
        raise no_table(star.qualifier, star.at)
    return [replace(each, value=replace(each.value, at=star.at)) for each in columns]


def _position(node: nodes.Node, count: int, clause: str) -> int | None:
    if not isinstance(node, nodes.Constant) or node.kind == "boolean":
        return None
    if node.kind != "number" or not node.text.lstrip("-").isdecimal() or len(node.text) > 9:
        raise PgError("42601", f"non-integer constant in {clause}", node.at)
    if not 1 <= int(node.text) <= count:
        raise PgError("42P10", f"{clause} position {node.text} is not in select list", node.at)
    return int(node.text) - 1
