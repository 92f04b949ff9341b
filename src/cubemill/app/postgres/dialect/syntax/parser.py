"""Parse one query: SELECT, VALUES or TABLE, with CTEs and set operations."""

from collections.abc import Callable
from dataclasses import replace

from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.syntax.calls import CallParser
from cubemill.app.postgres.dialect.syntax.nodes import Node, Query
from cubemill.app.postgres.errors import PgError

_WRITES = ("insert", "update", "delete", "merge")


def parse(sql: str) -> Query:
    parser = _Parser(sql)
    query = parser.query()
    parser.accept(";")
    if parser.token.kind != "end":
        raise parser.unexpected()
    return query


class _Parser(CallParser):
    def query(self) -> Query:
        at, ctes = self.at, self._with()
        query = self._set_operations(("union", "except"), self._intersection)
        order_at, order = self.at, self.order_by()
        limit, offset = self._limits()
        if self.peek() == "for" and not self.accept("for", "read", "only"):
            raise self._read_only("SELECT with a row lock")
        if not (ctes or order or limit or offset):
            return query
        # The clauses after parentheses belong to the query inside them.
        if (order and query.order) or (limit and query.limit) or (offset and query.offset):
            raise PgError("42601", "multiple ORDER BY, LIMIT or OFFSET clauses not allowed", order_at)
        query = replace(
            query, order=order or query.order, limit=limit or query.limit, offset=offset or query.offset
        )
        return Query(at, query, ctes) if ctes and query.ctes else replace(query, ctes=ctes or query.ctes)

    def _with(self) -> tuple[nodes.Cte, ...]:
        if not self.accept("with"):
            return ()
        recursive = self.accept("recursive")
        return self.listed(lambda: self._cte(recursive))

    def _cte(self, recursive: bool) -> nodes.Cte:
        at, name = self.at, self.name()
        columns = self.enclosed_list(self.name) if self.peek() == "(" else ()
        self.expect("as")
        if not self.accept("not", "materialized"):
            self.accept("materialized")
        return nodes.Cte(at, name, columns, self.enclosed(self.query), recursive)

    def _intersection(self) -> Query:
        return self._set_operations(("intersect",), self._simple_query)

    def _set_operations(self, words: tuple[str, ...], operand: Callable[[], Query]) -> Query:
        left = operand()
        while self.peek() in words:
            at, word = self.at, self.take().value.upper()
            keeps_duplicates = self.accept_any("all", "distinct") == "all"
            left = Query(left.at, nodes.SetOperation(at, word, keeps_duplicates, left, operand()))
        return left

    def _limits(self) -> tuple[Node | None, Node | None]:
        limit = offset = None
        while True:
            at = self.at
            if not limit and self.accept("limit"):
                limit = nodes.Constant(at, "null") if self.accept("all") else self.expression()
            elif not limit and (self.accept("fetch", "first") or self.accept("fetch", "next")):
                is_one = self.peek() in ("row", "rows")
                limit = nodes.Constant(at, "number", "1") if is_one else self.expression()
                self.accept_any("row", "rows")
                if self.peek() == "with":
                    raise self.unsupported("WITH TIES")
                self.expect("only")
            elif not offset and self.accept("offset"):
                offset = self.expression()
                self.accept_any("row", "rows")
            else:
                return limit, offset

    def _simple_query(self) -> Query:
        at = self.at
        if self.peek() == "(":
            return self.enclosed(self.query)
        if self.accept("values"):
            return Query(at, nodes.Values(at, self.listed(lambda: self.enclosed_list(self.expression))))
        if self.accept("table"):
            *qualifier, name = self.dotted_name()
            table = nodes.TableName(at, tuple(qualifier), name, nodes.Alias())
            return Query(at, nodes.Select(at, (nodes.Target(nodes.Star(at)),), (table,)))
        if self.peek() in _WRITES:
            raise self._read_only(self.peek().upper())
        return Query(at, self._select())

    def _select(self) -> nodes.Select:
        at = self.at
        self.expect("select")
        distinct = self.accept_any("distinct", "all") == "distinct"
        distinct_on = self.enclosed_list(self.expression) if distinct and self.accept("on") else ()
        is_empty = self.token.kind == "end" or self.peek() in ("from", "where", ")")
        targets = () if is_empty else self.listed(self._target)
        if self.peek() == "into":
            raise self._read_only("SELECT INTO")
        return nodes.Select(
            at,
            targets,
            sources=self.listed(self._joins) if self.accept("from") else (),
            where=self.expression() if self.accept("where") else None,
            group=self._group_by(),
            having=self.expression() if self.accept("having") else None,
            windows=self.listed(self._named_window) if self.accept("window") else (),
            distinct=distinct and not distinct_on,
            distinct_on=distinct_on,
        )

    def _target(self) -> nodes.Target:
        at = self.at
        if self.accept("*"):
            return nodes.Target(nodes.Star(at))
        value = self.expression()
        return nodes.Target(value, self.label() if self.accept("as") or self.is_name() else None)

    def _named_window(self) -> tuple[str, nodes.Window]:
        name = self.name()
        self.expect("as")
        return name, self.window()

    def _group_by(self) -> tuple[Node, ...]:
        if not self.accept("group", "by"):
            return ()
        if self.peek() == "distinct":
            raise self.unsupported("GROUP BY DISTINCT")
        self.accept("all")
        return self.listed(self._grouping_element)

    def _grouping_element(self) -> Node:
        at = self.at
        if self.accept("(", ")"):
            return nodes.Row(at, ())
        if self.accept("grouping", "sets"):
            return nodes.GroupingSets(at, "GROUPING SETS", self.enclosed_list(self._grouping_element))
        if self.peek(1) == "(" and (word := self.accept_any("cube", "rollup")):
            return nodes.GroupingSets(at, word.upper(), self.enclosed_list(self.expression))
        return self.expression()

    def _joins(self) -> Node:
        left = self._source()
        while self.peek() in ("join", "inner", "left", "right", "full", "cross", "natural"):
            at, natural = self.at, self.accept("natural")
            kind = (self.accept_any("inner", "left", "right", "full", "cross") or "inner").upper()
            if kind not in ("INNER", "CROSS"):
                self.accept("outer")
            self.expect("join")
            if natural or kind == "CROSS":
                left = nodes.Join(at, kind, left, self._source(), natural=natural)
                continue
            right = self._joins()
            if self.accept("using"):
                left = nodes.Join(at, kind, left, right, using=self.enclosed_list(self.name))
            else:
                self.expect("on")
                left = nodes.Join(at, kind, left, right, self.expression())
        return left

    def _source(self) -> Node:
        lateral, at = self.accept("lateral"), self.at
        if self.encloses_query():
            return nodes.DerivedTable(at, self.enclosed(self.query), self._alias(), lateral)
        if self.peek() == "(":
            joined = self.enclosed(self._joins)
            if self.peek() == "as" or self.is_name():
                raise self.unsupported("an alias for a join")
            return joined
        self.accept("only")
        *qualifier, name = (self.take().value,) if self.peek() == "current_schema" else self.dotted_name()
        if self.peek() == "(":
            call = self.call(at, name)
            assert isinstance(call, nodes.Call)
            ordinality = self.accept("with", "ordinality")
            return nodes.TableFunction(at, call, self._alias(), ordinality)
        table = nodes.TableName(at, tuple(qualifier), name, self._alias())
        if self.peek() == "tablesample":
            raise self.unsupported("TABLESAMPLE")
        return table

    def _alias(self) -> nodes.Alias:
        if not self.accept("as") and not self.is_name():
            return nodes.Alias()
        return nodes.Alias(self.name(), self.enclosed_list(self.name) if self.peek() == "(" else ())

    def _read_only(self, what: str) -> PgError:
        return PgError("25006", f"cannot execute {what}: this server is read-only", self.at)
