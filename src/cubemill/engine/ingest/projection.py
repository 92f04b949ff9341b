"""Read a data file as its Delta or Iceberg table says: under today's names and types, less deleted rows.

A file keeps the schema that it was written with. If the table's `amount` was then called `amt`, the file has
`amt`, and only the field's id says that the two are one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.parts import Part, RowChunk
from cubemill.engine.kernels.compiler import Array

_FIELD_ID = b"PARQUET:field_id"


@dataclass(frozen=True)
class Field:
    """A column of the table, or a part of a nested one."""

    name: str
    type: pa.DataType
    id: int | None = None
    stored_names: Sequence[str] = ()
    """What it is called in a file. They count only if the file or the field has no id."""
    children: Sequence["Field"] = ()
    """A struct's fields, a list's element, or a map's key and value."""
    default: pa.Scalar | None = None
    """Its value in a file that lacks it."""


@dataclass(frozen=True)
class Projection:
    fields: Sequence[Field]
    partition: Mapping[str, pa.Scalar] = field(default_factory=dict)
    """By column, the value that the table's metadata gives to every row of the file."""
    deleted: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The positions of the rows that are deleted, in order."""

    def with_defaults(self, values: Mapping[int | None, object]) -> "Projection":
        """Give columns, by their ids, the values that they have if the file lacks them."""
        fields = [
            replace(each, default=pa.scalar(values[each.id], each.type)) if each.id in values else each
            for each in self.fields
        ]
        return replace(self, fields=fields)


class ProjectedPart:
    def __init__(self, part: Part, projection: Projection) -> None:
        self._part, self._projection = part, projection
        self.reading = part.reading

    def chunks(self) -> Iterator[RowChunk]:
        fields, deleted, start = self._projection.fields, self._projection.deleted, 0
        for chunk in self._part.chunks():
            if chunk.schema is None:
                raise InvalidFile("The table's metadata lists it as Parquet, which it is not.")
            columns = [self._column(each, chunk) for each in fields]
            first, last = np.searchsorted(deleted, [start, start + chunk.rows])
            if first < last:
                kept = np.ones(chunk.rows, bool)
                kept[deleted[first:last] - start] = False
                columns = [column.filter(pa.array(kept)) for column in columns]
            yield RowChunk(len(columns[0]), [each.name for each in fields], columns)
            start += chunk.rows
        if len(deleted) and not 0 <= deleted[0] <= deleted[-1] < start:
            raise InvalidFile(f"The table's metadata deletes rows that are not among its {start:,}.")

    def place(self, row: int) -> str:
        return self._part.place(row)

    def notes(self) -> Sequence[str]:
        return self._part.notes()

    def _column(self, wanted: Field, chunk: RowChunk) -> pa.Array:
        if (value := self._projection.partition.get(wanted.name)) is not None:
            return pa.repeat(value, chunk.rows).cast(wanted.type)
        try:
            return _member(
                wanted, self._projection.fields, list(chunk.schema or ()), chunk.columns, chunk.rows
            )
        except (pa.ArrowException, TypeError) as error:
            raise InvalidFile(f"Column {wanted.name!r} cannot be read as {wanted.type}: {error}") from error


def _member(
    wanted: Field,
    siblings: Sequence[Field],
    stored: Sequence[pa.Field],
    values: Sequence[pa.Array],
    rows: int,
) -> pa.Array:
    """One field of the file, or of a struct in it."""
    ids = [int((each.metadata or {}).get(_FIELD_ID, -1)) for each in stored]
    if wanted.id is not None and max(ids, default=-1) >= 0:
        found = [index for index, id in enumerate(ids) if id == wanted.id]
    elif any(each.stored_names for each in siblings):
        names = [name.lower() for name in wanted.stored_names]
        found = [index for index, each in enumerate(stored) if each.name.lower() in names]
    else:
        raise InvalidFile(
            f"The file has no field ids, and the table has no name mapping that would find {wanted.name!r}."
        )
    if found:
        return _converted(wanted, values[found[0]])
    return pa.nulls(rows, wanted.type) if wanted.default is None else pa.repeat(wanted.default, rows)


def _converted(wanted: Field, values: pa.Array) -> pa.Array:
    kind = wanted.type
    if not wanted.children:
        return values if values.type == kind else values.cast(kind)
    if pa.types.is_nested(values.type) and pa.types.is_struct(kind) == pa.types.is_struct(values.type):
        nulls = values.is_null()
        if pa.types.is_struct(kind):
            stored, members = list(values.type), values.flatten()
            arrays = [
                _member(child, wanted.children, stored, members, len(values)) for child in wanted.children
            ]
            return pa.StructArray.from_arrays(arrays, fields=list(kind), mask=nulls)
        # A copy, because Arrow takes no mask with offsets that are a slice.
        offsets = pa.array(values.offsets.to_numpy(), pa.int32())
        if pa.types.is_map(kind):
            keys, items = map(_converted, wanted.children, values.values.flatten())
            return pa.MapArray.from_arrays(offsets, keys, items, type=kind, mask=nulls)
        elements = _converted(wanted.children[0], values.values)
        return pa.ListArray.from_arrays(offsets, elements, type=kind, mask=nulls)
    raise TypeError(f"the file has {values.type}")


def nested_type(kind: pa.DataType, children: Sequence[Field]) -> pa.DataType:
    """The type of this kind that has these children, with no constraint and no metadata."""
    if pa.types.is_struct(kind):
        return pa.struct([(child.name, child.type) for child in children])
    if pa.types.is_map(kind):
        return pa.map_(children[0].type, children[1].type)
    return pa.list_(children[0].type) if children else kind
