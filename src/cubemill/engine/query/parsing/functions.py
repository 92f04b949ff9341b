"""Classify DuckDB's functions: which are aggregates, which read the clock, and which are refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from cubemill.engine import duck
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node

CLOCK_KEYWORDS = {
    "current_timestamp": "get_current_timestamp",
    "current_date": "current_date",
    "current_time": "get_current_time",
    "localtimestamp": "current_localtimestamp",
    "localtime": "current_localtime",
}
CLOCK_TYPES = {
    "now": "TIMESTAMPTZ",
    "get_current_timestamp": "TIMESTAMPTZ",
    "transaction_timestamp": "TIMESTAMPTZ",
    "current_date": "DATE",
    "today": "DATE",
    "get_current_time": "TIMETZ",
    "current_localtimestamp": "TIMESTAMP",
    "current_localtime": "TIME",
}

ALLOWED = frozenset(files(__package__).joinpath("functions.txt").read_text().split())
"""Each of these depends on nothing but its arguments and the clock. A later DuckDB's additions stay out."""

# DuckDB calls it stable, but it draws a sample.
_RANDOM = ("reservoir_quantile",)
# The binder handles these itself, so the catalog does not list them as scalar functions.
_BUILT_IN = ("unnest", "unlist", "date")


@dataclass(frozen=True)
class Macro:
    parameters: tuple[str, ...]
    body: str


@dataclass
class _Catalog:
    names: set[str] = field(default_factory=lambda: set(_BUILT_IN))
    aggregates: dict[str, str] = field(default_factory=dict)
    volatile: set[str] = field(default_factory=lambda: set(_RANDOM))
    macros: dict[str, list[Macro]] = field(default_factory=dict)


@cache
def _catalog() -> _Catalog:
    catalog = _Catalog()
    with duck.session() as connection:
        rows = connection.execute(
            "SELECT DISTINCT lower(function_name), function_type, alias_of, stability, macro_definition,"
            " CASE function_type WHEN 'macro' THEN parameters END"
            " FROM duckdb_functions() WHERE function_type IN ('scalar', 'aggregate', 'window', 'macro')"
        ).fetchall()
    for name, kind, alias_of, stability, body, parameters in rows:
        catalog.names.add(name)
        if kind == "aggregate":
            catalog.aggregates[name] = alias_of or catalog.aggregates.get(name, name)
        elif kind == "macro":
            catalog.macros.setdefault(name, []).append(Macro(tuple(parameters), body))
        # error() is volatile only to stop DuckDB from folding it.
        if stability == "VOLATILE" and name != "error":
            catalog.volatile.add(name)
    return catalog


def names() -> set[str]:
    return _catalog().names


def aggregates() -> Mapping[str, str]:
    """Each aggregate's name, and the name that it is an alias of."""
    return _catalog().aggregates


def is_aggregate(node: Node) -> bool:
    return node.get("class") == "FUNCTION" and node["function_name"] in aggregates()


def multiplies_rows(node: Node) -> bool:
    return tree.is_call(node, "unnest") or tree.is_call(node, "unlist")


@cache
def refusal(name: str) -> str | None:
    """Why a request may not call a known function, if it may not."""
    if name in ALLOWED:
        return None
    if calls(name) & _catalog().volatile:
        return "its value changes from call to call, so a task that ran twice would disagree with itself"
    return "it is not on the list of allowed functions, which leaves out all that read the engine's own state"


@cache
def calls(name: str) -> frozenset[str]:
    """A function, and all that its macros call."""
    called = {node.get("function_name", name) for node in _macro_nodes(name)} - {name}
    return frozenset({name}.union(*map(calls, called)))


@cache
def macros_to_expand(name: str) -> tuple[Macro, ...]:
    """A macro's overloads, if it must be inlined because it hides an aggregate, an unnest or the clock."""
    for node in _macro_nodes(name):
        called = node.get("function_name", name)
        reads_clock = called in CLOCK_TYPES or node.get("column_names", [""])[0].lower() in CLOCK_KEYWORDS
        if (
            is_aggregate(node)
            or multiplies_rows(node)
            or reads_clock
            or (called != name and macros_to_expand(called))
        ):
            return tuple(_catalog().macros[name])
    return ()


def _macro_nodes(name: str) -> list[Node]:
    return list(tree.walk(*(syntax.template(macro.body) for macro in _catalog().macros.get(name, ()))))
