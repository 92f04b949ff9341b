"""Run a bound Query with DuckDB alone, by the letter of its model, to test binding without the engine."""

from cubemill.engine import duck
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.model import Grouping, TwoLevelMeasure, grouping_id


def catalog(connection):
    """Describe a connection's tables as the service would."""
    tables = {}
    for (name,) in connection.sql("SHOW TABLES").fetchall():
        rows = connection.sql(f"FROM {duck.quote(name)}")
        columns = tuple(Column(name=n, type=str(t)) for n, t in zip(rows.columns, rows.types, strict=True))
        tables[name] = Table(name=name, version=1, columns=columns, batches={})
    return tables


def interpret(query, connection, parts=None):
    """Give the rows. `parts` maps a block's name to the pieces that it runs on: conditions, by input."""
    with connection.cursor() as cursor:
        for block in query.blocks:
            pieces = (parts or {}).get(block.name, [{}])
            sql = (
                _cells(block, cursor, pieces)
                if isinstance(block, Grouping)
                else _union(block, block.sql, pieces)
            )
            types = [str(kind) for kind in cursor.sql(sql).types]
            assert types == [column.type for column in block.columns]
            names = ", ".join(column.name for column in block.columns)
            cursor.execute(f"CREATE TEMP TABLE block_{block.name} AS FROM ({sql}) AS t({names})").fetchall()
        return cursor.sql(f"FROM block_{query.blocks[-1].name}").fetchall()


def stored(source):
    """An input's rows, after its filter."""
    table = duck.quote(source.table) if source.table else f"block_{source.block}"
    return f"{table} AS {source.name} WHERE {source.filter or 'true'}"


def _union(block, sql, pieces):
    def over(piece):
        inputs = []
        for source in block.inputs:
            columns = ", ".join(duck.quote(column.name) for column in source.columns) or "NULL"
            kept = [piece.get(source.name, "true"), *(_within(limit, source) for limit in source.limits)]
            inputs.append(
                f"{source.name} AS (SELECT {columns} FROM {stored(source)} AND {' AND '.join(kept)})"
            )
        return f"(WITH {', '.join(inputs)} {sql})" if inputs else sql

    return " UNION ALL ".join(map(over, pieces))


def _within(limit, source):
    kind, name = next(c.type for c in source.columns if c.name == limit.column), duck.quote(limit.column)
    value = (
        f"{name} - DATE '1970-01-01'" if kind == "DATE" else f"epoch_us({name})" if "TIME" in kind else name
    )
    low, high = (value if bound is None else bound for bound in (limit.low, limit.high))
    return f"{value} BETWEEN {low} AND {high}"


def _cells(block, cursor, pieces):
    read = {}

    def column(expression):
        return expression.sql if expression.constant else read.setdefault(expression.sql, f"x{len(read)}")

    def call(measure, column=column):
        keys = [
            column(key.expression) + " DESC" * key.descending + " NULLS FIRST" * key.nulls_first
            for key in measure.order_by
        ]
        inside = "DISTINCT " * measure.distinct + ", ".join(map(column, measure.arguments))
        order = f" ORDER BY {', '.join(keys)}" if keys else ""
        kept = f" FILTER ({column(measure.filter)})" if measure.filter else ""
        return f"{measure.function}({inside}{order}){kept}"

    def measured(measure, cuboid):
        if not isinstance(measure, TwoLevelMeasure):
            return call(measure)
        same_cell = "".join(f" AND k{i} IS NOT DISTINCT FROM here.k{i}" for i in cuboid)
        per = column(measure.per)
        rows = f"rows WHERE {per} IS NOT NULL{same_cell}"
        members = f'SELECT {call(measure.inner)} AS "inner" FROM {rows} GROUP BY {per}'
        return f"(SELECT {call(measure.outer, lambda expression: expression.sql)} FROM ({members}))"

    cuboids = []
    for cuboid in block.cuboids:
        cell = [
            f"{f'k{i}' if i in cuboid else 'NULL'}::{d.type} AS d{i}" for i, d in enumerate(block.dimensions)
        ]
        cell += [f"{measured(measure, cuboid)} AS m{i}" for i, measure in enumerate(block.measures)]
        cell.append(f"{grouping_id(cuboid, len(block.dimensions))}::BIGINT AS g, count(*)")
        keys = ", ".join(f"k{i}" for i in cuboid)
        cuboids.append(f"SELECT {', '.join(cell)} FROM rows AS here GROUP BY ({keys})")
    selected = [f"{dimension.sql} AS k{i}" for i, dimension in enumerate(block.dimensions)]
    selected += [f"{sql} AS {name}" for sql, name in read.items()]
    rows = f"SELECT {', '.join([*selected, '1'])} FROM {block.source} WHERE {block.where or 'true'}"
    cursor.execute(f"CREATE OR REPLACE TEMP TABLE rows AS {_union(block, rows, pieces)}").fetchall()
    cursor.execute(f"CREATE OR REPLACE TEMP TABLE cells AS {' UNION ALL '.join(cuboids)}").fetchall()
    return f"SELECT {', '.join(o.sql for o in block.outputs)} FROM cells WHERE {block.having or 'true'}"
