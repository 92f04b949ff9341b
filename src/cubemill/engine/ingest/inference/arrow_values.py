"""Give typed Arrow values a SQL type that the engine reads, and convert them to it without loss."""

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.errors import DataError, InvalidFile
from cubemill.engine.ingest.inference.advice import how_to_retype
from cubemill.engine.ingest.inference.null_words import NULL_WORDS, without_nulls
from cubemill.engine.ingest.inference.text_values import first_misfit, parse
from cubemill.engine.metadata.tables import Column
from cubemill.engine.sql_types import MAX_DIGITS

# Fewer types mean fewer ways for two batches to disagree.
_STAND_INS = {"TIMESTAMP_S": "TIMESTAMP", "TIMESTAMP_MS": "TIMESTAMP", "UUID": "VARCHAR", "JSON": "VARCHAR"}


def column_type(name: str, kind: pa.DataType) -> str:
    """The SQL type for a column that arrives as `kind`."""
    if pa.types.is_dictionary(kind):
        return column_type(name, kind.value_type)
    if isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid() and kind != pa.bool8():
        return column_type(name, kind.storage_type)
    if pa.types.is_float16(kind):
        return "FLOAT"
    if pa.types.is_decimal(kind) and kind.scale <= MAX_DIGITS:
        return f"DECIMAL({min(kind.precision, MAX_DIGITS)},{kind.scale})"
    if pa.types.is_duration(kind):
        raise InvalidFile(
            f"Column {name!r} holds durations, which a table cannot. "
            f"Declare it as BIGINT in the table's `types` to load them as counts of {kind.unit}."
        )
    try:
        found = duck.sql_type(kind)
        if "INTERVAL" not in str(duck.arrow_type(found)).upper():
            return _STAND_INS.get(found, found)
    except duckdb.Error:
        pass
    raise InvalidFile(
        f"Column {name!r} has the type {kind}, which a table cannot hold. Convert or remove it."
    )


def casts_plainly(kind: pa.DataType, sql_type: str) -> bool:
    """Whether Arrow's own cast to the SQL type's Arrow type is cheap and keeps every possible value."""
    target = duck.arrow_type(sql_type)
    if pa.types.is_dictionary(kind):
        return bool(kind.index_type == pa.int32() and kind.value_type == target)
    if pa.types.is_timestamp(kind) and pa.types.is_timestamp(target):
        return bool(kind.unit == target.unit and (kind.tz is None) == (target.tz is None))
    return bool(kind == target or (_is_text(kind) and target == pa.string()))


def convert(values: pa.Array, column: Column, first_row: int, table_type: str) -> pa.Array:
    """Raise `InvalidFile` rather than change a value. `first_row` places the values in their file."""
    target = duck.arrow_type(column.type)
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if values.null_count == len(values):
        return pa.nulls(len(values), target)
    if values.type == target:
        return values
    if _is_text(values.type):
        return _parsed(values.cast(pa.string()), column, first_row, table_type)
    try:
        return _cast(values, target, column.type)
    except (pa.ArrowException, DataError) as error:
        raise InvalidFile(
            f"Column {column.name!r} is {values.type} in the file, and cannot become {column.type}: {error}"
        ) from error


def _parsed(text: pa.Array, column: Column, first_row: int, table_type: str) -> pa.Array:
    values = parse(text, column.type, declared=True)
    if values is None:
        text, _ = without_nulls(text, NULL_WORDS)
        values = parse(text, column.type, declared=True)
    if values is None:
        row = first_misfit(len(text), lambda rows: parse(text[rows], column.type, declared=True) is not None)
        raise InvalidFile(
            f"Column {column.name!r} is {column.type}, but row {first_row + row + 1} has "
            f"{text[row].as_py()[:80]!r}. Correct it, or {how_to_retype(text[row].as_py(), table_type)}."
        )
    return values


def _cast(values: pa.Array, target: pa.DataType, sql_type: str) -> pa.Array:
    kind = values.type
    if kind in (pa.uuid(), pa.bool8()) or pa.types.is_nested(kind):
        with duck.data_errors(), duck.session() as connection:
            cast = connection.from_arrow(pa.table({"x": values})).project(f"CAST(x AS {sql_type})")
            return cast.to_arrow_table().column(0).combine_chunks().cast(target)
    if isinstance(kind, pa.BaseExtensionType):
        return _cast(values.storage, target, sql_type)
    if pa.types.is_integer(kind) and pa.types.is_decimal(target):
        return values.cast(pa.decimal128(20, 0)).cast(target)
    if pa.types.is_temporal(target) and not pa.types.is_temporal(kind):
        raise DataError("a number does not say what unit of time it counts")
    if pa.types.is_timestamp(kind) and pa.types.is_timestamp(target) and bool(kind.tz) != bool(target.tz):
        raise DataError("only one of them has a time zone")
    converted = values.cast(target)
    # Arrow's checked casts still round to decimals, drop the time of day, and call any number true.
    if not pa.types.is_floating(target) and not _is_text(target) and not pa.types.is_binary(target):
        back = converted.cast(pa.string()) if pa.types.is_decimal(target) else converted
        changed = pc.not_equal(back.cast(kind), values) if pa.types.is_primitive(kind) else None
        if changed is not None and changed.true_count:
            raise DataError(f"{values.filter(changed)[0]} would change")
    return converted


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))
