"""Get a batch's file onto local disk: from a request's body, or from under an import root."""

import re
import tempfile
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import httpx
from fastapi import HTTPException
from fastapi.concurrency import run_in_threadpool

from cubemill.app.settings import DAY, Settings
from cubemill.engine.errors import CubemillError, InvalidFile, MissingObject
from cubemill.engine.storage.open import open_store

CHUNK_BYTES = 8 << 20
REMOTE_SCHEMES = ("s3", "http", "https")


def prepare(settings: Settings) -> None:
    """Check the import roots, and clear away the uploads that a killed server left."""
    for root in settings.import_from:
        if _scheme(root) not in REMOTE_SCHEMES and not ((path := _local(root)) and path.is_dir()):
            raise CubemillError(f"The import root {root!r} is not a directory, or an s3, http or https URL.")
    (settings.home / "uploads").mkdir(parents=True, exist_ok=True)
    for path in (settings.home / "uploads").iterdir():
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > DAY:
                path.unlink()


@contextmanager
def spool(settings: Settings) -> Iterator[IO[bytes]]:
    with tempfile.NamedTemporaryFile(dir=settings.home / "uploads") as file:
        yield file


async def receive(body: AsyncIterator[bytes], file: IO[bytes]) -> None:
    chunks: list[bytes] = []
    size = 0
    async for chunk in body:
        chunks.append(chunk)
        size += len(chunk)
        if size >= CHUNK_BYTES:
            await run_in_threadpool(file.writelines, chunks)
            chunks, size = [], 0
    file.writelines(chunks)
    file.flush()


def fetch(source: str, settings: Settings, file: IO[bytes]) -> Path:
    """Return the path of a local source, or download a remote one into `file`."""
    if _scheme(source) not in REMOTE_SCHEMES:
        return _find_local(source, settings.import_from)
    root, rest = _find_remote(source, settings.import_from)
    if _scheme(root) == "s3":
        _download_object(source, root, rest, settings, file)
    else:
        _download_url(source, root + rest, file)
    file.flush()
    return Path(file.name)


def _scheme(location: str) -> str:
    scheme, found, _ = location.partition("://")
    return scheme.lower() if found else ""


def _local(location: str) -> Path | None:
    if not _scheme(location):
        return Path(location)
    return Path(unquote(location[len("file://") :])) if location.lower().startswith("file:///") else None


def _find_local(source: str, roots: Sequence[str]) -> Path:
    """A relative path is tried under each root. Links and `..` are followed before the path is judged."""
    folders = [folder.resolve() for root in roots if (folder := _local(root))]
    wanted = _local(source)
    try:
        candidates = [(folder / wanted).resolve() for folder in folders] if wanted else []
        allowed = [path for path in candidates if any(map(path.is_relative_to, folders))]
        if not allowed:
            raise _outside(source)
        for path in allowed:
            if path.is_file():
                path.open("rb").close()
                return path
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is not a usable path"
        raise InvalidFile(f"The source {source!r} cannot be read: {cause}.") from error
    raise InvalidFile(f"There is no file at {source!r}.")


def _find_remote(source: str, roots: Sequence[str]) -> tuple[str, str]:
    for root in (root.rstrip("/") + "/" for root in roots if _scheme(root) in REMOTE_SCHEMES):
        if source.startswith(root):
            rest = source.removeprefix(root)
            # Servers differ in what they decode, and in what they take for a separator or a parameter.
            steps = re.split(r"[/\\;?#]", unquote(unquote(rest)))
            if ".." not in steps:
                return root, rest
    raise _outside(source)


def _download_object(source: str, root: str, key: str, settings: Settings, file: IO[bytes]) -> None:
    try:
        with open_store(root, settings.s3).open(key) as found:
            while chunk := found.read(CHUNK_BYTES):
                file.write(chunk)
    except (MissingObject, ValueError):
        raise InvalidFile(f"There is no object at {source!r}.") from None


def _download_url(source: str, url: str, file: IO[bytes]) -> None:
    try:
        # A redirect could lead out of the root, so none is followed.
        with httpx.stream("GET", url, follow_redirects=False, timeout=60) as response:
            if response.status_code != httpx.codes.OK:
                raise InvalidFile(f"The source {source!r} answered with status {response.status_code}.")
            file.writelines(response.iter_bytes(CHUNK_BYTES))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise InvalidFile(f"The source {source!r} could not be fetched: {error}") from error


def _outside(source: str) -> HTTPException:
    return HTTPException(
        403, f"The source {source!r} is not under an import root. The operator sets those with --import-from."
    )
