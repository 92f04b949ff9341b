"""What the snapshots of Delta and Iceberg tables share: a schema, which is part of each file's stamp."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import xxhash

from cubemill.engine.errors import CubemillError, InvalidFile
from cubemill.engine.ingest.projection import Field
from cubemill.service.sources.locations import Location
from cubemill.service.sources.snapshots import Snapshot


class TableSnapshot(Snapshot):
    """A file is read again if a column has been renamed, dropped or retyped, but not if one was added."""

    def __init__(self, fields: Sequence[Field], files: Mapping[str, str]) -> None:
        self.fields = fields
        digest, self._readable_as = xxhash.xxh3_64(), list[str]()
        for field in fields:
            # With a default, even the files that lack a column have values in it.
            if field.default is not None:
                self._readable_as.clear()
            digest.update(_signature(field).encode())
            self._readable_as.append(digest.hexdigest())
        self.stamps = {name: f"{stamp} {digest.hexdigest()}" for name, stamp in files.items()}

    def is_current(self, name: str, loaded: str) -> bool:
        file, _, schema = loaded.rpartition(" ")
        return schema in self._readable_as and file == self.stamps[name].rpartition(" ")[0]


@contextmanager
def reading_metadata(kind: str, location: Location) -> Iterator[None]:
    """The formats' libraries report damage with errors of any class."""
    try:
        yield
    except CubemillError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:400] or type(error).__name__
        raise InvalidFile(f"The {kind} table {str(location)!r} cannot be read: {cause}") from error


def _signature(field: Field) -> str:
    children = [_signature(child) for child in field.children]
    return repr((field.name, str(field.type), field.id, tuple(field.stored_names), children))
