"""An S3 bucket as the object store."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from tempfile import SpooledTemporaryFile
from typing import IO, TYPE_CHECKING, NamedTuple, cast

import obstore
import pyarrow as pa
from obstore.exceptions import BaseError, PreconditionError

from cubemill.engine.errors import MissingObject, ObjectChanged, StoreFull, StoreUnavailable
from cubemill.engine.storage import aws_variables
from cubemill.engine.storage.store import StoredObject
from cubemill.engine.storage.virtual_file import VirtualFile

if TYPE_CHECKING:
    from obstore import GetOptions, ObjectMeta
    from obstore.store import S3Config, S3Credential

PART_BYTES = 16 << 20
MAX_PARTS = 10_000
TAIL_BYTES = 256 << 10
RETRY_SECONDS = 30.0
# obstore's default of 30 s includes the body, which is too little for a large range on a busy link.
_REQUEST_TIME = timedelta(minutes=2)


@dataclass(frozen=True)
class S3Access:
    endpoint: str | None = None
    """For servers other than AWS."""
    region: str | None = None
    access_key_id: str | None = None
    secret_access_key: str | None = field(default=None, repr=False)
    instance_credentials: bool = False
    """Whether a client without keys may ask the machine's metadata service for some."""
    session_token: str | None = field(default=None, repr=False)
    """Goes with temporary keys."""


class ObjectVersion(NamedTuple):
    bytes: int
    e_tag: str | None
    modified: datetime
    id: str | None
    """Only in a bucket that keeps versions, and never in a listing."""


class S3Store:
    def __init__(
        self, bucket: str, prefix: str, access: S3Access, retry_seconds: float = RETRY_SECONDS
    ) -> None:
        self._bucket = bucket
        self._client = _client(bucket, prefix, access, retry_seconds, _REQUEST_TIME)
        # A health check must report an outage at once, so this client does not retry.
        self._impatient = _client(bucket, prefix, access, 0, timedelta(seconds=2))

    @contextmanager
    def create(self, key: str, *, durable: bool) -> Iterator[pa.NativeFile]:
        # Uploading starts only once the block has ended well, so a failed block leaves no parts behind.
        # S3 makes every object durable.
        with SpooledTemporaryFile(PART_BYTES) as draft:
            yield pa.PythonFile(_Draft(draft), mode="w")
            size = draft.tell()
            draft.seek(0)
            with self._errors():
                self._client.put(
                    key,
                    cast(IO[bytes], draft),
                    use_multipart=size > PART_BYTES,
                    chunk_size=max(PART_BYTES, size // MAX_PARTS + 1),
                    max_concurrency=4,
                )

    def open(self, key: str) -> pa.NativeFile:
        # One request brings the size and a Parquet file's footer, or the whole of a small object.
        with self._errors(key):
            try:
                found = self._client.get(key, options={"range": {"suffix": TAIL_BYTES}})
            except BaseError as error:
                if not _refuses_ranges(error):
                    raise
                return pa.BufferReader(_aligned(self._client.get(key).bytes()))
            size, tail = found.meta["size"], _aligned(found.bytes())
        if tail.size == size:
            return pa.BufferReader(tail)
        return pa.PythonFile(_Object(self, key, size, tail), mode="r")

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        # S3 has no way to ask for an empty range.
        wanted = [(offset, length) for offset, length in ranges if length]
        with self._errors(key):
            starts, lengths = [offset for offset, _ in wanted], [length for _, length in wanted]
            found = iter(self._client.get_ranges(key, starts=starts, lengths=lengths))
        return [_aligned(next(found) if length else b"") for _, length in ranges]

    def describe(self, key: str) -> ObjectVersion:
        with self._errors(key):
            return _version(self._client.head(key))

    def versions(self, prefix: str, page_size: int = 1000) -> Iterator[tuple[str, ObjectVersion]]:
        """The key and the present version of each object under a prefix."""
        with self._errors():
            for page in self._client.list(prefix or None, chunk_size=page_size):
                for found in page:
                    yield found["path"], _version(found)

    def download(self, key: str, version: ObjectVersion) -> Iterator[bytes]:
        """The bytes of an object that others may overwrite. `ObjectChanged` unless all are of one version."""
        with self._errors(key):
            for start in range(0, version.bytes, PART_BYTES):
                options: GetOptions = {"if_match": version.e_tag} if version.e_tag else {}
                part = start, min(start + PART_BYTES, version.bytes)
                whole = part == (0, version.bytes)
                try:
                    found = self._client.get(key, options=options if whole else {**options, "range": part})
                except BaseError as error:
                    if start or not _refuses_ranges(error):
                        raise
                    found, whole = self._client.get(key, options=options), True
                # Some servers ignore If-Match.
                if _version(found.meta)[:2] != version[:2]:
                    raise self._changed(key)
                yield from map(bytes, found.stream())
                if whole:
                    return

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
            self._impatient.list_with_delimiter("health")

    def _changed(self, key: str) -> ObjectChanged:
        return ObjectChanged(f"The object 's3://{self._bucket}/{key}' changed while it was read. Try again.")

    @contextmanager
    def _errors(self, key: str | None = None) -> Iterator[None]:
        try:
            yield
        except (BaseError, FileNotFoundError) as error:
            message = str(error)
            if "NoSuchBucket" in message:
                raise StoreUnavailable(f"S3 has no bucket {self._bucket!r}. Create it.") from error
            if key and isinstance(error, FileNotFoundError):
                raise MissingObject(key) from None
            if key and (isinstance(error, PreconditionError) or re.search(r"status code: 41[26]", message)):
                raise self._changed(key) from error
            # obstore gives these their own classes for some requests only.
            if re.search(r"status code: 40[13]", message):
                raise StoreUnavailable(
                    f"S3 denies access to the bucket {self._bucket!r}. Check the keys and the region."
                ) from error
            if "status code: 507" in message:
                raise StoreFull("The S3 server is full. Free some space and retry.") from error
            raise StoreUnavailable(f"S3 failed: {message.splitlines()[0]}") from error


def client_config(access: S3Access) -> "S3Config":
    """Refuse to go without keys unless the operator opted in: obstore would ask the metadata service."""
    config: S3Config = {"region": access.region or aws_variables.region() or "us-east-1"}
    if endpoint := access.endpoint or aws_variables.endpoint():
        # Clients prefer the second, and would take it from the environment.
        config["endpoint"] = config["aws_endpoint_url_s3"] = endpoint
    if access.access_key_id and access.secret_access_key:
        config["access_key_id"] = access.access_key_id
        config["secret_access_key"] = access.secret_access_key
        config["skip_signature"] = False
        if token := access.session_token or aws_variables.session_token(access.access_key_id):
            config["session_token"] = token
    elif access.access_key_id or access.secret_access_key or not access.instance_credentials:
        raise StoreUnavailable(
            "S3 needs both CUBEMILL_S3_ACCESS_KEY_ID and CUBEMILL_S3_SECRET_ACCESS_KEY. To use this "
            "machine's own role, set neither, and set CUBEMILL_S3_INSTANCE_CREDENTIALS=true."
        )
    return config


def inherits_a_token(config: "S3Config") -> bool:
    """Whether a client would add to these keys the environment's session token, which is not theirs."""
    return "access_key_id" in config and "session_token" not in config and aws_variables.has_token()


def _client(
    bucket: str, prefix: str, access: S3Access, retry_seconds: float, timeout: timedelta
) -> obstore.store.S3Store:
    config = client_config(access)

    def keys_alone() -> "S3Credential":
        key, secret = config["access_key_id"], config["secret_access_key"]
        return {"access_key_id": key, "secret_access_key": secret, "token": None, "expires_at": None}

    return obstore.store.S3Store(
        bucket,
        prefix=prefix or None,
        config=config,
        credential_provider=keys_alone if inherits_a_token(config) else None,
        client_options={"allow_http": config.get("endpoint", "").startswith("http://"), "timeout": timeout},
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


def _version(found: "ObjectMeta") -> ObjectVersion:
    # Some servers leave the quotes out of a listing's tags.
    tag = found["e_tag"] and '"' + found["e_tag"].strip('"') + '"'
    return ObjectVersion(found["size"], tag, found["last_modified"], found["version"])


def _refuses_ranges(error: BaseError) -> bool:
    """A server may answer a range with the whole object, or with an error if the object is empty."""
    return bool(re.search(r"status code: 416|non-partial|Content-Range", str(error)))


class _Draft(io.RawIOBase):
    """Lets a writer close its file without discarding what is still to be uploaded."""

    def __init__(self, file: "SpooledTemporaryFile[bytes]") -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        return self._file.write(data)

    def tell(self) -> int:
        return self._file.tell()


class _Object(VirtualFile):
    def __init__(self, store: S3Store, key: str, size: int, tail: pa.Buffer) -> None:
        super().__init__(size)
        self._store, self._key, self._tail = store, key, tail

    def fetch(self, offset: int, length: int) -> pa.Buffer:
        tail_start = self.size - self._tail.size
        if offset >= tail_start:
            return self._tail.slice(offset - tail_start, length)
        return self._store.read_ranges(self._key, [(offset, length)])[0]


def _aligned(data: object) -> pa.Buffer:
    """Kernels view these bytes as 64-bit words, but a range may start anywhere in a merged response."""
    buffer = pa.py_buffer(data)
    return pa.py_buffer(buffer.to_pybytes()) if buffer.address % 8 else buffer
