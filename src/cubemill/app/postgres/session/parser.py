"""Split a client's text into statements, and parse all but their queries."""

from collections.abc import Callable

from cubemill.app.postgres.dialect.syntax.cursor import Cursor
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.session import commands as c
from cubemill.app.postgres.session.copy_options import read_copy_options
from cubemill.engine.duck import quote

_QUERY_STARTS = ("select", "with", "values", "table", "(")
_WRITES = (
    *("alter", "analyse", "analyze", "call", "checkpoint", "cluster", "comment", "create", "delete", "do"),
    *("drop", "grant", "import", "insert", "load", "lock", "merge", "notify", "reassign", "refresh"),
    *("reindex", "revoke", "security", "truncate", "update", "vacuum"),
)
_SETTINGS_OF_SEVERAL_WORDS = {
    ("time", "zone"): "timezone",
    ("transaction", "isolation", "level"): "transaction_isolation",
    ("session", "authorization"): "session_authorization",
}
_SETTINGS_WITH_NO_SIGN = {
    **_SETTINGS_OF_SEVERAL_WORDS,
    ("names",): "client_encoding",
    ("role",): "role",
    ("schema",): "search_path",
}
_ISOLATION_LEVELS = ("serializable", "repeatable read", "read committed", "read uncommitted")
_MAX_NAME = 63


def parse_commands(sql: str) -> list[c.Command]:
    """As in Postgres, a syntax error in one of these keeps those before it from running."""
    return _Parser(sql).commands()


class _Parser(Cursor):
    def commands(self) -> list[c.Command]:
        found = []
        while self.token.kind != "end":
            if not self.accept(";"):
                found.append(self._command())
                if not self._has_ended():
                    raise self.unexpected()
        return found

    def _command(self) -> c.Command:
        if self.peek() in _QUERY_STARTS:
            return self._query()
        if self.peek() in _WRITES:
            return self._write(self.peek().upper())
        if self.peek() == "listen":
            raise self.unsupported("LISTEN")
        rules: dict[str, Callable[[], c.Command]] = {
            "set": self._set,
            "reset": lambda: c.Set(self._setting_or_all(), None, tag="RESET"),
            "show": lambda: c.Show(self._setting_or_all()),
            "begin": self._begin,
            "start": self._start,
            "commit": lambda: self._end(commits=True),
            "end": lambda: self._end(commits=True),
            "rollback": lambda: self._end(commits=False),
            "abort": lambda: self._end(commits=False),
            "savepoint": lambda: c.Savepoint("SAVEPOINT", self._savepoint()),
            "release": lambda: c.Savepoint("RELEASE", self._savepoint()),
            "declare": self._declare,
            "fetch": lambda: self._fetch(only_moves=False),
            "move": lambda: self._fetch(only_moves=True),
            "close": lambda: c.CloseCursor(None if self.accept("all") else self.name()),
            "prepare": self._prepare,
            "execute": lambda: c.ExecutePrepared(self.name(), self._texts_in_parentheses()),
            "deallocate": self._deallocate,
            "discard": self._discard,
            "unlisten": self._unlisten,
            "explain": self._explain,
            "copy": self._copy,
        }
        if self.peek() not in rules:
            raise self.unexpected()
        return rules[self.take().value]()

    def _has_ended(self) -> bool:
        return self.token.kind == "end" or self.peek() == ";"

    def _text_until(self, *closers: str) -> str:
        """Step to the statement's end, or to the first of `closers` that no brackets enclose."""
        start = end = self.token.start
        depth = 0
        while not self._has_ended() and (depth or self.peek() not in closers):
            depth += (self.peek() in ("(", "[")) - (self.peek() in (")", "]"))
            end = self.take().end
        if start == end:
            raise self.unexpected()
        return self._sql[start:end]

    def _texts_in_parentheses(self) -> tuple[str, ...]:
        return self.enclosed_list(lambda: self._text_until(",", ")")) if self.peek() == "(" else ()

    def _query(self, *closers: str) -> c.Select:
        offset = self.token.start
        return c.Select(self._text_until(*closers), offset)

    def _write(self, verb: str) -> c.Write:
        self._text_until()
        return c.Write(verb)

    def _set(self) -> c.Command:
        if self.accept("session", "characteristics", "as", "transaction"):
            level = self._transaction_modes()
            return c.Set("default_transaction_isolation", level) if level else c.NoEffect("SET")
        is_local = self.peek(1) != "authorization" and self.accept_any("session", "local") == "local"
        if self.accept("transaction"):
            level = self._transaction_modes()
            return c.Set("transaction_isolation", level) if level else c.NoEffect("SET")
        name = None if self.peek(1) in ("to", "=", ".") else self._setting_among(_SETTINGS_WITH_NO_SIGN)
        if name is None:
            name = self._setting()
            if not self.accept_any("to", "="):
                raise self.unexpected()
        if self.accept("default") or (name == "timezone" and self.accept("local")):
            return c.Set(name, None, is_local)
        if name == "timezone" and self.accept("interval"):
            hours = self._value().removesuffix(":00")
            self.accept("hour", "to", "minute")
            return c.Set(name, hours, is_local)
        values = self.listed(self._value)
        if name == "search_path":
            values = tuple(each if each.isidentifier() and each.islower() else quote(each) for each in values)
        return c.Set(name, ", ".join(values), is_local)

    def _value(self) -> str:
        sign = self.accept_any("-", "+") or ""
        if self.token.kind not in (("number",) if sign else ("word", "quoted", "string", "number")):
            raise self.unexpected()
        return sign.lstrip("+") + self.take().value

    def _setting(self) -> str:
        return ".".join(self.dotted_name()).lower()

    def _setting_among(self, names: dict[tuple[str, ...], str]) -> str | None:
        return next((name for words, name in names.items() if self.accept(*words)), None)

    def _setting_or_all(self) -> str | None:
        if self.accept("all"):
            return None
        return self._setting_among(_SETTINGS_OF_SEVERAL_WORDS) or self._setting()

    def _begin(self) -> c.Begin:
        self.accept_any("work", "transaction")
        return c.Begin("BEGIN", self._transaction_modes())

    def _start(self) -> c.Begin:
        self.expect("transaction")
        return c.Begin("START TRANSACTION", self._transaction_modes())

    def _transaction_modes(self) -> str | None:
        """The isolation level, if they name one. The other modes change nothing where nobody writes."""
        level = None
        while not self._has_ended():
            if self.accept("isolation", "level"):
                level = next((each for each in _ISOLATION_LEVELS if self.accept(*each.split())), None)
                if level is None:
                    raise self.unexpected()
            elif not (self.accept("read", "only") or self.accept("read", "write")):
                self.accept("not")
                self.expect("deferrable")
            self.accept(",")
        return level

    def _end(self, *, commits: bool) -> c.Command:
        self.accept_any("work", "transaction")
        if not commits and self.accept("to"):
            return c.Savepoint("ROLLBACK", self._savepoint())
        self.accept("and", "no", "chain")
        return c.End(commits, self.accept("and", "chain"))

    def _savepoint(self) -> str:
        if self.kind(1) in ("word", "quoted"):
            self.accept("savepoint")
        return self.name()[:_MAX_NAME]

    def _declare(self) -> c.Declare:
        name, is_binary = self.name(), False
        while option := self.accept_any("binary", "asensitive", "insensitive", "no", "scroll"):
            is_binary |= option == "binary"
        self.expect("cursor")
        self.accept("without", "hold")
        is_held = self.accept("with", "hold")
        self.expect("for")
        return c.Declare(name, self._query(), is_binary, is_held)

    def _fetch(self, *, only_moves: bool) -> c.Fetch:
        # A cursor may be called `next` or `first`.
        if self.kind(1) == "end" or self.peek(1) == ";":
            return c.Fetch(self.name(), "forward", 1, only_moves)
        direction, count = self._direction()
        self.accept_any("from", "in")
        return c.Fetch(self.name(), direction, count, only_moves)

    def _direction(self) -> tuple[c.Direction, int]:
        match self.accept_any(
            "next", "prior", "first", "last", "absolute", "relative", "forward", "backward"
        ):
            case "next":
                return "forward", 1
            case "prior":
                return "forward", -1
            case "first":
                return "absolute", 1
            case "last":
                return "absolute", -1
            case "absolute":
                return "absolute", self._integer()
            case "relative":
                return "relative", self._integer()
            case word:
                has_count = self.token.kind == "number" or self.peek() in ("-", "+")
                count = self._integer() if has_count else c.ALL if self.accept("all") else 1
                return "forward", -count if word == "backward" else count

    def _integer(self) -> int:
        sign = -1 if self.accept_any("-", "+") == "-" else 1
        if self.token.kind != "number" or not self.token.value.isdecimal() or len(self.token.value) > 19:
            raise self.unexpected()
        return sign * int(self.take().value)

    def _prepare(self) -> c.Prepare:
        name, type_names = self.name(), self._texts_in_parentheses()
        self.expect("as")
        return c.Prepare(name, type_names, self._query())

    def _deallocate(self) -> c.Deallocate:
        self.accept("prepare")
        return c.Deallocate(None if self.accept("all") else self.name())

    def _discard(self) -> c.Command:
        if self.accept("all"):
            return c.DiscardAll()
        if not (what := self.accept_any("plans", "sequences", "temp", "temporary")):
            raise self.unexpected()
        return c.NoEffect(f"DISCARD {what.removesuffix('orary').upper()}")

    def _unlisten(self) -> c.NoEffect:
        if not self.accept("*"):
            self.name()
        return c.NoEffect("UNLISTEN")

    def _explain(self) -> c.Explain:
        if self.peek() == "(" and self.peek(1) not in _QUERY_STARTS:
            self.enclosed_list(self._explain_option)
        elif self.peek() in ("analyze", "analyse"):
            raise self.unsupported("EXPLAIN ANALYZE")
        self.accept("verbose")
        return c.Explain(self._query())

    def _explain_option(self) -> None:
        at, name = self.at, self.label()
        value = "on" if self.peek() in (",", ")") else self._value().lower()
        if name in ("analyze", "analyse") and value not in ("off", "false", "0"):
            raise PgError("0A000", "EXPLAIN ANALYZE is not supported", at)
        if name == "format" and value != "text":
            raise PgError("0A000", "EXPLAIN has only the format TEXT", at)

    def _copy(self) -> c.Command:
        if self.peek() == "(":
            query = self.enclosed(lambda: self._query(")"))
        else:
            table = ".".join(map(quote, self.dotted_name()))
            columns = map(quote, self.enclosed_list(self.name)) if self.peek() == "(" else ("*",)
            query = c.Select(f"SELECT {', '.join(columns)} FROM {table}")
        if self.peek() == "from":
            return self._write("COPY FROM")
        self.expect("to")
        if not self.accept("stdout"):
            hint = r"Use COPY ... TO STDOUT, or psql's \copy."
            raise PgError("42501", "COPY cannot reach the server's files or programs.", self.at, hint)
        return c.CopyOut(query, read_copy_options(self))
