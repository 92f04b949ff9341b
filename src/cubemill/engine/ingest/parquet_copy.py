"""Copy a Parquet file into the store, and decode the very bytes that are copied."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.statistics import Sample
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch, Column


def copy_checked(
    source: pa.NativeFile, footer: pq.FileMetaData, columns: Sequence[Column], store: Store, key: str
) -> Batch:
    source.seek(0)
    with store.create(key, durable=True) as file:
        while piece := source.read_buffer(8 << 20):
            file.write(piece)
        size = file.tell()
    sample = Sample(footer.num_rows)
    try:
        with store.open(key) as stored, damage_reported("its pages"):
            text = [column.name for column in columns if column.type == "VARCHAR"]
            copy = open_parquet(stored, text)
            for index in range(copy.num_row_groups):
                group = copy.read_row_group(index)
                group.validate(full=True)
                for name, values in zip(group.column_names, group.columns, strict=True):
                    for chunk in values.chunks:
                        sample.add(name, chunk)
    except BaseException:
        store.delete([key])
        raise
    return Batch(
        key=key,
        bytes=size,
        columns=tuple(columns),
        row_groups=tuple(footer.row_group(index).num_rows for index in range(footer.num_row_groups)),
        statistics={column.name: sample.statistics(column.name) for column in columns},
    )


def open_parquet(source: pa.NativeFile, dictionaries: Sequence[str] = ()) -> pq.ParquetFile:
    return pq.ParquetFile(
        source,
        read_dictionary=dictionaries,
        page_checksum_verification=True,
        pre_buffer=False,
        buffer_size=1 << 20,
    )


def chunks_of(group: pq.RowGroupMetaData) -> list[pq.ColumnChunkMetaData]:
    return [group.column(leaf) for leaf in range(group.num_columns)]


@contextmanager
def damage_reported(place: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        # Arrow reports most damage as an OSError, but only the system's own errors have a number.
        if isinstance(error, OSError) and error.errno:
            raise
        cause = str(error).strip().split("\n")[0].rstrip(".")
        raise InvalidFile(f"The Parquet file is damaged in {place}: {cause}. Export it again.") from error
