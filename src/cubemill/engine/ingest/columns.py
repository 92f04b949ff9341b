"""Fit a file's columns to its table's. Names match whatever their case, as they do in SQL."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import count

import duckdb

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import shown, some
from cubemill.engine.ingest.limits import Limits
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.metadata.tables import Column, Notations
from cubemill.engine.sql_types import CHAINS, INTEGERS, UNKNOWN, common_type, decimal_digits

_UNFIT_FOR_A_NAME = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")


def merge_columns(existing: Sequence[Column], new: Sequence[Column]) -> tuple[Column, ...]:
    """The table's columns once it holds a batch with the `new` ones: added at the end, or widened."""
    merged = {column.name.lower(): column for column in existing}
    for column in new:
        known = merged.setdefault(column.name.lower(), column)
        common = common_type(known.type, column.type)
        if common is None:
            raise InvalidFile(
                f"Column {known.name!r} is {known.type} in the table and {column.type} in this batch, "
                f"and no type holds both. Declare it as {known.type} in the table's `types` to convert it, "
                f"or first cast the table's column to {column.type} with a PATCH."
            )
        merged[column.name.lower()] = Column(name=known.name, type=common)
    return tuple(merged.values())


class Expectations:
    """What is known before a file is read: its table's columns and formats, and the user's options."""

    def __init__(
        self,
        existing: Sequence[Column] = (),
        declared: Mapping[str, str] | None = None,
        options: ReadingOptions | None = None,
        notations: Notations | None = None,
        limits: Limits | None = None,
        key: Sequence[str] = (),
    ) -> None:
        self.options = options or ReadingOptions()
        self.notations = notations or Notations()
        self.limits = limits or Limits()
        self.names = [column.name for column in existing]
        self.declared_names = list(declared or ())
        self._existing = {column.name.lower(): column for column in existing}
        self._loosely = {_loose(name): name for name in self.names}
        chosen = {name: each.type for name, each in self.options.columns.items() if each.type}
        types = (*(declared or {}).items(), *chosen.items())
        self._declared = {name.strip().lower(): canonical_type(kind) for name, kind in types}
        self._key = {name.lower() for name in key}
        if key and self.table_type("_deleted") in (UNKNOWN, "BOOLEAN"):
            self._declared.setdefault("_deleted", "BOOLEAN")

    def is_key(self, name: str) -> bool:
        return name.lower() in self._key

    def knows(self, name: str) -> bool:
        """Whether the table has a column of about this name."""
        return _loose(name) in self._loosely

    def from_file(self, names: Sequence[str]) -> list[str]:
        """Without the column that names each row's sheet, which every workbook would have."""
        added = self.options.sheet_column
        return [name for name in names if added is None or _loose(name) != _loose(added)]

    def spell(self, found: Sequence[str]) -> list[str]:
        """Match a file's column names to the table's: `Unit Price` may become `unit_price`."""
        self.limits.check_columns(len(found))
        names: dict[str, str] = {}
        for position, given in enumerate(found, 1):
            # R and pandas leave their row labels without a name.
            name = given.strip() or ("column0" if position == 1 else "")
            if not name:
                raise InvalidFile(f"Column {position} has no name. Name it, or remove it.")
            if _UNFIT_FOR_A_NAME.search(name):
                raise InvalidFile(f"The name of column {position}, {shown(name)}, holds a control character.")
            if name.lower() in names:
                raise InvalidFile(f"Two columns are named {shown(name)}, case aside. Rename one of them.")
            known = self._existing.get(name.lower())
            names[name.lower()] = known.name if known else name
        taken = set(names)
        for folded, name in names.items():
            alike = self._loosely.get(_loose(name))
            if alike and folded not in self._existing and alike.lower() not in taken:
                names[folded] = alike
                taken.add(alike.lower())
        return list(names.values())

    def declared_type(self, name: str) -> str | None:
        return self._declared.get(name.lower())

    def table_type(self, name: str) -> str:
        known = self._existing.get(name.lower())
        return known.type if known else UNKNOWN

    def check(self, columns: Sequence[Column]) -> tuple[Column, ...]:
        """Return the table's columns after a batch with these, or raise if they do not fit it."""
        names = [column.name for column in columns]
        if not names:
            raise InvalidFile("The file has no columns.")
        if self._existing and not any(name.lower() in self._existing for name in self.from_file(names)):
            raise InvalidFile(
                f"The file's columns ({some(names)}) include none of the table's ({some(self.names)}). "
                "Check that it belongs to this table. If it has no header, set `header_row=0`."
            )
        merged = merge_columns(list(self._existing.values()), columns)
        if len(merged) > len(self._existing):
            self.limits.check_columns(len(merged), "The table would have")
        return merged

    def notes(self, columns: Sequence[Column]) -> list[str]:
        """How a batch with these columns differs from the table."""
        notes, names = [], {column.name for column in columns}
        if self.names and (
            added := [each.name for each in columns if each.name.lower() not in self._existing]
        ):
            notes.append(f"These columns are new to the table: {some(added)}.")
        if lacking := [name for name in self.names if name not in names]:
            notes.append(f"The file lacks these columns, which are NULL in its rows: {some(lacking)}.")
        for column in columns:
            known = self.table_type(column.name)
            if known != UNKNOWN and (wider := common_type(known, column.type)) != known:
                notes.append(f"Column {column.name!r} widens from {known} to {wider}.")
        return notes


def distinct_names(found: Sequence[str]) -> list[str]:
    """Name the columns that have no name by their position, and number repeats: `unit`, `unit_2`."""
    names, taken, seen = [], {name.strip().lower() for name in found}, set[str]()
    for position, given in enumerate(found):
        stem = name = given.strip() or unnamed(position)
        if name.lower() in (seen if given.strip() else taken):
            name = next(f"{stem}_{n}" for n in count(2) if f"{stem}_{n}".lower() not in taken)
        taken.add(name.lower())
        seen.add(name.lower())
        names.append(given if name == given.strip() != "" else name)
    return names


def unnamed(position: int) -> str:
    return f"column{position}"


def _loose(name: str) -> str:
    """A name without case or separators, so that `Unit Price` matches `unit_price`.

    A leading underscore is kept, since it marks names such as `_deleted`.
    """
    return re.sub(r"(?<=[^\W_])[\s_-]+(?=[^\W_])", "", unicodedata.normalize("NFKC", name).strip().lower())


_DECLARABLE = {"BOOLEAN", "VARCHAR", "BLOB", *INTEGERS, *(name for chain in CHAINS for name in chain)}


@lru_cache(maxsize=256)
def canonical_type(declared: str) -> str:
    """DuckDB's own spelling of a type that a user declared: `text` is `VARCHAR`."""
    try:
        with duck.session() as connection:
            name = str(connection.sqltype(declared))
    except (duckdb.Error, ValueError):
        name = ""
    if name not in _DECLARABLE and not decimal_digits(name):
        raise InvalidFile(
            f"{declared!r} is not a type that a column can be declared as. "
            f"Use DECIMAL(p,s) or one of {', '.join(sorted(_DECLARABLE))}."
        )
    return name
