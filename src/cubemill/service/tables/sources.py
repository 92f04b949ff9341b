"""Fetch an import source: a file, folder, S3 prefix or URL that a request names in place of uploading it.

It must lie under one of the import roots that the operator set with `--import-from`.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import httpx

from cubemill.engine.errors import CubemillError, InvalidFile, MissingObject, TooLarge
from cubemill.engine.ingest.folders import Folder, check_table_format, is_data, list_folder
from cubemill.engine.storage.open import open_store
from cubemill.engine.storage.store import Store
from cubemill.runtime.config import Config
from cubemill.service.errors import Forbidden

CHUNK_BYTES = 8 << 20
REMOTE_SCHEMES = ("s3", "http", "https")

_AS_STORED = {"Accept-Encoding": "identity"}


def check_roots(config: Config) -> None:
    for root in config.import_roots:
        if _scheme(root) not in REMOTE_SCHEMES and not ((path := _local(root)) and path.is_dir()):
            raise CubemillError(f"The import root {root!r} is not a directory, or an s3, http or https URL.")


def fetch(source: str, config: Config, scratch: Path) -> Path | Folder:
    """Find a local source, or download a remote one into the directory `scratch`."""
    if _scheme(source) not in REMOTE_SCHEMES:
        return _find_local(source, config.import_roots)
    root, rest = find_remote(source, config.import_roots)
    downloads = _Downloads(scratch, config.max_upload)
    if _scheme(root) == "s3":
        return _download_objects(source, open_store(root, config.s3), rest, downloads)
    return _download_url(source, root + rest, downloads)


class _Downloads:
    """Saves a source's files under names of our own, up to a total size."""

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._files = self._bytes = 0

    def check(self, coming: int) -> None:
        if self._bytes + coming > self._limit:
            raise TooLarge(
                f"The source is larger than the limit of {self._limit:,} bytes. "
                "Split it, or raise CUBEMILL_MAX_UPLOAD."
            )

    def save(self, chunks: Iterable[bytes]) -> Path:
        self._files += 1
        path = self._folder / f"download-{self._files}"
        with path.open("wb") as file:
            for chunk in chunks:
                self.check(len(chunk))
                self._bytes += file.write(chunk)
        return path


def _scheme(location: str) -> str:
    scheme, found, _ = location.partition("://")
    return scheme.lower() if found else ""


def _local(location: str) -> Path | None:
    if not _scheme(location):
        return Path(location)
    return Path(unquote(location[len("file://") :])) if location.lower().startswith("file:///") else None


def _find_local(source: str, roots: Sequence[str]) -> Path | Folder:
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
            if path.is_dir():
                return _list_within(source, path, folders)
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is not a usable path"
        raise InvalidFile(f"The source {source!r} cannot be read: {cause}.") from error
    raise InvalidFile(f"There is no file or directory at {source!r}.")


def _list_within(source: str, directory: Path, roots: Sequence[Path]) -> Folder:
    def admit(path: Path) -> Path:
        if not any(map((real := path.resolve()).is_relative_to, roots)):
            raise _outside(f"{source.rstrip('/')}/{path.relative_to(directory)}")
        return real

    return list_folder(directory, admit)


def find_remote(source: str, roots: Sequence[str]) -> tuple[str, str]:
    """The import root that a URL lies under, and the rest of it. Refuses one that lies under none."""
    for root in (root.rstrip("/") + "/" for root in roots if _scheme(root) in REMOTE_SCHEMES):
        if source.startswith(root):
            rest = source.removeprefix(root)
            # Servers differ in what they decode, and in what they take for a separator or a parameter.
            steps = re.split(r"[/\\;?#]", unquote(unquote(rest)))
            if ".." not in steps:
                return root, rest
    raise _outside(source)


def _download_objects(source: str, store: Store, key: str, downloads: _Downloads) -> Path | Folder:
    """The object with this key, or else those under it as a prefix."""

    def download(key: str) -> Path:
        with store.open(key) as found:
            downloads.check(found.size())
            return downloads.save(iter(lambda: found.read(CHUNK_BYTES), b""))

    prefix = key.rstrip("/") + "/" if key else ""
    with suppress(MissingObject, ValueError):
        if key != prefix:
            return download(key)
    with suppress(MissingObject, ValueError):
        # An empty object may stand for a folder.
        sizes = {
            found.key.removeprefix(prefix): found.bytes for found in store.objects(prefix) if found.bytes
        }
        check_table_format([step for name in sizes for step in name.split("/")[:-1]])
        if names := list(filter(is_data, sizes)):
            downloads.check(sum(sizes[name] for name in names))
            return Folder({name: download(prefix + name) for name in names})
    raise InvalidFile(f"There is no object at {source!r}, and none under it.")


def _download_url(source: str, url: str, downloads: _Downloads) -> Path:
    try:
        # A redirect could lead out of the root, so none is followed. A body that comes compressed is
        # saved so, and the reader inflates it within its limit.
        with httpx.stream("GET", url, headers=_AS_STORED, follow_redirects=False, timeout=60) as response:
            if response.status_code != httpx.codes.OK:
                raise InvalidFile(f"The source {source!r} answered with status {response.status_code}.")
            if (length := response.headers.get("Content-Length", "")).isdecimal():
                downloads.check(int(length))
            return downloads.save(response.iter_raw())
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise InvalidFile(f"The source {source!r} could not be fetched: {error}") from error


def _outside(source: str) -> Forbidden:
    return Forbidden(
        f"The source {source!r} is not under an import root. The operator sets those with --import-from."
    )
