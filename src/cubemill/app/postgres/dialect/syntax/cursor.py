"""A position in a statement's tokens, with the steps that every rule of the grammar takes."""

from collections.abc import Callable
from typing import TypeVar

from cubemill.app.postgres.dialect.syntax.lexer import Token, tokens
from cubemill.app.postgres.errors import PgError

Item = TypeVar("Item")

RESERVED = frozenset(
    """all analyse analyze and any array as asc asymmetric authorization binary both case cast check collate
    collation column concurrently constraint create cross current_catalog current_date current_role
    current_schema current_time current_timestamp current_user default deferrable desc distinct do else end
    except false fetch for foreign freeze from full grant group having ilike in initially inner intersect into
    is isnull join lateral leading left like limit localtime localtimestamp natural not notnull null offset on
    only or order outer overlaps placing primary references returning right select session_user similar some
    symmetric table tablesample then to trailing true union unique user using variadic verbose when where
    window with""".split()  # noqa: SIM905
)
"""The words that name a table or a column only in quotes."""

_QUERY_STARTS = ("select", "with", "values", "table")
_AFTER_QUERY = (")", "union", "intersect", "except", "order", "limit", "offset", "fetch")


class Cursor:
    def __init__(self, sql: str) -> None:
        self._sql = sql
        self._tokens = list(tokens(sql))
        self._texts = [each.value if each.kind in ("word", "symbol") else "" for each in self._tokens]
        self._next = 0
        self._closing: dict[int, int] = {}
        opened = []
        for index, text in enumerate(self._texts):
            if text == "(":
                opened.append(index)
            elif text == ")" and opened:
                self._closing[opened.pop()] = index

    @property
    def token(self) -> Token:
        return self._tokens[self._next]

    @property
    def at(self) -> int:
        return self._tokens[self._next].start + 1

    def peek(self, ahead: int = 0) -> str:
        """The word or symbol there. Any other token gives the empty string."""
        index = self._next + ahead
        return self._texts[index] if index < len(self._texts) else ""

    def kind(self, ahead: int) -> str:
        return self._tokens[min(self._next + ahead, len(self._tokens) - 1)].kind

    def take(self) -> Token:
        token = self.token
        if token.kind == "end":
            raise self.unexpected()
        self._next += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Step over these words or symbols, if they are what comes next."""
        if tuple(self._texts[self._next : self._next + len(texts)]) != texts:
            return False
        self._next += len(texts)
        return True

    def accept_any(self, *texts: str) -> str | None:
        return self.take().value if self.peek() in texts else None

    def expect(self, *texts: str) -> None:
        for text in texts:
            if not self.accept(text):
                raise self.unexpected()

    def is_name(self) -> bool:
        return self.token.kind == "quoted" or (self.token.kind == "word" and self.peek() not in RESERVED)

    def name(self) -> str:
        if not self.is_name():
            raise self.unexpected()
        return self.take().value

    def label(self) -> str:
        """A name after AS or a dot, where any word will do."""
        if self.token.kind not in ("word", "quoted"):
            raise self.unexpected()
        return self.take().value

    def dotted_name(self) -> tuple[str, ...]:
        parts = [self.name()]
        while self.accept("."):
            parts.append(self.label())
        return tuple(parts)

    def listed(self, item: Callable[[], Item]) -> tuple[Item, ...]:
        items = [item()]
        while self.accept(","):
            items.append(item())
        return tuple(items)

    def enclosed(self, inside: Callable[[], Item]) -> Item:
        self.expect("(")
        found = inside()
        self.expect(")")
        return found

    def enclosed_list(self, item: Callable[[], Item]) -> tuple[Item, ...]:
        return self.enclosed(lambda: self.listed(item))

    def encloses_query(self) -> bool:
        """Tells `((SELECT 1) UNION …)` from `((SELECT 1) + 2)` without backtracking."""
        if self.peek() != "(":
            return False
        inner = self._next + 1
        while self._texts[inner] == "(":
            if inner not in self._closing or self._texts[self._closing[inner] + 1] not in _AFTER_QUERY:
                return False
            inner += 1
        return self._texts[inner] in _QUERY_STARTS

    def after_parentheses(self, ahead: int) -> str:
        """The kind of the token after the parentheses that open there."""
        closing = self._closing.get(self._next + ahead)
        return "end" if closing is None else self._tokens[closing + 1].kind

    def unexpected(self) -> PgError:
        token = self.token
        text = self._sql[token.start : token.end][:100]
        place = "at end of input" if token.kind == "end" else f'at or near "{text}"'
        return PgError("42601", f"syntax error {place}", self.at)

    def unsupported(self, what: str) -> PgError:
        return PgError("0A000", f"{what} is not supported", self.at)
