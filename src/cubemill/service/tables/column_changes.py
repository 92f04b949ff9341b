"""What a rename, drop or cast does to a table's columns, to its settings and to each file's rows."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import pyarrow as pa
from pydantic import Field

from cubemill.catalog.table_settings import ColumnName, Columns, TableSettings
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.ingest import canonical_type
from cubemill.engine.ingest.casting import cast_exactly
from cubemill.engine.ingest.errors import shown
from cubemill.engine.metadata.tables import Column, Notations
from cubemill.engine.record import Record
from cubemill.engine.sql_types import UNKNOWN
from cubemill.engine.storage.parquet import conform

Value = TypeVar("Value")


class ColumnChanges(Record):
    rename: dict[str, ColumnName] = Field(default={}, description="By a column's name, its new one.")
    drop: Columns = Field(default=(), description="Columns to remove, with their values.")
    cast: dict[str, str] = Field(default={}, description="By column, a SQL type that all its values fit.")

    @property
    def changes_columns(self) -> bool:
        return bool(self.rename or self.drop or self.cast)


@dataclass(frozen=True)
class Alteration:
    """Each of a table's columns, and what it becomes: None if it is dropped. It is a `Conversion`."""

    pairs: tuple[tuple[Column, Column | None], ...]

    @classmethod
    def of(cls, changes: ColumnChanges, columns: tuple[Column, ...]) -> "Alteration":
        """All the changes happen at once, so two columns can swap names. Raises InvalidRequest."""
        known = {column.name.lower(): column for column in columns}
        dropped = {_find(known, "drop", name) for name in changes.drop}
        names = _by_column(known, "rename", changes.rename)
        renamed = {name.strip().lower(): column for column, name in names.items()}
        # A cast may use either name. The present one comes first, unless its column is dropped.
        staying = {name: column for name, column in known.items() if column not in dropped}
        types = _by_column(known | renamed | staying, "cast", changes.cast)
        if both := [each.name for each in columns if each in dropped and (each in names or each in types)]:
            raise InvalidRequest(f"drop: Column {both[0]!r} cannot be dropped and also be renamed or cast.")

        def outcome(column: Column) -> Column:
            return Column(
                name=_checked_name(names[column]) if column in names else column.name,
                type=canonical_type(types[column]) if column in types else column.type,
            )

        alteration = cls(tuple((each, None if each in dropped else outcome(each)) for each in columns))
        _check_names(alteration.outcome)
        return alteration

    @property
    def outcome(self) -> tuple[Column, ...]:
        return tuple(new for _, new in self.pairs if new)

    @cached_property
    def changed(self) -> dict[str, tuple[Column, Column | None]]:
        """By the present name in lower case."""
        return {old.name.lower(): (old, new) for old, new in self.pairs if old != new}

    def name_of(self, name: str) -> str:
        """What a column will be called. One that is dropped keeps its name."""
        _, new = self.changed.get(name.lower(), (None, None))
        return new.name if new else name

    def casts(self, name: str) -> bool:
        """Whether the column that will have this name gets another type."""
        return any(
            new and new.name.lower() == name.lower() and new.type != old.type for old, new in self.pairs
        )

    def settings(self, before: TableSettings) -> TableSettings:
        """The settings under the new names. Later batches are read as the types that were cast to."""
        cast = {new.name: new.type for old, new in self.pairs if new and new.type != old.type}
        types = {name: kind for name, kind in self._moved(before.types).items() if not self.casts(name)}
        options = {
            name: each.model_copy(update={"type": None}) if self.casts(name) else each
            for name, each in self._moved(before.reading.columns).items()
        }
        retain = before.retain
        update = {
            "types": types | cast,
            "reading": before.reading.model_copy(update={"columns": options}),
            "key": tuple(map(self.name_of, before.key)),
            "sequence_by": before.sequence_by and self.name_of(before.sequence_by),
            "retain": retain and retain.model_copy(update={"column": self.name_of(retain.column)}),
        }
        return before.model_copy(update=update)

    def notations(self, before: Notations) -> Notations:
        """The formats that files have had, such as day before month, stay with their column."""
        return before.model_copy(update={"columns": self._moved(before.columns)})

    def touches(self, stored: Iterable[Column]) -> bool:
        return any(column.name.lower() in self.changed for column in stored)

    def columns(self, stored: tuple[Column, ...]) -> tuple[Column, ...]:
        kept = tuple(new for new in map(self._in_file, stored) if new)
        # Parquet cannot count the rows of a file with no column.
        return kept or (Column(name=self.outcome[0].name, type=UNKNOWN),)

    def rows(self, rows: pa.RecordBatch, stored: tuple[Column, ...]) -> pa.RecordBatch:
        kept = []
        for column, values in zip(stored, rows.columns, strict=True):
            old, new = self.changed.get(column.name.lower(), (column, column))
            if new and new.type != old.type:
                kept.append(cast_exactly(conform(values, old), old, new.type))
            elif new:
                kept.append(values)
        columns = self.columns(stored)
        kept = kept or [conform(pa.nulls(len(rows)), columns[0])]
        return pa.record_batch(kept, names=[column.name for column in columns])

    def _in_file(self, stored: Column) -> Column | None:
        """A file may hold a narrower type than its table does, and keeps it unless the column is cast."""
        old, new = self.changed.get(stored.name.lower(), (stored, stored))
        return new and Column(name=new.name, type=stored.type if new.type == old.type else new.type)

    def _moved(self, by_column: Mapping[str, Value]) -> dict[str, Value]:
        """What was set for a name that no column had does not pass to the column that takes the name."""
        taken = {new.name.lower() for _, new in self.changed.values() if new}
        moved = {}
        for name, value in by_column.items():
            if (folded := name.strip().lower()) not in self.changed:
                if folded not in taken:
                    moved[name] = value
            elif new := self.changed[folded][1]:
                moved[new.name] = value
        return moved


def _find(known: Mapping[str, Column], field: str, name: str) -> Column:
    if column := known.get(name.lower()):
        return column
    alike = difflib.get_close_matches(name.lower()[:200], list(known), n=1)
    hint = f" Did you mean {known[alike[0]].name!r}?" if alike else ""
    raise InvalidRequest(f"{field}: The table has no column {shown(name)}.{hint}")


def _by_column(known: Mapping[str, Column], field: str, given: Mapping[str, str]) -> dict[Column, str]:
    found: dict[Column, str] = {}
    for name, value in given.items():
        if (column := _find(known, field, name)) in found:
            raise InvalidRequest(f"{field}: Column {column.name!r} is named twice.")
        found[column] = value
    return found


def _checked_name(given: str) -> str:
    # A file's names are stripped too, so a later batch could never match one that was not.
    if not (name := given.strip()) or any(character < " " for character in name):
        raise InvalidRequest(f"rename: {shown(given)} is blank, or holds a control character.")
    return name


def _check_names(columns: tuple[Column, ...]) -> None:
    if not columns:
        raise InvalidRequest("drop: A table needs at least one column. Delete the table instead.")
    seen = set()
    for column in columns:
        if column.name.lower() in seen:
            raise InvalidRequest(f"rename: Two columns would be named {column.name!r}, case aside.")
        seen.add(column.name.lower())
