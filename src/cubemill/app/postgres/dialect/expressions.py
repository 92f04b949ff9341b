"""Translate expressions."""

from abc import ABC, abstractmethod
from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, literals, operators
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.operators import ROW
from cubemill.app.postgres.dialect.scope import Scope, Translated
from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.values import Value, widest_scale
from cubemill.app.postgres.errors import PgError

MAX_SQL = 8 << 20
"""Some translations repeat an operand, so nesting them could otherwise double the text at each level."""

_BYTE_ORDER = ("C", "POSIX", "default", "ucs_basic")


class ExpressionTranslator(ABC):
    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def query(self, node: nodes.Query, outer: Scope) -> Translated: ...

    @abstractmethod
    def call(self, node: nodes.Call, scope: Scope) -> Value: ...

    def value(self, node: nodes.Node, scope: Scope) -> Value:
        read = len(scope.ungrouped)
        value = self._value(node, scope)
        if len(value.sql) > MAX_SQL:
            raise PgError("54001", "the expression is too complex", node.at)
        if value.sql in scope.keys:
            del scope.ungrouped[read:]
        return value if value.at else replace(value, at=node.at)

    def condition(self, node: nodes.Node, scope: Scope, construct: str) -> str:
        return casts.require(self.value(node, scope), pg.BOOL, construct, self.context).sql

    def _value(self, node: nodes.Node, scope: Scope) -> Value:
        context = self.context
        match node:
            case nodes.Constant(kind="number"):
                return literals.number(node.text, node.at, context)
            case nodes.Constant():
                kind = pg.BOOL if node.kind == "boolean" else pg.UNKNOWN
                return literals.literal(None if node.kind == "null" else node.text, kind, node.at, context)
            case nodes.Placeholder():
                return self._parameter(node)
            case nodes.ColumnName():
                return scope.find(node).value
            case nodes.Cast(operand=nodes.Array(items=())):
                return literals.array((), casts.named_type(node.target), node.at)
            case nodes.Cast():
                return casts.written_cast(self.value(node.operand, scope), node.target, node.at, context)
            case nodes.Collate():
                if node.collation not in _BYTE_ORDER:
                    raise PgError("42704", f'collation "{node.collation}" does not exist', node.at)
                return self.value(node.operand, scope)
            case nodes.Operator():
                operands = [self.value(each, scope) for each in node.operands]
                return operators.apply(node.symbol, operands, node.at, context)
            case nodes.Logical():
                parts = [self.condition(each, scope, node.word) for each in node.operands]
                sql = f"NOT {parts[0]}" if node.word == "NOT" else f" {node.word} ".join(parts)
                return Value(f"({sql})", pg.BOOL)
            case nodes.Is():
                return self._is(node, scope)
            case nodes.Between():
                values = [self.value(each, scope) for each in (node.operand, node.low, node.high)]
                return Value("({} BETWEEN {} AND {})".format(*self._compared(values, ">=", node.at)), pg.BOOL)
            case nodes.InList():
                items = [self.value(each, scope) for each in (node.operand, *node.items)]
                return self._membership(items[0], items[1:], node.negated, node.at)
            case nodes.Quantified():
                return self._quantified(node, scope)
            case nodes.Subquery():
                return self._subquery(node, scope)
            case nodes.Case():
                return self._case(node, scope)
            case nodes.Array(items=()):
                raise PgError("42P18", "cannot determine type of empty array", node.at)
            case nodes.Array():
                items = casts.unify([self.value(each, scope) for each in node.items], "ARRAY", context)
                return literals.array(items, array_type(items[0]), node.at)
            case nodes.Row():
                fields = tuple(self.value(each, scope) for each in node.items)
                return Value(f"row({', '.join(each.sql for each in fields)})", ROW, items=fields)
            case nodes.Subscript():
                return self._subscript(node, scope)
            case nodes.FieldOf():
                return self._field(node, scope)
            case nodes.Call():
                return self.call(node, scope)
        raise PgError("0A000", "a whole row or a grouping set is not supported here", node.at)

    def _parameter(self, node: nodes.Placeholder) -> Value:
        context, number = self.context, node.number
        if context.parameters is None:
            context.parameter_count = max(context.parameter_count, number)
            kind = context.parameter_types.get(number, pg.UNKNOWN)
            return Value(f"${number}", kind, node.at, 0, is_constant=True, parameter=number)
        if number > len(context.parameters):
            raise PgError("42P02", f"there is no parameter ${number}", node.at)
        given = context.parameters[number - 1]
        return literals.literal(given.value, given.type, node.at, context)

    def _is(self, node: nodes.Is, scope: Scope) -> Value:
        test = f"IS {'NOT ' if node.negated else ''}{node.what.replace('unknown', 'null').upper()}"
        if node.what != "null":
            return Value(f"({self.condition(node.operand, scope, test)} {test})", pg.BOOL)
        value = self.value(node.operand, scope)
        fields = value.items if value.type is ROW and value.items else (value,)
        return Value(f"({' AND '.join(f'{each.sql} {test}' for each in fields)})", pg.BOOL)

    def _compared(self, values: list[Value], symbol: str, at: int) -> list[str]:
        if not (found := casts.comparable(values, self.context)) or found[0].type is ROW:
            other = next((each for each in values if not casts.common_type((values[0], each))), values[-1])
            raise operators.no_operator(symbol, (values[0], other), at)
        return [each.sql for each in found]

    def _membership(self, value: Value, items: list[Value], negated: bool, at: int) -> Value:
        if value.type is ROW:
            sql = " OR ".join(operators.apply("=", (value, each), at, self.context).sql for each in items)
            return Value(f"(NOT ({sql}))" if negated else f"({sql})", pg.BOOL)
        first, *rest = self._compared([value, *items], "=", at)
        return Value(f"({first} {'NOT IN' if negated else 'IN'} ({', '.join(rest)}))", pg.BOOL)

    def _quantified(self, node: nodes.Quantified, scope: Scope) -> Value:
        context, value = self.context, self.value(node.operand, scope)
        if isinstance(node.among, nodes.Query):
            return self._quantified_query(node, value, self.query(node.among, scope))
        among = self.value(node.among, scope)
        if among.type is pg.UNKNOWN:
            value = casts.settle(value, context)
            among = casts.cast(among, array_type(value), context)
        if not among.type.element:
            raise PgError("42809", "op ANY/ALL (array) requires array on right side", node.at)
        if among.items and (node.symbol, node.is_all) in (("=", False), ("<>", True)):
            return self._membership(value, list(among.items), node.is_all, node.at)
        item = context.alias()
        test = operators.apply(
            node.symbol, (value, Value(item, among.type.element, scale=among.scale)), node.at, context
        )
        # The outcomes are ranked so that the greatest is the result: an undecided one, NULL, a decisive one.
        decisive, otherwise = ("false", "true") if node.is_all else ("true", "false")
        rank = f"CASE {test.sql} WHEN {decisive} THEN 2 WHEN {otherwise} THEN 0 ELSE 1 END"
        highest = f"list_max(list_transform({among.sql}, lambda {item}: {rank}) || [0])"
        return Value(f"(CASE {highest} WHEN 2 THEN {decisive} WHEN 0 THEN {otherwise} END)", pg.BOOL)

    def _quantified_query(self, node: nodes.Quantified, value: Value, query: Translated) -> Value:
        if value.type is ROW:
            raise PgError("0A000", "comparing a row with a subquery is not supported", node.at, "Use EXISTS.")
        if node.symbol not in operators.COMPARISONS:
            raise PgError("0A000", f"{node.symbol} with a subquery is not supported", node.at, "Use EXISTS.")
        alias = self.context.alias()
        column = self._only_column(query, node.at).within(alias)
        left, right = self._compared(casts.aligned([value, column]), node.symbol, node.at)
        sql = query.sql if right == column.sql else f"SELECT {right} FROM ({query.sql}) AS {alias}"
        is_in = node.symbol == "=" and not node.is_all
        operator = "IN" if is_in else f"{node.symbol} {'ALL' if node.is_all else 'ANY'}"
        return Value(f"({left} {operator} ({sql}))", pg.BOOL)

    def _only_column(self, query: Translated, at: int) -> Value:
        if len(query.columns) != 1:
            raise PgError("42601", "subquery must return only one column", at)
        return query.columns[0].value

    def _subquery(self, node: nodes.Subquery, scope: Scope) -> Value:
        query = self.query(node.query, scope)
        if node.kind == "exists":
            return Value(f"(EXISTS ({query.sql}))", pg.BOOL)
        column = self._only_column(query, node.at)
        if node.kind == "array":
            return Value(f"ARRAY({query.sql})", array_type(column), scale=column.scale)
        return replace(column, sql=f"({query.sql})", at=node.at)

    def _case(self, node: nodes.Case, scope: Scope) -> Value:
        conditions, results = [], []
        for condition, result in node.branches:
            test = nodes.Operator(condition.at, "=", (node.operand, condition)) if node.operand else condition
            conditions.append(self.condition(test, scope, "CASE/WHEN"))
            results.append(self.value(result, scope))
        otherwise = [self.value(node.otherwise, scope)] if node.otherwise else []
        # Postgres looks at ELSE first, which decides where an error points.
        results = casts.unify([*otherwise, *results], "CASE", self.context)
        pairs = zip(conditions, results[len(otherwise) :], strict=True)
        parts = [f"WHEN {test} THEN {each.sql}" for test, each in pairs]
        ending = f" ELSE {results[0].sql}" if otherwise else ""
        return one_of(f"(CASE {' '.join(parts)}{ending} END)", results)

    def _subscript(self, node: nodes.Subscript, scope: Scope) -> Value:
        array = self.value(node.operand, scope)
        if not array.type.element:
            raise PgError("42804", f"cannot subscript type {array.type.sql_name}", node.at)
        first, last = (
            each and casts.cast(self.value(each, scope), pg.INT8, self.context).sql
            for each in (node.index, node.upper)
        )
        if array.type in (pg.INT2VECTOR, pg.OIDVECTOR):
            first, last = (each and f"{each} + 1" for each in (first, last))
        # DuckDB counts a negative subscript from the end.
        if node.is_slice:
            upper = f"greatest({last}, 0)" if last else "-1"
            sql = f"list_slice({array.sql}, greatest({first or 1}, 1), {upper})"
            return Value(sql, array.type, scale=array.scale)
        return Value(
            f"list_extract({array.sql}, greatest({first}, 0))", array.type.element, scale=array.scale
        )

    def _field(self, node: nodes.FieldOf, scope: Scope) -> Value:
        """Only `_pg_expandarray`, which JDBC calls for a table's keys, gives a value with named fields."""
        record = self.value(node.operand, scope)
        if record.type is not ROW or node.name not in ("x", "n"):
            raise PgError(
                "42809", f"column notation .{node.name} applied to type {record.type.sql_name}", node.at
            )
        return Value(f"struct_extract({record.sql}, '{node.name}')", pg.INT4, scale=0)


def array_type(element: Value) -> pg.PgType:
    if element.type.element or element.type is ROW:
        raise PgError("0A000", "an array of arrays or of rows is not supported", element.at)
    return pg.array_of(element.type)


def one_of(sql: str, choices: list[Value]) -> Value:
    """An expression whose value is one of these, which have one type."""
    is_wide = any(not each.stored and not each.is_constant for each in choices)
    is_exact_number = choices[0].type.category == "N" and widest_scale(*choices) == 0
    stored = "INTEGER" if is_exact_number and not is_wide else None
    return Value(sql, choices[0].type, scale=widest_scale(*choices), stored=stored)
