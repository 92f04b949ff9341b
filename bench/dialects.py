"""A workload's query as each peer is given it."""

import re
from collections.abc import Sequence
from itertools import chain, combinations, product

import sqlglot
from sqlglot import exp

from bench.workloads import QUERIES, Peer, Workload


def statements(workload: Workload, peer: Peer) -> list[str]:
    """Queries whose rows, taken together, are the result."""
    if peer == "clickhouse":
        # ClickHouse's own `median` samples, and its variance of one value is NaN.
        sql = re.sub(r"\bmedian\(", "quantileExactInclusive(0.5)(", workload.sql)
        sql = re.sub(r"\bquantile_cont\((\w+), ([\d.]+)\)", r"quantileExactInclusive(\2)(\1)", sql)
        return [re.sub(r"\bvar_samp\((\w+)\)", r"if(count(\1) > 1, varSamp(\1), NULL)", sql)]
    if peer == "duckdb":
        return [workload.sql]
    written = QUERIES / "by-hand" / workload.file_name
    if written.exists():
        return [written.read_text()]
    return [no_rows(workload.sql), *(query for _, query in each_cuboid(workload.sql))]


def each_cuboid(sql: str) -> list[tuple[int, str]]:
    """A plain GROUP BY for each grouping set, with its grouping id over the keys in their written order."""
    query, keys = _parse(sql)
    cuboids = []
    for parts in product(*map(_grouping_sets, query.args["group"].expressions)):
        kept = list(chain(*parts))
        plain = _grouped_by(query, kept)
        for output in list(plain.selects):
            key = exp.column(output.alias) if output.alias else output
            if key in keys and key not in kept:
                output.replace(exp.alias_(exp.null(), key.name))
        for call in list(plain.find_all(exp.Grouping)):
            call.replace(exp.Literal.number(_grouping_id(call.expressions, kept)))
        cuboids.append((_grouping_id(keys, kept), plain.sql("duckdb")))
    return cuboids


def no_rows(sql: str) -> str:
    """A query that gives each column its type, which a bare NULL would not."""
    return _grouped_by(*_parse(sql)).limit(0).sql("duckdb")


def _parse(sql: str) -> tuple[exp.Select, list[exp.Expression]]:
    query = sqlglot.parse_one(sql, dialect="duckdb", into=exp.Select)
    keys = (
        key for element in query.args["group"].expressions for kept in _grouping_sets(element) for key in kept
    )
    return query, list(dict.fromkeys(keys))


def _grouped_by(query: exp.Select, keys: Sequence[exp.Expression]) -> exp.Select:
    plain = query.copy()
    plain.set("group", exp.Group(expressions=[key.copy() for key in keys]) if keys else None)
    return plain


def _grouping_id(keys: Sequence[exp.Expression], kept: Sequence[exp.Expression]) -> int:
    return sum(1 << position for position, key in enumerate(reversed(keys)) if key not in kept)


def _grouping_sets(element: exp.Expression) -> list[tuple[exp.Expression, ...]]:
    keys, sizes = element.expressions, range(len(element.expressions), -1, -1)
    match element:
        case exp.Cube():
            return [kept for size in sizes for kept in combinations(keys, size)]
        case exp.Rollup():
            return [tuple(keys[:size]) for size in sizes]
        case exp.GroupingSets():
            return [tuple(listed.find_all(exp.Column)) for listed in keys]
    return [(element,)]
