"""Read Arrow IPC, as a file (Feather) or as a stream."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from cubemill.engine.errors import InvalidFile, TooLarge
from cubemill.engine.ingest.arrow.sizes import inflated_sizes
from cubemill.engine.ingest.decoded_sizes import decoded_text_bytes, in_small_chunks
from cubemill.engine.ingest.limits import Allowance
from cubemill.engine.ingest.parts import RowChunk, empty_chunk, typed_chunk
from cubemill.engine.ingest.report import FileReading

CHUNK_ROWS = 1 << 16
MAX_INFLATED_BYTES = 2 << 30


class ArrowFile:
    reading = FileReading(format="arrow")

    def __init__(self, path: Path, allowance: Allowance) -> None:
        self._path, self._allowance = path, allowance
        # Arrow allocates what a compressed batch says it needs, before any check of ours could run.
        for size in inflated_sizes(path):
            allowance.check(size)
            if size > MAX_INFLATED_BYTES:
                raise TooLarge(
                    f"A record batch decompresses to more than the limit of {MAX_INFLATED_BYTES >> 30} GiB. "
                    "Write the file in smaller batches."
                )

    def chunks(self) -> Iterator[RowChunk]:
        size = 0
        with pa.OSFile(str(self._path)) as file, _damage_reported():
            is_stream = file.read(6) != b"ARROW1"
            file.seek(0)
            reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
            yield empty_chunk(reader.schema)
            for rows in reader if is_stream else map(reader.get_batch, range(reader.num_record_batches)):
                rows.validate(full=True)
                # A column of NULLs takes no bytes, however long it claims to be.
                size += max(rows.nbytes, rows.num_rows) + sum(map(decoded_text_bytes, rows.columns))
                self._allowance.check(size)
                for start in range(0, rows.num_rows, CHUNK_ROWS):
                    yield from map(typed_chunk, in_small_chunks(rows.slice(start, CHUNK_ROWS)))
            if is_stream and file.tell() < file.size():
                raise ValueError("more bytes follow the end of the stream")

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def notes(self) -> Sequence[str]:
        return ()


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        cause = str(error).strip().split("\n")[0].rstrip(".")
        raise InvalidFile(f"The Arrow file is damaged or cut short: {cause}. Export it again.") from error
