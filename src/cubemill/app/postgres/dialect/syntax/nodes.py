"""The syntax tree of a query. Each node's `at` is its position, counted in characters from 1."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Node:
    at: int


@dataclass(frozen=True)
class TypeName(Node):
    name: str
    """As in `pg_type`, such as `int4`."""
    modifiers: tuple[int, ...] = ()
    is_array: bool = False
    unit: str | None = None
    """The field in `INTERVAL '3' DAY`."""


@dataclass(frozen=True)
class Constant(Node):
    kind: Literal["string", "number", "boolean", "null"]
    text: str = ""


@dataclass(frozen=True)
class Placeholder(Node):
    number: int


@dataclass(frozen=True)
class ColumnName(Node):
    qualifier: tuple[str, ...]
    name: str


@dataclass(frozen=True)
class Star(Node):
    qualifier: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cast(Node):
    operand: Node
    target: TypeName


@dataclass(frozen=True)
class Collate(Node):
    operand: Node
    collation: str


@dataclass(frozen=True)
class Operator(Node):
    """LIKE and its kin go by their operators' names, such as `~~`. A third operand is their ESCAPE."""

    symbol: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Logical(Node):
    word: Literal["AND", "OR", "NOT"]
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Is(Node):
    operand: Node
    what: str
    """`null`, `true`, `false` or `unknown`."""
    negated: bool


@dataclass(frozen=True)
class Between(Node):
    operand: Node
    low: Node
    high: Node


@dataclass(frozen=True)
class InList(Node):
    operand: Node
    items: tuple[Node, ...]
    negated: bool


@dataclass(frozen=True)
class Quantified(Node):
    """`x = ANY (…)`, over an array or a query. `x IN (query)` is one too."""

    symbol: str
    operand: Node
    is_all: bool
    among: Node


@dataclass(frozen=True)
class Subquery(Node):
    kind: Literal["scalar", "exists", "array"]
    query: "Query"


@dataclass(frozen=True)
class Case(Node):
    operand: Node | None
    branches: tuple[tuple[Node, Node], ...]
    otherwise: Node | None


@dataclass(frozen=True)
class Array(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Row(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Subscript(Node):
    operand: Node
    index: Node | None
    is_slice: bool = False
    upper: Node | None = None


@dataclass(frozen=True)
class FieldOf(Node):
    operand: Node
    name: str


@dataclass(frozen=True)
class SortKey:
    value: Node
    descending: bool
    nulls_first: bool


@dataclass(frozen=True)
class FrameBound:
    words: str
    """Such as `PRECEDING` or `CURRENT ROW`."""
    offset: Node | None = None


@dataclass(frozen=True)
class Frame:
    unit: str
    start: FrameBound
    end: FrameBound
    exclusion: str | None


@dataclass(frozen=True)
class Window(Node):
    base: str | None = None
    partition: tuple[Node, ...] = ()
    order: tuple[SortKey, ...] = ()
    frame: Frame | None = None


@dataclass(frozen=True)
class Call(Node):
    """Special forms, such as `substring(s FROM 2)`, become the calls that Postgres makes of them."""

    name: str
    arguments: tuple[Node, ...] = ()
    star: bool = False
    distinct: bool = False
    order: tuple[SortKey, ...] = ()
    within_group: tuple[SortKey, ...] = ()
    filter: Node | None = None
    window: Window | None = None


@dataclass(frozen=True)
class GroupingSets(Node):
    words: str
    """`CUBE`, `ROLLUP` or `GROUPING SETS`."""
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Alias:
    name: str | None = None
    columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableName(Node):
    qualifier: tuple[str, ...]
    name: str
    alias: Alias


@dataclass(frozen=True)
class DerivedTable(Node):
    query: "Query"
    alias: Alias
    lateral: bool


@dataclass(frozen=True)
class TableFunction(Node):
    call: Call
    alias: Alias
    ordinality: bool


@dataclass(frozen=True)
class Join(Node):
    kind: str
    """`INNER`, `LEFT`, `RIGHT`, `FULL` or `CROSS`."""
    left: Node
    right: Node
    condition: Node | None = None
    using: tuple[str, ...] = ()
    natural: bool = False


@dataclass(frozen=True)
class Target:
    value: Node
    alias: str | None = None


@dataclass(frozen=True)
class Select(Node):
    targets: tuple[Target, ...]
    sources: tuple[Node, ...] = ()
    where: Node | None = None
    group: tuple[Node, ...] = ()
    having: Node | None = None
    windows: tuple[tuple[str, Window], ...] = ()
    distinct: bool = False
    distinct_on: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Values(Node):
    rows: tuple[tuple[Node, ...], ...]


@dataclass(frozen=True)
class SetOperation(Node):
    word: str
    keeps_duplicates: bool
    left: "Query"
    right: "Query"


@dataclass(frozen=True)
class Cte(Node):
    name: str
    columns: tuple[str, ...]
    query: "Query"
    recursive: bool


@dataclass(frozen=True)
class Query(Node):
    body: "Select | Values | SetOperation | Query"
    ctes: tuple[Cte, ...] = ()
    order: tuple[SortKey, ...] = ()
    limit: Node | None = None
    offset: Node | None = None
