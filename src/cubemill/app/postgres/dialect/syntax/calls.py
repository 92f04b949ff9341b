"""Parse function calls: the standard's special forms, aggregates' clauses and windows."""

from collections.abc import Callable
from dataclasses import replace

from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.syntax.expressions import ExpressionParser, Level
from cubemill.app.postgres.dialect.syntax.nodes import Node

_TRIMS = {"both": "btrim", "leading": "ltrim", "trailing": "rtrim"}
_FRAME_UNITS = ("rows", "range", "groups")


class CallParser(ExpressionParser):
    def call(self, at: int, name: str) -> Node:
        special: dict[str, Callable[[int], nodes.Call]] = {
            "extract": self._extract,
            "position": self._position,
            "substring": self._substring,
            "overlay": self._overlay,
            "trim": self._trim,
        }
        if name in special:
            return self.enclosed(lambda: special[name](at))
        call = self.enclosed(lambda: self._arguments(at, name))
        if self.accept("within", "group"):
            call = replace(call, within_group=self.enclosed(self.order_by))
        if self.accept("filter", "(", "where"):
            call = replace(call, filter=self.expression())
            self.expect(")")
        if self.accept("over"):
            window = self.window() if self.peek() == "(" else nodes.Window(self.at, self.name())
            call = replace(call, window=window)
        return call

    def order_by(self) -> tuple[nodes.SortKey, ...]:
        return self.listed(self._sort_key) if self.accept("order", "by") else ()

    def window(self) -> nodes.Window:
        at = self.at
        self.expect("(")
        base = self.name() if self.is_name() and self.peek() not in ("partition", *_FRAME_UNITS) else None
        partition = self.listed(self.expression) if self.accept("partition", "by") else ()
        window = nodes.Window(at, base, partition, self.order_by(), self._frame())
        self.expect(")")
        return window

    def _arguments(self, at: int, name: str) -> nodes.Call:
        if self.peek() == ")" or self.peek() == "*":
            return nodes.Call(at, name, star=self.accept("*"))
        distinct = self.accept_any("distinct", "all") == "distinct"
        return nodes.Call(at, name, self.listed(self._argument), distinct=distinct, order=self.order_by())

    def _argument(self) -> Node:
        if self.peek() == "variadic" or self.peek(1) in ("=>", ":"):
            raise self.unsupported("a named or VARIADIC argument")
        return self.expression()

    def _extract(self, at: int) -> nodes.Call:
        field = nodes.Constant(self.at, "string", self.take().value)
        self.expect("from")
        return nodes.Call(at, "extract", (field, self.expression()))

    def _position(self, at: int) -> nodes.Call:
        sought = self.expression(Level.MEMBERSHIP)
        self.expect("in")
        return nodes.Call(at, "position", (self.expression(), sought))

    def _substring(self, at: int) -> nodes.Call:
        arguments = self.listed(self.expression)
        start = self.expression() if self.accept("from") else None
        if not self.accept("for"):
            return nodes.Call(at, "substring", (*arguments, start) if start else arguments)
        length = self.expression()
        if not start:
            start = self.expression() if self.accept("from") else nodes.Constant(at, "number", "1")
        return nodes.Call(at, "substring", (*arguments, start, length))

    def _overlay(self, at: int) -> nodes.Call:
        arguments = list(self.listed(self.expression))
        arguments += [self.expression() for word in ("placing", "from", "for") if self.accept(word)]
        return nodes.Call(at, "overlay", tuple(arguments))

    def _trim(self, at: int) -> nodes.Call:
        name = _TRIMS[self.accept_any(*_TRIMS) or "both"]
        arguments = () if self.peek() == "from" else self.listed(self.expression)
        if self.accept("from"):
            arguments = (*self.listed(self.expression), *arguments)
        return nodes.Call(at, name, arguments)

    def _sort_key(self) -> nodes.SortKey:
        value = self.expression()
        if self.peek() == "using":
            raise self.unsupported("ORDER BY with USING")
        descending = self.accept_any("asc", "desc") == "desc"
        # NULL sorts above every value.
        nulls_first = self.accept("nulls", "first") or (not self.accept("nulls", "last") and descending)
        return nodes.SortKey(value, descending, nulls_first)

    def _frame(self) -> nodes.Frame | None:
        if not (unit := self.accept_any(*_FRAME_UNITS)):
            return None
        has_end = self.accept("between")
        start, end = self._bound(), nodes.FrameBound("CURRENT ROW")
        if has_end:
            self.expect("and")
            end = self._bound()
        exclusion = None
        if self.accept("exclude"):
            exclusion = self._one_of("current row", "group", "ties", "no others")
        return nodes.Frame(unit.upper(), start, end, exclusion)

    def _bound(self) -> nodes.FrameBound:
        if self.peek() in ("unbounded", "current"):
            return nodes.FrameBound(self._one_of("unbounded preceding", "unbounded following", "current row"))
        offset = self.expression(Level.AND)
        return nodes.FrameBound(self._one_of("preceding", "following"), offset)

    def _one_of(self, *phrases: str) -> str:
        for phrase in phrases:
            if self.accept(*phrase.split()):
                return phrase.upper()
        raise self.unexpected()
