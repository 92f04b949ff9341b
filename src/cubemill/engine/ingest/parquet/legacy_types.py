"""Parquet's types that Arrow reads as mere bytes, or wraps around: ENUM, INTERVAL and INT96."""

import struct
from collections.abc import Callable, Iterator
from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.parquet.source import ParquetSource, damage_reported

_NANOSECONDS_REACH = (datetime(1677, 9, 22), datetime(2262, 4, 11))


def as_text(source: ParquetSource, expected: Expectations) -> dict[int, Callable[[pa.Array], pa.Array]]:
    """By position, what turns each ENUM or INTERVAL column into text. A table's BLOB column stays one."""
    found: dict[int, Callable[[pa.Array], pa.Array]] = {}
    for position, (field, leaves) in enumerate(zip(source.schema, source.leaves, strict=True)):
        convert = {"ENUM": _labels, "INTERVAL": _intervals}.get(_converted_type(source, leaves))
        is_bytes = pa.types.is_binary(field.type) or pa.types.is_fixed_size_binary(field.type)
        if (
            convert
            and is_bytes
            and "BLOB" not in (expected.table_type(field.name), expected.declared_type(field.name))
        ):
            found[position] = convert
    return found


def needs_microseconds(source: ParquetSource) -> bool:
    """Whether an INT96 timestamp lies outside the years 1677 to 2262, the reach of nanoseconds."""
    leaves = [
        at
        for at in range(source.footer.num_columns)
        if source.footer.schema.column(at).physical_type == "INT96"
    ]
    with damage_reported("its INT96 timestamps"):
        if not any(_is_far(values).true_count for values in _timestamps(source, leaves, "us")):
            return False
        for coarse, fine in zip(
            _timestamps(source, leaves, "us"), _timestamps(source, leaves, "ns"), strict=True
        ):
            if pc.not_equal(pc.nanosecond(fine.filter(pc.invert(_is_far(coarse)))), 0).true_count:
                raise InvalidFile(
                    "The file's INT96 timestamps have both nanoseconds and years outside 1677 to 2262, "
                    "and no type holds both. Export them in microseconds."
                )
    return True


def _converted_type(source: ParquetSource, leaves: range) -> str:
    return str(source.footer.schema.column(leaves.start).converted_type)


def _labels(values: pa.Array) -> pa.Array:
    return values.cast(pa.string())


def _intervals(values: pa.Array) -> pa.Array:
    """Text that SQL casts to INTERVAL, such as `1 months 2 days 3.5 seconds`."""
    coded = values.dictionary_encode()
    parts = (struct.unpack("<III", entry) for entry in coded.dictionary.to_pylist())
    words = [f"{months} months {days} days {ms // 1000}.{ms % 1000:03} seconds" for months, days, ms in parts]
    return pa.array(words, pa.string()).take(coded.indices)


def _timestamps(source: ParquetSource, leaves: list[int], unit: str) -> Iterator[pa.Array]:
    for leaf in leaves:
        reader = source.reader(coerce_int96_timestamp_unit=unit).reader
        for chunk in reader.iter_batches(1 << 16, range(len(source.groups)), [leaf], use_threads=False):
            values = chunk.column(0)
            while values.type.num_fields:
                values = values.field(0) if pa.types.is_struct(values.type) else values.values
            yield values


def _is_far(values: pa.Array) -> pa.Array:
    first, last = (pa.scalar(end, values.type) for end in _NANOSECONDS_REACH)
    return pc.or_(pc.less(values, first), pc.greater(values, last))
