"""Fit a file's columns to its table's. Names match whatever their case, as they do in SQL."""

from collections.abc import Mapping, Sequence

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.types import UNKNOWN, canonical_type, common_type
from cubemill.engine.tables import Column


def merge_columns(existing: Sequence[Column], new: Sequence[Column]) -> tuple[Column, ...]:
    """The table's columns once it holds a batch with the `new` ones: added at the end, or widened."""
    merged = {column.name.lower(): column for column in existing}
    for column in new:
        known = merged.setdefault(column.name.lower(), column)
        common = common_type(known.type, column.type)
        if common is None:
            raise InvalidFile(
                f"Column {known.name!r} is {known.type} in the table and {column.type} in this batch, "
                f"and no type holds both. Declare it as {known.type} in the table's `types` to convert it."
            )
        merged[column.name.lower()] = Column(name=known.name, type=common)
    return tuple(merged.values())


class Expectations:
    """What a table has settled before a file is read: its columns so far, and the declared types."""

    def __init__(self, existing: Sequence[Column], declared: Mapping[str, str]) -> None:
        self._existing = {column.name.lower(): column for column in existing}
        self._declared = {name.lower(): canonical_type(kind) for name, kind in declared.items()}

    def spell(self, found: Sequence[str]) -> list[str]:
        """A file's column names, trimmed, in the table's spelling."""
        names: dict[str, str] = {}
        for position, given in enumerate(found, 1):
            # R and pandas leave their row labels without a name.
            name = given.strip() or ("column0" if position == 1 else "")
            if not name:
                raise InvalidFile(f"Column {position} has no name. Name it, or remove it.")
            if any(character < " " and character not in "\t\r\n" for character in name):
                raise InvalidFile(f"The name of column {position}, {name!r}, holds a control character.")
            if name.lower() in names:
                raise InvalidFile(f"Two columns are named {name!r}, case aside. Rename one of them.")
            known = self._existing.get(name.lower())
            names[name.lower()] = known.name if known else name
        if not names:
            raise InvalidFile("The file has no columns.")
        if self._existing and not names.keys() & self._existing.keys():
            raise InvalidFile(
                f"The file's columns ({_some(list(names.values()))}) include none of the table's "
                f"({_some([column.name for column in self._existing.values()])}). "
                "Check that it has a header and belongs to this table."
            )
        return list(names.values())

    def declared_type(self, name: str) -> str | None:
        return self._declared.get(name.lower())

    def table_type(self, name: str) -> str:
        known = self._existing.get(name.lower())
        return known.type if known else UNKNOWN

    def check(self, columns: Sequence[Column]) -> None:
        """Raise unless the table can take a batch with these columns."""
        merge_columns(list(self._existing.values()), columns)


def _some(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:4]) + (", …" if len(names) > 4 else "")
