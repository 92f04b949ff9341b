"""The tables and columns that an expression can name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.syntax.lexer import fold
from cubemill.app.postgres.dialect.values import Value
from cubemill.app.postgres.errors import PgError


@dataclass(frozen=True)
class Column:
    name: str
    value: Value
    is_stored: bool = False
    """A stored column answers to its name in any case, since no two of a table's differ only in that."""
    is_measure: bool = False
    """A cube's measure, which only an aggregate can read."""


@dataclass(frozen=True)
class Source:
    """An item of FROM."""

    sql: str
    columns: tuple[Column, ...]
    """Those that `*` gives, and that need no table's name."""
    tables: tuple[tuple[str, tuple[Column, ...]], ...] = ()


@dataclass(frozen=True)
class Translated:
    """A query. Each column's SQL is its name there."""

    sql: str
    columns: tuple[Column, ...]
    is_constant: bool = False
    """Whether it only selects constants."""


@dataclass
class Scope:
    """One SELECT's."""

    outer: "Scope | None" = None
    sources: Sequence[Source] = ()
    ctes: dict[str, Translated] = field(default_factory=dict)
    """Each one's SQL is its name."""
    windows: dict[str, nodes.Window] = field(default_factory=dict)
    clause: str | None = None
    """The clause that is being read, if it allows no aggregate."""
    keys: set[str] = field(default_factory=set)
    has_aggregates: bool = False
    ungrouped: list[tuple[str, int]] = field(default_factory=list)
    """The name and position of each column that was read outside the keys and the aggregates."""

    def chain(self) -> Iterator["Scope"]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.outer

    def columns(self, qualifier: tuple[str, ...] = ()) -> list[Column] | None:
        """None if this SELECT has no such table."""
        if not qualifier:
            return [column for source in self.sources for column in source.columns]
        tables = [table for source in self.sources for table in source.tables]
        exact = [columns for name, columns in tables if name == qualifier[-1]]
        found = exact or [columns for name, columns in tables if fold(name) == qualifier[-1]]
        return list(found[0]) if found else None

    def find(self, node: nodes.ColumnName) -> Column:
        for scope in self.chain():
            if (columns := scope.columns(node.qualifier)) is None:
                continue
            if column := named(columns, node.name, node.at):
                if column.value.sql not in scope.keys:
                    scope.ungrouped.append((column.name, node.at))
                return replace(column, value=replace(column.value, at=node.at))
            if node.qualifier:
                break
        else:
            if node.qualifier:
                raise no_table(node.qualifier, node.at)
        names = [column.name for column in self.columns(node.qualifier) or ()]
        written = f"{node.qualifier[-1]}.{node.name}" if node.qualifier else f'"{node.name}"'
        raise PgError("42703", f"column {written} does not exist", node.at, nearest(node.name, names))


def named(columns: Sequence[Column], name: str, at: int) -> Column | None:
    found = [column for column in columns if column.name == name]
    found = found or [column for column in columns if column.is_stored and fold(column.name) == name]
    if len(found) > 1:
        raise PgError("42702", f'column reference "{name}" is ambiguous', at)
    return found[0] if found else None


def no_table(qualifier: tuple[str, ...], at: int) -> PgError:
    return PgError("42P01", f'missing FROM-clause entry for table "{qualifier[-1]}"', at)


def nearest(name: str, names: Sequence[str]) -> str | None:
    close = get_close_matches(name[:100], names, 1)
    return f'Perhaps you meant "{close[0]}".' if close else None
