"""Refuse a wider type for a column if it cannot hold the column's values after all.

DOUBLE is wider than BIGINT, but rounds past 2^53, and so merges long ids. Nanoseconds reach only from 1677 to
2262. The batches' zone maps tell whether any value is beyond that.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import date

from cubemill.engine.errors import InvalidFile
from cubemill.engine.metadata.tables import Batch, Column

_MICROSECONDS = (2**63 - 1) // 1000
_DAYS = _MICROSECONDS // 86_400_000_000
_GREATEST = {
    ("BIGINT", "DOUBLE"): 2**53,
    ("DATE", "TIMESTAMP_NS"): _DAYS,
    ("TIMESTAMP", "TIMESTAMP_NS"): _MICROSECONDS,
    ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS"): _MICROSECONDS,
}
"""The greatest magnitude, in a zone map's unit, that each of these widenings keeps."""


def check_widening(
    before: Sequence[Column], after: Sequence[Column], new: Batch, stored: Callable[[], Iterable[Batch]]
) -> None:
    """`stored` gives the table's other batches. It is called only if they could lose a value."""
    types = {column.name: column.type for column in after}
    batches = [new]
    if any((column.type, types.get(column.name)) in _GREATEST for column in before):
        batches += stored()
    for batch in batches:
        for column in batch.columns:
            wider = types.get(column.name, column.type)
            if greatest := _GREATEST.get((column.type, wider)):
                bounds = (bound for ends in batch.ranges.get(column.name, ()) if ends for bound in ends)
                if (extreme := max(bounds, key=abs, default=0)) and abs(extreme) > greatest:
                    raise _refusal(column, wider, extreme, is_new=batch is new)


def _refusal(column: Column, wider: str, extreme: int, *, is_new: bool) -> InvalidFile:
    if column.type == "BIGINT":
        value, loss = str(extreme), "would round"
    else:
        days = extreme if column.type == "DATE" else extreme // 86_400_000_000
        ordinal = min(max(date(1970, 1, 1).toordinal() + days, 1), date.max.toordinal())
        value, loss = date.fromordinal(ordinal).isoformat(), "cannot hold"
    if is_new:
        return InvalidFile(
            f"Column {column.name!r} is {wider} in the table, which {loss} this batch's {value}. "
            f"Cast the table's column to {column.type} first."
        )
    return InvalidFile(
        f"This batch would widen column {column.name!r} to {wider}, which {loss} the table's {value}. "
        f"Declare the column as {column.type} in the table's `types` to convert the batch."
    )
