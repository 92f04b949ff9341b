"""Read a stored file from end to end, to tell whether it is whole. Each function raises if it is not."""

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.errors import DamagedObject
from cubemill.engine.metadata.index import PartFile
from cubemill.engine.storage.checksummed import BlockChecksums, ChecksummedFile, stored_ranges
from cubemill.engine.storage.mapped_pages import release_pages
from cubemill.engine.storage.parts import BLOCK_BYTES, read_footer
from cubemill.engine.storage.store import Store

_PIECE_BYTES = 16 << 20


def verify_object(store: Store, key: str, size: int | None = None) -> bool:
    """Return whether checksums cover it. If not, it is only known to decode and to match any page's CRC."""
    with store.open(key) as file:
        if size is not None and file.size() != size:
            raise DamagedObject(key)
        if isinstance(file, ChecksummedFile) and file.has_checksums:
            while file.read_buffer(_PIECE_BYTES).size:
                release_pages(file)
            return True
        if key.endswith(".parquet"):
            try:
                for _ in pq.ParquetFile(file, pre_buffer=False).iter_batches(use_threads=False):
                    release_pages(file)
            except (OSError, ValueError, pa.ArrowException):
                raise DamagedObject(key) from None
        return False


def verify_parts(store: Store, file: PartFile) -> None:
    expected, found = read_footer(store, file)[0], BlockChecksums(BLOCK_BYTES)
    for start in range(0, file.footer, _PIECE_BYTES):
        [piece] = stored_ranges(store, file.key, [(start, min(_PIECE_BYTES, file.footer - start))])
        found.update(memoryview(piece).cast("B"))
    if found.finish() != expected:
        raise DamagedObject(file.key)
