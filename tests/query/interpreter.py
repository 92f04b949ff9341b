"""Run a bound Query with DuckDB alone, by the letter of its model, so that binding is tested without the engine."""

from cubemill.engine import duck
from cubemill.engine.query.model import Grouping, MemberMeasure, grouping_id
from cubemill.engine.tables import Column, Table


def catalog(connection):
    """Describe a connection's tables as the service would."""
    tables = {}
    for (name,) in connection.sql("SHOW TABLES").fetchall():
        rows = connection.sql(f"FROM {duck.quote(name)}")
        columns = tuple(Column(name=n, type=str(t)) for n, t in zip(rows.columns, rows.types, strict=True))
        tables[name] = Table(name=name, version=1, columns=columns, batches={})
    return tables


def interpret(query, connection, split=None):
    """Give the rows. With `split`, a pair of block and input names, that input is read in three parts."""
    with connection.cursor() as cursor:
        for block in query.blocks:
            part = split[1] if split and split[0] == block.name else None
            sql = (
                _cells(block, cursor, part) if isinstance(block, Grouping) else _parts(block, block.sql, part)
            )
            types = [str(kind) for kind in cursor.sql(sql).types]
            assert types == [column.type for column in block.columns]
            names = ", ".join(column.name for column in block.columns)
            cursor.execute(
                f"CREATE TEMP TABLE block_{block.name} AS FROM ({sql}) AS made({names})"
            ).fetchall()
        return cursor.sql(f"FROM block_{query.blocks[-1].name}").fetchall()


def _parts(block, sql, split):
    def over(part):
        inputs = []
        for source in block.inputs:
            columns = ", ".join(duck.quote(column.name) for column in source.columns) or "NULL"
            table = duck.quote(source.table) if source.table else f"block_{source.block}"
            kept = f"rowid % 3 = {part}" if source.name == split else "true"
            inputs.append(f"{source.name} AS (SELECT {columns} FROM {table} WHERE {kept})")
        return f"(WITH {', '.join(inputs)} {sql})" if inputs else sql

    return " UNION ALL ".join(over(part) for part in range(3 if split else 1))


def _cells(block, cursor, split):
    read = {}

    def column(expression):
        return expression.sql if expression.constant else read.setdefault(expression.sql, f"x{len(read)}")

    def call(measure, column=column):
        keys = [
            f"{column(key.expression)} {'DESC' * key.descending} NULLS {'FIRST' if key.nulls_first else 'LAST'}"
            for key in measure.order_by
        ]
        inside = "DISTINCT " * measure.distinct + ", ".join(map(column, measure.arguments))
        order = f" ORDER BY {', '.join(keys)}" if keys else ""
        kept = f" FILTER ({column(measure.filter)})" if measure.filter else ""
        return f"{measure.function}({inside}{order}){kept}"

    def measured(measure, cuboid):
        if not isinstance(measure, MemberMeasure):
            return call(measure)
        same_cell = "".join(f" AND k{i} IS NOT DISTINCT FROM here.k{i}" for i in cuboid)
        per = column(measure.per)
        members = f'SELECT {call(measure.inner)} AS "inner" FROM rows WHERE {per} IS NOT NULL{same_cell} GROUP BY {per}'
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
    cursor.execute(f"CREATE OR REPLACE TEMP TABLE rows AS {_parts(block, rows, split)}").fetchall()
    cursor.execute(f"CREATE OR REPLACE TEMP TABLE cells AS {' UNION ALL '.join(cuboids)}").fetchall()
    return f"SELECT {', '.join(o.sql for o in block.outputs)} FROM cells WHERE {block.having or 'true'}"
