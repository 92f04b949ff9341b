"""Translate FROM. Every table gets a new alias and every column is qualified, so DuckDB resolves no name."""

from collections.abc import Sequence
from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, functions, operators
from cubemill.app.postgres.dialect.calls import CallTranslator
from cubemill.app.postgres.dialect.expressions import one_of
from cubemill.app.postgres.dialect.scope import Column, Scope, Source, named, nearest
from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.system.schema import Attribute
from cubemill.app.postgres.dialect.values import INTEGERS, Value
from cubemill.app.postgres.errors import PgError
from cubemill.engine import sql_types
from cubemill.engine.duck import quote


class SourceTranslator(CallTranslator):
    def source(self, node: nodes.Node, outer: Scope, before: Sequence[Source]) -> Source:
        """`before` has the items to its left, which a lateral one can read."""
        beside = Scope(outer, before, clause="FROM")
        match node:
            case nodes.TableName():
                return self._table(node, outer)
            case nodes.DerivedTable():
                query = self.query(node.query, beside if node.lateral else outer)
                sql = f"{'LATERAL ' if node.lateral else ''}({query.sql})"
                return self._aliased(sql, query.columns, node.alias, "", node.at)
            case nodes.TableFunction():
                return self._function(node, beside)
        assert isinstance(node, nodes.Join)
        left = self.source(node.left, outer, before)
        return self._join(node, left, self.source(node.right, outer, (*before, left)), outer)

    def _table(self, node: nodes.TableName, outer: Scope) -> Source:
        context, name = self.context, node.name
        if not node.qualifier and (
            cte := next((s.ctes[name] for s in outer.chain() if name in s.ctes), None)
        ):
            return self._aliased(cte.sql, cte.columns, node.alias, name, node.at)
        if not (relation := context.schema.find(node.qualifier[-1] if node.qualifier else None, name)):
            written = ".".join((*node.qualifier, name))
            hint = nearest(name, [each.name for each in context.schema.stored])
            raise PgError("42P01", f'relation "{written}" does not exist', node.at, hint)
        if relation.is_system:
            sql = context.system_table(f"{relation.schema}.{relation.name}")
        else:
            context.reads_data = True
            sql = ("cubes." if relation.schema == "cubes" else "") + quote(relation.name)
        return self._aliased(sql, [_column(each) for each in relation.attributes], node.alias, name, node.at)

    def _function(self, node: nodes.TableFunction, beside: Scope) -> Source:
        call = node.call
        arguments = [self.value(each, beside) for each in call.arguments]
        if call.name in functions.SET_RETURNING:
            listed = functions.as_list(call.name, arguments, call.at, self.context)
            value = Value("", listed.type.element or pg.TEXT, scale=listed.scale)
        else:
            value = functions.call(call.name, arguments, call.at, self.context)
            listed = replace(value, sql=f"[{value.sql}]")
        name = "word" if call.name == "pg_get_keywords" else node.alias.name or call.name
        columns = [Column(name, Value("item", value.type, scale=value.scale))]
        selected = f"unnest({listed.sql}) AS item"
        if node.ordinality:
            selected += f", unnest(generate_series(1, len({listed.sql}))) AS place"
            columns.append(Column("ordinality", Value("place", pg.INT8, scale=0)))
        return self._aliased(f"(SELECT {selected})", columns, node.alias, call.name, node.at)

    def _aliased(self, sql: str, columns: Sequence[Column], alias: nodes.Alias, name: str, at: int) -> Source:
        own = self.context.alias()
        qualified = tuple(
            replace(each, value=each.value.within(own)) for each in renamed(columns, alias.columns, at)
        )
        return Source(f"{sql} AS {own}", qualified, ((alias.name or name, qualified),))

    def _join(self, node: nodes.Join, left: Source, right: Source, outer: Scope) -> Source:
        other = f"({right.sql})" if isinstance(node.right, nodes.Join) else right.sql
        joined = Source(
            f"{left.sql} {node.kind} JOIN {other}", left.columns + right.columns, left.tables + right.tables
        )
        if node.kind == "CROSS":
            return joined
        if node.condition:
            scope = Scope(outer, (joined,), clause="JOIN conditions")
            return replace(joined, sql=f"{joined.sql} ON {self.condition(node.condition, scope, 'JOIN/ON')}")
        shared = [each.name for each in left.columns if named(right.columns, each.name, node.at)]
        conditions, merged, used = [], [], []
        for name in node.using or shared:
            first, second = (named(side.columns, name, node.at) for side in (left, right))
            if not first or not second:
                raise PgError("42703", f'column "{name}" in USING is not in both tables', node.at)
            conditions.append(operators.apply("=", (first.value, second.value), node.at, self.context).sql)
            pair = casts.unify((first.value, second.value), "JOIN/USING", self.context)
            either = one_of(f"coalesce({pair[0].sql}, {pair[1].sql})", pair)
            merged.append(replace(first, value={"FULL": either, "RIGHT": pair[1]}.get(node.kind, pair[0])))
            used += [first, second]
        rest = (each for each in joined.columns if each not in used)
        return Source(
            f"{joined.sql} ON {' AND '.join(conditions) or 'true'}", (*merged, *rest), joined.tables
        )


def renamed(columns: Sequence[Column], names: Sequence[str], at: int) -> tuple[Column, ...]:
    if len(names) > len(columns):
        raise PgError("42P10", f"{len(columns)} columns are available, but {len(names)} are specified", at)
    return (
        *(replace(each, name=name) for each, name in zip(columns, names, strict=False)),
        *columns[len(names) :],
    )


def _column(attribute: Attribute) -> Column:
    kind, stored, sql = attribute.type, attribute.our_type, quote(attribute.name)
    digits = sql_types.decimal_digits(stored.removesuffix("[]"))
    is_whole = (kind.element or kind) in (*INTEGERS, pg.NUMERIC)
    is_narrow = is_whole and not digits and stored not in (kind.our_type, "HUGEINT")
    is_narrow = is_narrow or (kind is pg.JSON and stored != kind.our_type)
    scale = digits[1] if digits else 0 if is_whole else None
    value = Value(sql, kind, 0, scale, stored if is_narrow else None, modifier=pg.type_modifier(stored))
    return Column(attribute.name, value, is_stored=True, is_measure=attribute.is_measure)
