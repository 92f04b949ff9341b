"""Find every place that holds a value, by decoding what is stored. Compression would hide it otherwise."""

import base64
import json
import re
from contextlib import closing, suppress

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from cubemill.catalog.database import Catalog
from cubemill.engine.errors import MissingObject

_BASE64 = re.compile(rb"[A-Za-z0-9+/]{16,}={0,2}")


def places_of(values, store, database_url, home, since=None):
    """The keys, catalog columns and local files that hold any of some texts and 64-bit integers.

    With `since`, the store's objects from before that time are passed over.
    """
    needles = [str(value).encode() for value in values]
    needles += [value.to_bytes(8, "little") for value in values if isinstance(value, int)]
    contents = (*_objects(store, since), *_catalog(database_url), *_local_files(home))
    return {place for place, data in contents if any(needle in data for needle in needles)}


def _objects(store, since):
    for found in (*store.objects("batches/"), *store.objects("jobs/")):
        if since is None or found.modified >= since:
            with suppress(MissingObject), store.open(found.key) as file:
                data = file.read()
                yield from ((found.key, each) for each in (data, *_decoded(found.key, data)))


def _decoded(key, data):
    if key.endswith(".part"):
        return
    if data.endswith(b"PAR1"):
        yield from _parquet(data)
    elif directory := _part_directory(data):
        for offset, length, kind in directory.values():
            if kind == "arrow":
                yield from _arrow(pa.ipc.open_stream(data[offset : offset + length]).read_all())
    else:
        # These hold only row ids, or belong to a job that is still running.
        assert re.search(r"/masks$|remov|shuffle", key), f"{key} is of a format that this does not decode"


def _parquet(data):
    names = pq.read_schema(pa.BufferReader(data)).names
    # Reading a dictionary as one also gives the entries that no row uses.
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names)
    yield from _arrow(file.read())
    yield repr(file.metadata.to_dict()).encode()


def _arrow(table):
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        yield repr((chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk).to_pylist()).encode()


def _part_directory(data):
    length = int.from_bytes(data[-8:], "little")
    with suppress(ValueError):
        return json.loads(data[-8 - length : -8]) if 0 < length < len(data) else None
    return None


def _catalog(url):
    with closing(Catalog(url)) as catalog, catalog.read() as session:
        for name in sa.inspect(session.connection()).get_table_names():
            for row in session.execute(sa.text(f'SELECT * FROM "{name}"')).mappings():
                for column, value in row.items():
                    text = str(value).encode()
                    yield from ((f"{name}.{column}", each) for each in (text, *_in_base64(text)))


def _in_base64(text):
    for word in _BASE64.findall(text):
        with suppress(ValueError):
            yield (data := base64.b64decode(word))
            if data.startswith(b"\xff\xff\xff\xff"):
                yield from _arrow(pa.ipc.open_stream(data).read_all())


def _local_files(home):
    """The catalog's own files, caches and uploads."""
    for path in home.rglob("*"):
        name = path.relative_to(home).as_posix()
        # Closing any descriptor of SQLite's shared memory would release this process's locks on it.
        if not name.startswith("store/") and not name.endswith("-shm") and path.is_file():
            with suppress(FileNotFoundError):
                yield name, path.read_bytes()
