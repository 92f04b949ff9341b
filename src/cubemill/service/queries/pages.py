"""Give an answer a page at a time. Every page that a cursor leads to is of the same rows.

A job's rows are in the store, so its cursor names the job. Rows from cubes are kept in memory for a while,
and their cursor holds a digest of them: a server that lacks them runs the statement again, and compares.
An erasure drops all that is kept.
"""

import asyncio
import hashlib
import re
import threading
from dataclasses import dataclass

import pyarrow as pa

from cubemill.catalog.errors import Expired
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.options import Options
from cubemill.engine.plan.plan import Decision
from cubemill.service.queries.answers import Answer, Caller
from cubemill.service.queries.service import QueryService

KEPT_BYTES = 128 << 20
KEPT_SECONDS = 120

_Key = tuple[str, str, str]
"""A statement, its caller's scope, and the digest of its rows."""
_CURSOR = re.compile(r"(job|rows)\.([0-9a-f]{1,64})\.([0-9]{1,18})")


@dataclass(frozen=True)
class Page:
    columns: tuple[Column, ...]
    rows: pa.Table
    cubes: tuple[str, ...]
    job_id: str | None
    decisions: tuple[Decision, ...]
    next: str | None


class Pager:
    """One for each server. Call it from one event loop."""

    def __init__(self, queries: QueryService) -> None:
        self._queries = queries
        self._kept = _KeptAnswers()
        queries.on_erasure(self._kept.clear)

    async def page(self, sql: str, caller: Caller, options: Options, limit: int, cursor: str | None) -> Page:
        kind, name, offset = _parts(cursor) if cursor else (None, "", 0)
        if kind == "job":
            answer = await self._queries.resume(sql, caller, name)
        elif kept := self._kept.get((sql, repr(caller.scope), name)):
            answer = kept
        else:
            clearings = self._kept.clearings
            answer = await self._queries.run(sql, caller, options=options)
            if kind or (answer.count > limit and not answer.job_id):
                digest, size = ("", 0) if answer.job_id else await asyncio.to_thread(_digest, answer)
                if kind and digest != name:
                    answer.close()
                    raise Expired("The rows have changed since the cursor was made. Start again without it.")
                name = digest
                self._kept.add((sql, repr(caller.scope), name), answer, size, clearings)
        with answer:
            if answer.job_id:
                rows = await asyncio.to_thread(answer.table, offset, limit)
            else:
                rows = answer.table(offset, limit)
        place = f"job.{answer.job_id}" if answer.job_id else f"rows.{name}"
        following = f"{place}.{offset + limit}" if offset + limit < answer.count else None
        return Page(answer.columns, rows, answer.cubes, answer.job_id, answer.decisions, following)


class _KeptAnswers:
    """Any thread may clear it."""

    def __init__(self) -> None:
        self._sized: dict[_Key, tuple[Answer, int]] = {}
        self._lock = threading.Lock()
        self.clearings = 0

    def get(self, key: _Key) -> Answer | None:
        found = self._sized.get(key)
        return found[0] if found else None

    def add(self, key: _Key, answer: Answer, size: int, clearings: int) -> None:
        """`clearings` is from before the statement ran. If it has risen, the rows may be erased ones."""
        with self._lock:
            if clearings != self.clearings:
                return
            # Small answers count for more than their bytes, which bounds their number too.
            self._sized[key] = answer, max(size + len(key[0]), KEPT_BYTES >> 10)
            while sum(size for _, size in self._sized.values()) > KEPT_BYTES and len(self._sized) > 1:
                del self._sized[next(iter(self._sized))]
        asyncio.get_running_loop().call_later(KEPT_SECONDS, self._drop, key)

    def clear(self) -> None:
        with self._lock:
            self._sized.clear()
            self.clearings += 1

    def _drop(self, key: _Key) -> None:
        with self._lock:
            self._sized.pop(key, None)


def _parts(cursor: str) -> tuple[str, str, int]:
    if found := _CURSOR.fullmatch(cursor):
        return found[1], found[2], int(found[3])
    raise InvalidRequest("The cursor is not one that this statement gave. Leave it out to start again.")


def _digest(answer: Answer) -> tuple[str, int]:
    """Of the rows in their order; and their bytes."""
    digest, size = hashlib.blake2b(digest_size=12), 0
    for batch in answer.batches():
        # A buffer may hold anything under a NULL, so only the values are digested.
        for column in batch.columns:
            is_plain = not pa.types.is_nested(column.type) and not pa.types.is_interval(column.type)
            exact = column.cast(pa.string()) if pa.types.is_temporal(column.type) and is_plain else column
            digest.update(repr(exact.to_pylist()).encode())
        size += batch.nbytes
    return digest.hexdigest(), size
