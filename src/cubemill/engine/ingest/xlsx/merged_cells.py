"""Repeat a label in every row that its merged cell covers. A workbook stores it in the first row only."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from cubemill.engine.ingest.text.headers import is_value
from cubemill.engine.ingest.xlsx.workbook import Cells, MergedRows

_YEARS = range(1900, 2101)


def with_merged_labels(
    rows: Iterable[tuple[int, Cells]], merged: Sequence[MergedRows], first_column: int, figures: set[int]
) -> Iterator[tuple[int, Cells]]:
    """A merged figure, such as an order's total, stays in its first row, so that sums count it once.

    Its column is added to `figures`. A number is a label only in the table's first column, or as a year.
    """
    starting = defaultdict(list)
    for each in merged:
        starting[each.first].append(each)
    covering: dict[int, tuple[int, object]] = {}
    for number, cells in rows:
        for each in starting.get(number, ()):
            value = cells[each.column] if each.column < len(cells) else None
            if each.column == first_column or not _is_figure(value):
                covering[each.column] = each.last, value
            else:
                figures.add(each.column)
        covering = {column: found for column, found in covering.items() if number <= found[0]}
        if covering:
            filled = [*cells, *[None] * (max(covering) + 1 - len(cells))]
            for column, (_, value) in covering.items():
                filled[column] = value
            cells = filled
        yield number, cells


def _is_figure(value: object) -> bool:
    if isinstance(value, str):
        return is_value(value.strip())
    return isinstance(value, int | float) and not isinstance(value, bool) and value not in _YEARS
