"""Open the store that a URL names."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

from cubemill.engine.errors import StoreUnavailable
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.s3 import S3Access, S3Store
from cubemill.engine.storage.store import Store


def open_store(url: str, s3: S3Access | None = None) -> Store:
    """`url` is a path, `file:///path` or `s3://bucket/prefix`. Nothing is sent until the store is used."""
    if "://" not in url:
        return DirectoryStore(Path(url).expanduser())
    parts = urlsplit(url)
    if parts.scheme == "file" and parts.netloc in ("", "localhost"):
        return DirectoryStore(Path(unquote(parts.path)))
    if parts.scheme == "s3" and parts.netloc and "@" not in parts.netloc:
        return S3Store(parts.netloc, parts.path.strip("/"), s3 or S3Access())
    raise StoreUnavailable("The store's URL must be a path, file:///path or s3://bucket/prefix.")
