"""An LRU cache of Arrow tables in memory, bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable

import pyarrow as pa

_OVERHEAD = 4096
"""Charged for each entry, so that empty tables cannot pile up."""


class TableCache:
    """Safe across threads. A key must stand for the same table for ever."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._used = 0
        self._entries: OrderedDict[object, tuple[pa.Table, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: object, make: Callable[[], pa.Table]) -> pa.Table:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][0]
        table = make()
        cost = table.get_total_buffer_size() + _OVERHEAD
        with self._lock:
            if key not in self._entries and cost <= self._capacity:
                self._entries[key] = table, cost
                self._used += cost
                while self._used > self._capacity:
                    self._used -= self._entries.popitem(last=False)[1][1]
        return table
