"""An LRU cache of bound SQL, since binding a long statement can take longer than running it."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping

from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Query

_ENTRIES = 256
_MOST_BYTES = 1 << 17


class BoundQueries:
    """Safe across threads. Binding reads only tables' names and columns, so new rows outdate nothing."""

    def __init__(self) -> None:
        self._queries: OrderedDict[Hashable, Query] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, sql: str, tables: Mapping[str, Table], bind: Callable[[], Query]) -> Query:
        headings = [
            (name, [(each.name, each.type) for each in table.columns]) for name, table in tables.items()
        ]
        key = sql, hashlib.sha256(repr(headings).encode()).digest()
        with self._lock:
            if key in self._queries:
                self._queries.move_to_end(key)
                return self._queries[key]
        query = bind()
        if not query.reads_clock and len(sql) + len(query.model_dump_json()) <= _MOST_BYTES:
            with self._lock:
                self._queries[key] = query
                if len(self._queries) > _ENTRIES:
                    self._queries.popitem(last=False)
        return query
