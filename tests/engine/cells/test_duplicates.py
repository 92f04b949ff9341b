"""Dropping nearby duplicates may keep too many cells, but never too few."""

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.duplicates import without_nearby_duplicates


def keys_of(cells):
    return list(zip(*(cells.column(name).to_pylist() for name in cells.packing.fields), strict=True))


@pytest.mark.parametrize("rows", [0, 1, 1025, 100_000])
@pytest.mark.parametrize("step", [1, 1 << 45], ids=["one word", "several words"])
def test_every_key_of_a_log_remains_and_few_remain_twice(chance, rows, step):
    visits = np.arange(rows) // 8 + chance.integers(50, size=rows)
    columns = [
        pa.array(visits * step, mask=visits % 100 == 0),
        pa.array(visits * 7 % 5000 * step),
        pa.array(visits * step + chance.integers(2, size=rows)),
    ]
    cells = Cells.of(dict(enumerate(columns)), (), rows)
    kept, distinct = keys_of(without_nearby_duplicates(cells)), set(keys_of(cells))
    assert set(kept) == distinct
    assert len(kept) <= 1.05 * len(distinct)


def test_rows_in_no_order_are_not_copied(chance):
    cells = Cells.of({0: pa.array(chance.integers(1_000_000, size=50_000))}, (), 50_000)
    assert without_nearby_duplicates(cells) is cells
