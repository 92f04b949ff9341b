"""Run the binder in child processes, with limits on CPU time and memory.

Binding passes a user's SQL to DuckDB, which folds constants and expands macros. One line of SQL can make that
take hours or all the memory, and only ending the process stops it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query import Spec, bind
from cubemill.engine.query.cache import BoundQueries
from cubemill.engine.query.model import Query
from cubemill.runtime.config import Config
from cubemill.service.sandbox.processes import MEMORY, OverMemory, OverTime, Sandbox, Stopped

_FIX = "Write costly constants as their values, and nest fewer calls."


class SandboxedBinder:
    """A binder that hands each request to one of a small pool of processes."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._sandbox = Sandbox("cubemill.service.sandbox.binder_process")
        self._bound = BoundQueries()

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Use child processes inside the block. Without it, a command binds its own SQL in process."""
        self._sandbox.start()
        try:
            yield
        finally:
            self._sandbox.stop()

    def __call__(self, request: str | Spec, tables: Mapping[str, Table]) -> Query:
        if isinstance(request, str):
            return self._bound.get(request, tables, lambda: self._bind(request, tables))
        return self._bind(request, tables)

    def _bind(self, request: str | Spec, tables: Mapping[str, Table]) -> Query:
        bounds, seconds = self._config.bounds, self._config.max_bind_seconds
        if not self._sandbox.has_started:
            return bind(request, tables, bounds)
        if isinstance(request, Spec):
            # Unpickling a subclass would import the service.
            request = Spec.model_construct(**{name: getattr(request, name) for name in Spec.model_fields})
        try:
            query: Query = self._sandbox.call(seconds, request, dict(tables), bounds)
        except OverTime:
            fault = f"took over {seconds:g} s, the limit that CUBEMILL_MAX_BIND_SECONDS sets"
            raise InvalidRequest(f"Checking the request {fault}. {_FIX}") from None
        except OverMemory:
            fault = f"took over {MEMORY >> 20:,} MiB of memory"
            raise InvalidRequest(f"Checking the request {fault}. {_FIX}") from None
        except Stopped:
            fault = "it ended the process that was checking it"
            raise InvalidRequest(f"The request could not be checked: {fault}.") from None
        return query
