"""Start files on threads apart from those of slices and other short work."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

import anyio
import pyarrow as pa
from anyio.lowlevel import RunVar

from cubemill.app.disconnects import while_connected

Value = TypeVar("Value")

WORKBOOK_THREADS = 2
"""A workbook is written whole, and in Python, so more would only take the interpreter's lock from slices."""
CHECK_VALUES = 20_000

_workbook_threads: RunVar[anyio.CapacityLimiter] = RunVar("workbook_threads")


async def in_thread(
    write: Callable[[], Value], format: str, threads: anyio.CapacityLimiter | None = None
) -> Value:
    """Write a reply on one of `threads`, or a workbook on its own. It is dropped if the client has left."""
    if format == "xlsx" and (threads := _workbook_threads.get(None)) is None:
        _workbook_threads.set(threads := anyio.CapacityLimiter(WORKBOOK_THREADS))
    async with while_connected():
        return await anyio.to_thread.run_sync(write, limiter=threads)


def until_cancelled(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same rows in small batches. Under `in_thread`, it raises once the client has left."""
    for batch in batches:
        rows = max(CHECK_VALUES // max(batch.num_columns, 1), 1)
        for start in range(0, batch.num_rows, rows):
            # A command writes its files on a thread that anyio does not know.
            with suppress(RuntimeError):
                anyio.from_thread.check_cancelled()
            yield batch.slice(start, rows)
