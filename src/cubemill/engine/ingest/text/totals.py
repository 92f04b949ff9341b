"""Find the rows of a CSV file or a sheet that add up other rows, or are notes below the table.

Loaded as data, a total would double every sum. But a label proves little, since "Total Recall" is a film.
So a row is asked about only if its figures do add up, or if it is the last and says just "Total".
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.errors import AmbiguousFile, counted, shown
from cubemill.engine.ingest.inference.text_values import is_number
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.ingest.text.headers import HEAD_ROWS, is_value
from cubemill.engine.kernels.compiler import Array

SEARCHED_ROWS = 20_000
"""Subtotals recur, so they are looked for only in this many rows at the start."""
LABEL_COLUMNS = 8
MAX_NOTES_BELOW = 30

_WORDS = (
    "(grand |sub[- ]?|sous[- ])?totals?( general| général)?|sum|(zwischen|gesamt)?summe|gesamt(ergebnis)?|"
    "insgesamt|totaal|totale|totaux|razem|итого|всего|合计|合計|总计|小計|小计"
)
_TOTAL = re.compile(rf"({_WORDS}):?", re.IGNORECASE)
_LABEL = rf"(?i)^\s*(({_WORDS})([\s:(].*)?|.*\s\(?({_WORDS})\)?:?)\s*$"
_NOTE = re.compile(
    r"[*†©¹²³]|\(?\d\)\s|(sources?|notes?|footnotes?|quelle|fuente|fonte|anmerkung)\s*:|"
    r"(generated|exported|created|printed|last updated|data as of)\b",
    re.IGNORECASE,
)
_LEAVE_OR_LOAD = {"skip": "leaving out every row with such a label", "keep": "loading them as data"}

_Cells = Sequence[object]


def labelled_as_total(columns: Sequence[pa.Array]) -> dict[int, str]:
    """The rows that have a label such as `East Total` in one of the first columns, with that label."""
    labels: dict[int, str] = {}
    for column in columns[:LABEL_COLUMNS]:
        if column.type == pa.string():
            rows = pc.indices_nonzero(pc.match_substring_regex(column, _LABEL))
            labels = dict(zip(rows.to_pylist(), column.take(rows).to_pylist(), strict=True)) | labels
    return dict(sorted(labels.items()))


class TotalsCheck:
    """Sees one file's rows once they have their types, and then asks about any that are not data."""

    def __init__(self, options: ReadingOptions) -> None:
        self._options = options
        self._rows = 0
        self._rows_below_gap: int | None = None
        self._sums: Counter[str] = Counter()
        self._head: pa.RecordBatch | None = None
        self._tail: list[pa.RecordBatch] = []

    def add(self, rows: pa.RecordBatch, rows_below_gap: int | None) -> None:
        if not rows.num_rows:
            return
        self._rows += rows.num_rows
        self._rows_below_gap = rows_below_gap
        self._head = self._head or rows[:SEARCHED_ROWS]
        self._tail = [*(each for each in self._tail[-1:] if each.schema == rows.schema), rows[-HEAD_ROWS:]]
        for name, values in zip(rows.schema.names, rows.columns, strict=True):
            if is_number(values.type):
                self._sums[name] += pc.sum(values.cast(pa.float64(), safe=False)).as_py() or 0

    def check(self) -> None:
        """Raise `AmbiguousFile` for the first doubt that the options have not settled."""
        if self._rows < 2:
            return
        tail = pa.concat_batches(self._tail)
        cells = list(zip(*(values.to_pylist() for values in tail.columns), strict=True))
        footer, asks_totals = self._options.skip_footer, self._options.totals is None
        notes = self._notes_below(cells)
        last = len(cells) - notes - 1
        if asks_totals:
            self._check_among_rows(last_row=self._rows - notes - 1)
        is_total = footer != 0 and self._options.totals != "keep" and self._is_total(tail, cells, last)
        if footer is None and (notes or is_total):
            raise _footer_question(cells[last + (not is_total) :], is_total)
        if is_total and asks_totals and (label := labelled_as_total(tail[last:].columns).get(0)):
            raise _totals_question(label)

    def _notes_below(self, cells: Sequence[_Cells]) -> int:
        """How many of the last rows are notes: one cell of text each, in a table whose rows have more."""
        texts = [_lone_text(row) for row in cells]
        count = next((at for at, text in enumerate(reversed(texts)) if text is None), len(texts))
        above = cells[: len(cells) - count]
        if not above or not 0 < count <= MAX_NOTES_BELOW:
            return 0
        longest = max(len(str(cell)) for row in above for cell in row)
        is_unusual = not any(texts[: len(above)])
        for below in range(count, 0, -1):
            text = texts[-below] or ""
            is_sentence = len(text) > longest and len(text.split()) > 3
            if _NOTE.match(text) or (is_unusual and (is_sentence or below == self._rows_below_gap)):
                return below
        return 0

    def _is_total(self, tail: pa.RecordBatch, cells: Sequence[_Cells], last: int) -> bool:
        row, above = cells[last], cells[:last]
        position = next((at for at, cell in enumerate(row) if _is_filled(cell)), 0)
        label = str(row[position]).strip()
        if position == 0 and any(str(other[0]).strip() == label for other in above):
            return False
        has_value = any(cell is not None and is_value(str(cell).strip()) for cell in row)
        if self._options.skip_footer is None and _TOTAL.fullmatch(label) and has_value:
            return all(str(other[position]).strip() != label for other in above)
        lacks_label = position > 0 and all(_is_filled(other[0]) for other in above)
        if not lacks_label and not labelled_as_total(tail[last : last + 1].columns):
            return False
        # Without a label to go by, 1, 2, 3 may be chance.
        least = 3 if lacks_label else 2
        for name, figures in _figures(tail).items():
            addends = np.count_nonzero(figures[:last])
            if addends >= least and _adds_up(figures[last], self._sums[name] - figures[last], self._rows):
                return True
        return False

    def _check_among_rows(self, last_row: int) -> None:
        """Ask if, in some column, most labelled rows add up the rows above, those below, or all others."""
        assert self._head is not None
        labels = labelled_as_total(self._head.columns)
        if not labels.keys() - {last_row}:
            return
        rows = np.array(list(labels))
        bounds = list(pairwise([-1, *labels, self._head.num_rows]))
        above, ends = np.array(bounds).T
        starts = above + 1
        for name, figures in _figures(self._head).items():
            running = np.concatenate([[0], np.cumsum(figures)])
            filled = np.concatenate([[0], np.cumsum(figures != 0)])
            blocks = np.where(filled[ends] - filled[starts] > 1, running[ends] - running[starts], np.nan)
            others = self._sums[name] - figures[rows].sum() if filled[-1] > len(rows) + 1 else np.nan
            adding = [
                row
                for at, row in enumerate(labels)
                if any(
                    _adds_up(figures[row], blocks[side], ends[side] - starts[side]) for side in (at, at + 1)
                )
                or _adds_up(figures[row], others, self._rows)
            ]
            if 2 * len(adding) >= len(labels) and adding != [last_row]:
                raise _totals_question(labels[adding[0]])


def _figures(rows: pa.RecordBatch) -> dict[str, Array]:
    """The columns of numbers as floats, with 0 for NULL and for what is not finite."""
    return {
        name: np.nan_to_num(values.cast(pa.float64(), safe=False).fill_null(0).to_numpy(), posinf=0, neginf=0)
        for name, values in zip(rows.schema.names, rows.columns, strict=True)
        if is_number(values.type)
    }


def _adds_up(total: float, others: float, addends: int) -> bool:
    """Fractions may each have been rounded to cents."""
    rounding = 0 if float(total).is_integer() and float(others).is_integer() else 0.005 * math.sqrt(addends)
    return total != 0 and abs(total - others) <= min(rounding, abs(total) / 1000) + abs(total) * 1e-9


def _is_filled(cell: object) -> bool:
    return cell is not None and bool(str(cell).strip())


def _lone_text(row: _Cells) -> str | None:
    filled = [cell for cell in row if _is_filled(cell)]
    return filled[0].strip() if len(row) > 1 and len(filled) == 1 and isinstance(filled[0], str) else None


def _totals_question(label: str) -> AmbiguousFile:
    doubt = f"The row labelled {shown(label)} adds up other rows, so it may be a total."
    return AmbiguousFile(doubt, "totals", _LEAVE_OR_LOAD, sample=label)


def _footer_question(rows: Sequence[_Cells], is_total: bool) -> AmbiguousFile:
    start = str(next(filter(_is_filled, rows[0]))).strip()
    which, them = ("row starts", "it") if len(rows) == 1 else (f"{counted(len(rows), 'row')} start", "them")
    doubt = "add up the others" if is_total else "be a note"
    return AmbiguousFile(
        f"The last {which} with {shown(start)}, so {'it' if len(rows) == 1 else 'they'} may {doubt}.",
        "skip_footer",
        {str(len(rows)): f"leaving {them} out", "0": f"loading {them} as data"},
        sample=start,
    )
