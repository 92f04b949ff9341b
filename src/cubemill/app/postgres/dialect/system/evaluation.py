"""Run a query that reads only the system's tables, or none."""

from collections.abc import Mapping

import pyarrow as pa

from cubemill.engine import duck

MEMORY = 256 << 20


def evaluate(sql: str, tables: Mapping[str, pa.Table]) -> pa.Table:
    with duck.data_errors(), duck.session(memory=MEMORY) as connection:
        for name, rows in tables.items():
            connection.register(name, rows)
        return connection.sql(sql).to_arrow_table()
