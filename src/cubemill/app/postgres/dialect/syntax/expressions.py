"""Parse expressions by precedence climbing, with Postgres's levels."""

from abc import ABC, abstractmethod
from dataclasses import replace
from enum import IntEnum, auto

from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.syntax.cursor import Cursor
from cubemill.app.postgres.dialect.syntax.nodes import Node
from cubemill.app.postgres.dialect.syntax.type_names import interval_unit, starts_typed_literal, type_name
from cubemill.app.postgres.errors import PgError

MAX_PARAMETERS = 65_535


class Level(IntEnum):
    """From the loosest to the tightest."""

    NONE = auto()
    OR = auto()
    AND = auto()
    NOT = auto()
    IS = auto()
    COMPARISON = auto()
    MEMBERSHIP = auto()
    OTHER = auto()
    SUM = auto()
    PRODUCT = auto()
    POWER = auto()
    ZONE = auto()
    COLLATE = auto()
    SIGN = auto()


_MEMBERSHIPS = ("between", "in", "like", "ilike", "similar")
_LEVELS = {
    "or": Level.OR,
    "and": Level.AND,
    **dict.fromkeys(("is", "isnull", "notnull"), Level.IS),
    **dict.fromkeys(("=", "<>", "<", "<=", ">", ">="), Level.COMPARISON),
    **dict.fromkeys(_MEMBERSHIPS, Level.MEMBERSHIP),
    **dict.fromkeys(("+", "-"), Level.SUM),
    **dict.fromkeys(("*", "/", "%"), Level.PRODUCT),
    "^": Level.POWER,
    "collate": Level.COLLATE,
}
_OPERATOR_CHARACTERS = frozenset("+-*/<>=~!@#%^&|`?")
_CALLS_WITHOUT_PARENTHESES = (
    *("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"),
    *("current_user", "current_role", "session_user", "user", "current_catalog", "current_schema"),
)


class ExpressionParser(Cursor, ABC):
    @abstractmethod
    def query(self) -> nodes.Query: ...

    @abstractmethod
    def call(self, at: int, name: str) -> Node:
        """Parse from the parenthesis after a function's name."""

    def expression(self, above: Level = Level.NONE) -> Node:
        """Take operators for as long as they bind more tightly than `above`."""
        left = self._prefixed()
        while (level := self._level()) > above:
            left = self._infix(left, level)
            if (
                level is Level.COMPARISON
                and self._level() is level
                and not isinstance(left, nodes.Quantified)
            ):
                raise self.unexpected()
        return left

    def _level(self) -> Level:
        text = self.peek()
        if text in _LEVELS:
            return _LEVELS[text]
        if text == "not" and self.peek(1) in _MEMBERSHIPS:
            return Level.MEMBERSHIP
        if text == "at" and self.peek(1) == "time":
            return Level.ZONE
        is_operator = text[:1] in _OPERATOR_CHARACTERS or (text == "operator" and self.peek(1) == "(")
        return Level.OTHER if is_operator else Level.NONE

    def _prefixed(self) -> Node:
        at = self.at
        if self.accept("not"):
            return nodes.Logical(at, "NOT", (self.expression(Level.NOT),))
        if sign := self.accept_any("+", "-"):
            operand = self.expression(Level.SIGN)
            if sign == "-" and isinstance(operand, nodes.Constant) and operand.kind == "number":
                return nodes.Constant(at, "number", f"-{operand.text}".removeprefix("--"))
            return nodes.Operator(at, sign, (operand,))
        if self._level() is Level.OTHER:
            return nodes.Operator(at, self._symbol(), (self.expression(Level.OTHER),))
        return self._suffixed(self._primary())

    def _infix(self, left: Node, level: Level) -> Node:
        at = self.at
        match level:
            case Level.OR | Level.AND:
                word, operands = self.peek(), [left]
                while self.accept(word):
                    operands.append(self.expression(level))
                return nodes.Logical(left.at, "OR" if word == "or" else "AND", tuple(operands))
            case Level.IS:
                return self._is(left)
            case Level.MEMBERSHIP:
                return self._membership(left)
            case Level.ZONE:
                self.expect("at", "time", "zone")
                return nodes.Call(at, "timezone", (self.expression(level), left))
            case Level.COLLATE:
                self.take()
                return nodes.Collate(at, left, self.dotted_name()[-1])
        symbol = self._symbol()
        return self._quantified(at, symbol, left) or nodes.Operator(
            at, symbol, (left, self.expression(level))
        )

    def _symbol(self) -> str:
        if not self.accept("operator", "("):
            return self.take().value
        self.accept("pg_catalog", ".")
        if self.peek()[:1] not in _OPERATOR_CHARACTERS:
            raise self.unexpected()
        symbol = self.take().value
        self.expect(")")
        return symbol

    def _quantified(self, at: int, symbol: str, left: Node) -> Node | None:
        if not (word := self.accept_any("any", "some", "all")):
            return None
        among = self.enclosed(self.query if self.encloses_query() else self.expression)
        return nodes.Quantified(at, symbol, left, word == "all", among)

    def _is(self, left: Node) -> Node:
        at, word = self.at, self.take().value
        if word != "is":
            return nodes.Is(at, left, "null", word == "notnull")
        negated = self.accept("not")
        if self.accept("distinct", "from"):
            symbol = "IS NOT DISTINCT FROM" if negated else "IS DISTINCT FROM"
            return nodes.Operator(at, symbol, (left, self.expression(Level.IS)))
        if not (what := self.accept_any("null", "true", "false", "unknown")):
            raise self.unexpected()
        return nodes.Is(at, left, what, negated)

    def _membership(self, left: Node) -> Node:
        at, negated, word = self.at, self.accept("not"), self.take().value
        found: Node
        if word == "in" and not self.encloses_query():
            return nodes.InList(at, left, self.enclosed_list(self.expression), negated)
        if word == "in":
            found = nodes.Quantified(at, "=", left, False, self.enclosed(self.query))
        elif word == "between":
            found = self._between(at, left)
        else:
            if word == "similar":
                self.expect("to")
            symbol = "!" * negated + {"like": "~~", "ilike": "~~*", "similar": "SIMILAR TO"}[word]
            if quantified := self._quantified(at, symbol, left):
                return quantified
            pattern = self.expression(Level.MEMBERSHIP)
            escape = (self.expression(Level.MEMBERSHIP),) if self.accept("escape") else ()
            return nodes.Operator(at, symbol, (left, pattern, *escape))
        return nodes.Logical(at, "NOT", (found,)) if negated else found

    def _between(self, at: int, left: Node) -> Node:
        symmetric = self.accept_any("symmetric", "asymmetric") == "symmetric"
        low = self.expression(Level.MEMBERSHIP)
        self.expect("and")
        high = self.expression(Level.MEMBERSHIP)
        found = nodes.Between(at, left, low, high)
        return nodes.Logical(at, "OR", (found, nodes.Between(at, left, high, low))) if symmetric else found

    def _suffixed(self, operand: Node) -> Node:
        while True:
            at = self.at
            if self.accept("::"):
                operand = nodes.Cast(at, operand, type_name(self))
            elif self.accept("["):
                index = None if self.peek() == ":" else self.expression()
                is_slice = self.accept(":")
                upper = self.expression() if is_slice and self.peek() != "]" else None
                self.expect("]")
                operand = nodes.Subscript(at, operand, index, is_slice, upper)
            elif self.accept("."):
                operand = nodes.FieldOf(at, operand, self.label())
            else:
                return operand

    def _primary(self) -> Node:
        at, token = self.at, self.token
        if token.kind == "string" or token.kind == "number":
            return nodes.Constant(at, token.kind, self.take().value)
        if token.kind == "parameter":
            if len(token.value) > 9 or not 1 <= int(token.value) <= MAX_PARAMETERS:
                raise PgError("42P02", f"there is no parameter ${token.value[:20]}", at)
            return nodes.Placeholder(at, int(self.take().value))
        if self.encloses_query():
            return nodes.Subquery(at, "scalar", self.enclosed(self.query))
        if self.peek() == "(":
            items = self.enclosed_list(self.expression)
            return items[0] if len(items) == 1 else nodes.Row(at, items)
        return self._keyword_form(at) or self._named(at)

    def _keyword_form(self, at: int) -> Node | None:
        if word := self.accept_any("true", "false", "null"):
            return nodes.Constant(at, "null" if word == "null" else "boolean", word)
        if self.accept("case"):
            return self._case(at)
        if self.accept("cast", "("):
            operand = self.expression()
            self.expect("as")
            target = type_name(self)
            self.expect(")")
            return nodes.Cast(at, operand, target)
        if self.accept("array"):
            is_query = self.peek() == "("
            return nodes.Subquery(at, "array", self.enclosed(self.query)) if is_query else self._array(at)
        if self.peek(1) == "(" and (word := self.accept_any("exists", "row", "left", "right")):
            if word == "exists":
                return nodes.Subquery(at, "exists", self.enclosed(self.query))
            return (
                nodes.Row(at, self.enclosed_list(self.expression)) if word == "row" else self.call(at, word)
            )
        if word := self.accept_any(*_CALLS_WITHOUT_PARENTHESES):
            return self.call(at, word) if self.peek() == "(" else nodes.Call(at, word)
        return None

    def _case(self, at: int) -> Node:
        operand = None if self.peek() == "when" else self.expression()
        branches: list[tuple[Node, Node]] = []
        while not branches or self.peek() == "when":
            self.expect("when")
            condition = self.expression()
            self.expect("then")
            branches.append((condition, self.expression()))
        otherwise = self.expression() if self.accept("else") else None
        self.expect("end")
        return nodes.Case(at, operand, tuple(branches), otherwise)

    def _array(self, at: int) -> Node:
        self.expect("[")
        if self.peek() == "[":
            raise self.unsupported("an array of several dimensions")
        items = () if self.peek() == "]" else self.listed(self.expression)
        self.expect("]")
        return nodes.Array(at, items)

    def _named(self, at: int) -> Node:
        if self.is_name() and starts_typed_literal(self):
            return self._typed_literal(at)
        parts = [self.name()]
        while self.accept("."):
            if self.accept("*"):
                return nodes.Star(at, tuple(parts))
            parts.append(self.label())
        if self.peek() != "(":
            return nodes.ColumnName(at, tuple(parts[:-1]), parts[-1])
        is_built_in = parts[:-1] in ([], ["pg_catalog"], ["information_schema"])
        return self.call(at, parts[-1] if is_built_in else ".".join(parts))

    def _typed_literal(self, at: int) -> Node:
        target = type_name(self)
        if self.token.kind != "string":
            raise self.unexpected()
        text = nodes.Constant(self.at, "string", self.take().value)
        if target.name == "interval":
            target = replace(target, unit=interval_unit(self))
        elif target.name == "bpchar" and target.modifiers == (1,):
            target = replace(target, modifiers=())
        return nodes.Cast(at, text, target)
