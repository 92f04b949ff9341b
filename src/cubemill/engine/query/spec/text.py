"""Write a spec as SQL, remembering which field each piece came from.

Names are always quoted, and an expression goes in only once it has parsed by itself as one expression.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from cubemill.engine.duck import quote
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.model import DeclaredJoin, Origin
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.faults import Fault, position_in, unknown
from cubemill.engine.query.spec.model import Join, Spec

_SELECT = "SELECT "


@dataclass(frozen=True)
class Piece:
    """SQL that stands for one field of the spec."""

    field: str
    sql: str
    written: str | None = None
    """The user's own text, which starts after the opening parenthesis of `sql`."""

    def error(self, fault: Fault, offset: int | None = None) -> InvalidRequest:
        position = (
            position_in(self.written, max(offset - 1, 0)) if self.written and offset is not None else None
        )
        return InvalidRequest(f"{self.field}: {fault.detail}", position)


class Text:
    """A statement put together from pieces, in which an error's offset can be traced to a field."""

    def __init__(self, *parts: str | Piece) -> None:
        self.parts = parts
        self.sql = "".join(part if isinstance(part, str) else part.sql for part in parts)

    def blame(self, fault: Fault) -> InvalidRequest | None:
        """Name the field in which a fault lies."""
        start = 0
        for part in self.parts:
            end = start + len((part if isinstance(part, str) else part.sql).encode(errors="replace"))
            if isinstance(part, Piece) and fault.offset is not None and start <= fault.offset < end:
                return part.error(fault, fault.offset - start)
            start = end
        return None


@contextmanager
def blaming(field: str) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise InvalidRequest(f"{field}: {fault.detail}") from fault


def expression(field: str, sql: str) -> Piece:
    try:
        query = syntax.parse(_SELECT + sql)
    except Fault as fault:
        offset = fault.offset and max(fault.offset - len(_SELECT), 0)
        raise InvalidRequest(f"{field}: {fault.detail}", position_in(sql, offset)) from fault
    items = query.get("select_list", [])
    alone = len(items) == 1 and tree.identity(query) == tree.identity(tree.select(items))
    if not alone or items[0]["alias"] or items[0]["class"] == "STAR":
        raise InvalidRequest(f"{field}: This must be one SQL expression, with no alias and no other clause.")
    # The line break ends any comment.
    return Piece(field, f"({sql}\n)", written=sql)


class FromClause:
    """A spec's tables and joins as SQL, and the lookup of columns in them."""

    def __init__(self, spec: Spec, statement: Statement) -> None:
        with blaming("from"):
            name = statement.table_named(spec.table)
        self._tables = {name: statement.tables[name]}
        self._merged: dict[str, int] = {}
        self.joins: list[DeclaredJoin] = []
        self.parts: list[str | Piece] = [" FROM ", Piece("from", quote(name))]
        for position, join in enumerate(spec.joins):
            field = f"joins[{position}]"
            with blaming(f"{field}.table"):
                name = statement.table_named(join.table)
            alias, table = join.alias or name, statement.tables[name]
            if fold(alias) in map(fold, self._tables):
                raise InvalidRequest(f'{field}: "{alias}" is already in use. Name this table with "as".')
            with blaming(f"{field}.on"):
                condition = self._condition(join.on, alias, table)
            self.parts += [" ", Piece(field, f"{join.type} JOIN {quote(name)} AS {quote(alias)} {condition}")]
            self.joins.append(self._declared(field, join, alias, table))
            self._tables[alias] = table

    def column(self, name: str) -> str | None:
        """Find a column in the first table that has it, or else read the name as `table.column`."""
        return _column(name, self._tables)

    def has(self, name: str) -> bool:
        """Whether a column or a table has this name."""
        return bool(self.column(name)) or fold(name) in map(fold, self._tables)

    def require(self, name: str) -> str:
        return _require(name, self._tables)

    def _declared(self, field: str, join: Join, alias: str, table: Table) -> DeclaredJoin:
        """A block calls its inputs `i0`, `i1` and so on, in the order of FROM."""
        aliases = [*self._tables, alias]

        def origin(name: str, tables: Mapping[str, Table]) -> Origin:
            owner, column = _find(name, tables)[0]
            return Origin(input=f"i{aliases.index(owner)}", column=column)

        on = tuple(
            (origin(ours, self._tables), origin(theirs, {alias: table})) for ours, theirs in join.on.items()
        )
        declared = DeclaredJoin(on=on, is_left=join.type == "left", relationship=join.relationship)
        if len(declared.parents) == 1 or join.relationship in (None, "many_to_one"):
            return declared
        if join.relationship == "one_to_many":
            return declared.model_copy(update={"relationship": "many_to_many"})
        raise InvalidRequest(
            f"{field}.relationship: one_to_one needs a key that lies in one earlier table, and `on` names "
            "columns of several. Declare many_to_one."
        )

    def _condition(self, on: Mapping[str, str], alias: str, table: Table) -> str:
        pairs = [(self.require(ours), _require(theirs, {alias: table})) for ours, theirs in on.items()]
        if all(fold(ours) == fold(theirs) and self._is_unambiguous(ours) for ours, theirs in on.items()):
            # USING lets expressions name the key without a table.
            self._merged |= {fold(name): self._merged.get(fold(name), 0) + 1 for name in on}
            return f"USING ({', '.join(map(quote, on))})"
        return "ON " + " AND ".join(f"{ours} = {theirs}" for ours, theirs in pairs)

    def _is_unambiguous(self, name: str) -> bool:
        holders = sum(fold(c.name) == fold(name) for table in self._tables.values() for c in table.columns)
        return holders - self._merged.get(fold(name), 0) == 1


def _column(name: str, tables: Mapping[str, Table]) -> str | None:
    return ".".join(map(quote, found[0])) if (found := _find(name, tables)) else None


def _find(name: str, tables: Mapping[str, Table]) -> list[tuple[str, str]]:
    columns = [(alias, column.name) for alias, table in tables.items() for column in table.columns]
    found = [pair for pair in columns if fold(pair[1]) == fold(name)]
    return found or [pair for pair in columns if fold(".".join(pair)) == fold(name)]


def _require(name: str, tables: Mapping[str, Table]) -> str:
    if found := _column(name, tables):
        return found
    raise Fault(unknown("column", name, (c.name for table in tables.values() for c in table.columns)))
