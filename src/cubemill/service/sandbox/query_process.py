"""The child process that runs small queries over tables that come with them."""

from collections.abc import Mapping

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import TooLarge
from cubemill.service.sandbox.serving import serve
from cubemill.workers.transport.imports import hidden

MEMORY = 256 << 20
MAX_RESULT = 64 << 20


def run(sql: str, tables: Mapping[str, pa.Table]) -> pa.Table:
    with duck.data_errors(), duck.session(memory=MEMORY) as connection:
        for name, table in tables.items():
            connection.register(name, table)
        rows = connection.sql(sql).to_arrow_table()
    if rows.nbytes > MAX_RESULT:
        raise TooLarge(f"A query that reads no table or cube may give at most {MAX_RESULT >> 20} MiB.")
    return rows


if __name__ == "__main__":
    with hidden("pandas"):
        run("SELECT * FROM t", {"t": pa.table({"x": [1]})})
    serve(run)
