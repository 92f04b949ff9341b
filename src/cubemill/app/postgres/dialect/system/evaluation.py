"""Run a query that reads only the system's tables, or none. It needs no job, so any key may ask one."""

import weakref
from collections.abc import Mapping

import pyarrow as pa

from cubemill.app.postgres.dialect.scope import Translated
from cubemill.app.postgres.errors import PgError
from cubemill.service.sandbox import query_process
from cubemill.service.sandbox.processes import MEMORY, Sandbox, Stopped

CPU_SECONDS = 10


class Evaluator:
    def __init__(self) -> None:
        self._sandbox = Sandbox(query_process.__name__)
        weakref.finalize(self, self._sandbox.stop)

    def rows(self, query: Translated, tables: Mapping[str, pa.Table]) -> pa.Table:
        # Clients ask for constants as they connect and to ping, which should not wait for a process.
        if query.is_constant:
            return query_process.run(query.sql, tables)
        try:
            rows: pa.Table = self._sandbox.call(CPU_SECONDS, query.sql, tables)
        except Stopped:
            limits = f"{CPU_SECONDS} s and {MEMORY >> 20:,} MiB of memory"
            raise PgError("54000", f"a query that reads no table or cube may take at most {limits}") from None
        return rows
