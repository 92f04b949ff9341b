"""What the engine needs from an object store."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import pyarrow as pa


@dataclass(frozen=True)
class StoredObject:
    key: str
    bytes: int
    modified: datetime


class Store(Protocol):
    """Immutable objects under keys that we choose; a key never holds a user's text.

    Methods raise `MissingObject`, `StoreUnavailable` or `StoreFull`. Open a store after forking.
    """

    def create(self, key: str, *, durable: bool) -> AbstractContextManager[pa.NativeFile]:
        """Write an object, which appears whole when the block ends, or not at all if it raises.

        A durable object outlasts a power cut.
        """

    def open(self, key: str) -> pa.NativeFile:
        """Open an object for random access."""

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        """Read each (offset, length)."""

    def objects(self, prefix: str) -> Iterator[StoredObject]:
        """List what lies under a prefix that ends in a slash, in no order."""

    def delete(self, keys: Sequence[str]) -> None:
        """Delete objects, passing over those that are gone."""

    def check(self) -> None:
        """Raise unless the store answers."""


class StoreWrapper:
    """Passes every call on to another store. A subclass overrides those that it changes."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def create(self, key: str, *, durable: bool) -> AbstractContextManager[pa.NativeFile]:
        return self._store.create(key, durable=durable)

    def open(self, key: str) -> pa.NativeFile:
        return self._store.open(key)

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        return self._store.read_ranges(key, ranges)

    def objects(self, prefix: str) -> Iterator[StoredObject]:
        return self._store.objects(prefix)

    def delete(self, keys: Sequence[str]) -> None:
        self._store.delete(keys)

    def check(self) -> None:
        self._store.check()
