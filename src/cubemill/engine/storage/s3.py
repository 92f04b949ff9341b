"""An S3 bucket as the object store."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from tempfile import SpooledTemporaryFile
from typing import IO, TYPE_CHECKING, cast

import obstore
import pyarrow as pa
from obstore.exceptions import BaseError, PermissionDeniedError, UnauthenticatedError

from cubemill.engine.errors import MissingObject, StoreUnavailable
from cubemill.engine.storage.store import StoredObject

if TYPE_CHECKING:
    from obstore.store import S3Config

PART_BYTES = 16 << 20
MAX_PARTS = 10_000
TAIL_BYTES = 256 << 10
RETRY_SECONDS = 30.0


@dataclass(frozen=True)
class S3Access:
    endpoint: str | None = None
    """For servers other than AWS."""
    region: str | None = None
    access_key_id: str | None = None
    secret_access_key: str | None = field(default=None, repr=False)
    instance_credentials: bool = False
    """Whether a client without keys may ask the machine's metadata service for some."""


class S3Store:
    def __init__(
        self, bucket: str, prefix: str, access: S3Access, retry_seconds: float = RETRY_SECONDS
    ) -> None:
        self._bucket = bucket
        self._client = obstore.store.S3Store(
            bucket,
            prefix=prefix or None,
            config=client_config(access),
            client_options={
                "allow_http": (access.endpoint or "").startswith("http://"),
                # The default of 30 s includes the body, which is too little for a large range on a busy link.
                "timeout": timedelta(minutes=2),
            },
            retry_config={
                "max_retries": 100,
                "retry_timeout": timedelta(seconds=retry_seconds),
                "backoff": {
                    "init_backoff": timedelta(milliseconds=50),
                    "max_backoff": timedelta(seconds=2),
                    "base": 2,
                },
            },
        )

    @contextmanager
    def create(self, key: str, *, durable: bool) -> Iterator[pa.NativeFile]:
        # Uploading starts only once the block has ended well, so a failed block leaves no parts behind.
        # S3 makes every object durable.
        with SpooledTemporaryFile(PART_BYTES) as draft:
            yield pa.PythonFile(_Draft(draft), mode="w")
            size = draft.tell()
            draft.seek(0)
            with self._errors(key):
                self._client.put(
                    key,
                    cast(IO[bytes], draft),
                    use_multipart=size > PART_BYTES,
                    chunk_size=max(PART_BYTES, size // MAX_PARTS + 1),
                    max_concurrency=4,
                )

    def open(self, key: str) -> pa.NativeFile:
        with self._errors(key):
            size = self._client.head(key)["size"]
        return pa.PythonFile(_Object(self, key, size), mode="r")

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        # S3 has no way to ask for an empty range.
        wanted = [(offset, length) for offset, length in ranges if length]
        with self._errors(key):
            starts, lengths = [offset for offset, _ in wanted], [length for _, length in wanted]
            found = iter(self._client.get_ranges(key, starts=starts, lengths=lengths))
        return [pa.py_buffer(next(found) if length else b"") for _, length in ranges]

    def objects(self, prefix: str) -> Iterator[StoredObject]:
        with self._errors():
            for page in self._client.list(prefix or None, chunk_size=1000):
                for found in page:
                    yield StoredObject(found["path"], found["size"], found["last_modified"])

    def delete(self, keys: Sequence[str]) -> None:
        with self._errors():
            self._client.delete(list(keys))

    def check(self) -> None:
        with self._errors():
            self._client.list_with_delimiter("health")

    @contextmanager
    def _errors(self, key: str | None = None) -> Iterator[None]:
        try:
            yield
        except (PermissionDeniedError, UnauthenticatedError) as error:
            raise StoreUnavailable(
                f"S3 denies access to the bucket {self._bucket!r}. Check the keys."
            ) from error
        except (BaseError, FileNotFoundError) as error:
            if key and isinstance(error, FileNotFoundError):
                raise MissingObject(key) from None
            raise StoreUnavailable(f"S3 failed: {str(error).splitlines()[0]}") from error


def client_config(access: S3Access) -> "S3Config":
    """Refuse to go without keys unless the operator opted in: obstore would ask the metadata service."""
    config: S3Config = {"region": access.region or "us-east-1"}
    if access.endpoint:
        config["endpoint"] = access.endpoint
    if access.access_key_id and access.secret_access_key:
        config["access_key_id"] = access.access_key_id
        config["secret_access_key"] = access.secret_access_key
    elif access.access_key_id or access.secret_access_key or not access.instance_credentials:
        raise StoreUnavailable(
            "S3 needs both CUBEMILL_S3_ACCESS_KEY_ID and CUBEMILL_S3_SECRET_ACCESS_KEY. To use this "
            "machine's own role, set neither, and set CUBEMILL_S3_INSTANCE_CREDENTIALS=true."
        )
    return config


class _Draft(io.RawIOBase):
    """Lets a writer close its file without discarding what is still to be uploaded."""

    def __init__(self, file: "SpooledTemporaryFile[bytes]") -> None:
        self._file = file

    def write(self, data: bytes) -> int:  # type: ignore[override]
        return self._file.write(data)

    def tell(self) -> int:
        return self._file.tell()


class _Object(io.RawIOBase):
    def __init__(self, store: S3Store, key: str, size: int) -> None:
        self._store, self._key, self._size, self._position = store, key, size, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int = -1) -> bytes:
        return bytes(self.read_buffer(size))

    def read_buffer(self, size: int = -1) -> pa.Buffer:
        """Arrow calls this in place of `read`, which saves a copy."""
        left = max(0, self._size - self._position)
        [data] = self._store.read_ranges(self._key, [(self._position, left if size < 0 else min(size, left))])
        self._position += data.size
        return data
