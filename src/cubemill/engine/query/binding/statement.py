"""The context for binding one statement: its tables, its table references, its clock and its size budget."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.bounds import DEFAULTS, Bounds
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node

MAX_EXPRESSIONS = 50_000


@dataclass(frozen=True)
class Mention:
    """One reference in a FROM clause to a table or a block."""

    columns: tuple[Column, ...]
    table: str | None = None
    block: str | None = None


class Statement:
    def __init__(self, tables: Mapping[str, Table], bounds: Bounds = DEFAULTS) -> None:
        self.tables = tables
        self.bounds = bounds
        self.mentions: dict[str, Mention] = {}
        self.now: datetime | None = None
        self._numbers = itertools.count()
        self._spent = 0

    def table_named(self, name: str, at: Node | None = None) -> str:
        """Find a table whatever the case of `name`, and return its own name."""
        if name in self.tables:
            return name
        for known in self.tables:
            if fold(known) == fold(name):
                return known
        raise Fault(unknown("table", name, self.tables), at)

    def new_relation(self) -> str:
        """A name that no other relation in the statement has, so that no column can be captured."""
        self.spend(20)
        return f"r{next(self._numbers)}"

    def mention(self, mention: Mention) -> str:
        relation = self.new_relation()
        self.mentions[relation] = mention
        return relation

    def clock(self, function: str) -> Node:
        """Read the clock once, so that all tasks and attempts see the same moment."""
        self.now = self.now or datetime.now(UTC)
        kind = functions.CLOCK_TYPES[function]
        moment = (
            self.now.timetz()
            if kind in ("TIME", "TIMETZ")
            else self.now.date()
            if kind == "DATE"
            else self.now
        )
        return syntax.fill(f"CAST(moment AS {kind})", moment=tree.literal(str(moment)))

    def spend(self, expressions: int) -> None:
        """Count expressions against the budget.

        A chain of aliases or CTEs can double in size at each step.
        """
        self._spent += expressions
        if self._spent > MAX_EXPRESSIONS:
            raise Fault(
                f"With aliases and CTEs written out, the SQL has over {MAX_EXPRESSIONS:,} terms. Simplify it."
            )
