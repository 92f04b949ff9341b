"""A workload's query as each peer is given it."""

import re
from itertools import chain, combinations, product

import sqlglot
from sqlglot import exp

from bench.workloads import QUERIES, Peer, Workload


def statements(workload: Workload, peer: Peer) -> list[str]:
    """Queries whose rows, taken together, are the result."""
    if peer == "clickhouse":
        # ClickHouse's own `median` samples, and its variance of one value is NaN.
        sql = re.sub(r"\bmedian\(", "quantileExactInclusive(0.5)(", workload.sql)
        return [re.sub(r"\bvar_samp\((\w+)\)", r"if(count(\1) > 1, varSamp(\1), NULL)", sql)]
    if peer == "duckdb":
        return [workload.sql]
    written = QUERIES / "by-hand" / workload.file_name
    return [written.read_text()] if written.exists() else _one_for_each_cuboid(workload.sql)


def _one_for_each_cuboid(sql: str) -> list[str]:
    query = sqlglot.parse_one(sql, dialect="duckdb", into=exp.Select)
    group = query.args["group"]
    keys = set(group.find_all(exp.Column))
    # This one has no rows. It gives each column its type, which a bare NULL would not.
    queries = [f"FROM ({sql}) LIMIT 0"]
    for parts in product(*map(_grouping_sets, group.expressions)):
        kept, plain = list(chain(*parts)), query.copy()
        plain.set("group", exp.Group(expressions=[key.copy() for key in kept]) if kept else None)
        for output in list(plain.selects):
            if output in keys and output not in kept:
                output.replace(exp.alias_(exp.null(), output.name))
        queries.append(plain.sql("duckdb"))
    return queries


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
