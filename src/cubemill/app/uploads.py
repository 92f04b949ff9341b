"""Spool uploaded bodies to the home's `uploads/` folder, where they wait to be loaded."""

import shutil
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from fastapi.concurrency import run_in_threadpool

from cubemill.app.settings import DAY, Settings

WRITE_BYTES = 8 << 20


def prepare(settings: Settings) -> None:
    """Make the folder, and clear away what a killed server left."""
    settings.upload_folder.mkdir(parents=True, exist_ok=True)
    for path in settings.upload_folder.iterdir():
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > DAY:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def spool(settings: Settings) -> Iterator[IO[bytes]]:
    with tempfile.NamedTemporaryFile(dir=settings.upload_folder) as file:
        yield file


async def receive(body: AsyncIterator[bytes], file: IO[bytes]) -> None:
    chunks: list[bytes] = []
    size = 0
    async for chunk in body:
        chunks.append(chunk)
        size += len(chunk)
        if size >= WRITE_BYTES:
            await run_in_threadpool(file.writelines, chunks)
            chunks, size = [], 0
    file.writelines(chunks)
    file.flush()
