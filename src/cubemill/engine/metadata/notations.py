"""How a table's files have been written so far. This settles what a later file leaves open."""

from cubemill.engine.record import Record


class ColumnNotations(Record):
    """Each field lists every way that has been seen. Two ways settle nothing."""

    decimal: tuple[str, ...] = ()
    date_order: tuple[str, ...] = ()
    nulls: tuple[str, ...] = ()
    """Words such as `NA` that were read as NULL."""
    kept: tuple[str, ...] = ()
    """Such words that were kept as text."""

    def plus(self, other: "ColumnNotations") -> "ColumnNotations":
        return ColumnNotations(**{name: tuple(sorted({*seen, *getattr(other, name)})) for name, seen in self})


class Notations(Record):
    code_page: str | None = None
    """Of the last file that was not in Unicode."""
    columns: dict[str, ColumnNotations] = {}

    def of(self, column: str) -> ColumnNotations:
        return self.columns.get(column) or ColumnNotations()
