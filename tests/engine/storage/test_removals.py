"""Ranges of removed row ids, and the rows that they leave."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.storage.removals import IdRanges, united, without
from tests.support.examples import examples

ranges = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), max_size=6)


@examples(100)
@given(ranges, st.sampled_from([0, 1 << 20, 1 << 40]))
def test_an_id_is_found_if_any_range_has_it(drawn, base):
    parts = [IdRanges(np.array([base + start]), np.array([base + start + rows])) for start, rows in drawn]
    inside = {base + start + step for start, rows in drawn for step in range(rows)}
    ids = np.array([0, *range(base + 80, base - 1, -1), 1 << 50])
    found = united(parts)
    assert found.rows == len(inside)
    assert found.positions_in(ids).tolist() == [at for at, id in enumerate(ids) if id in inside]


@pytest.mark.parametrize("gone", [[], [0, 1], [500, 69_999], list(range(0, 70_000, 3)), list(range(70_000))])
def test_the_other_rows_stay_in_order(gone):
    pieces = without(pa.record_batch({"n": range(70_000)}), np.array(gone, np.int64))
    assert [n for piece in pieces for n in piece["n"].to_pylist()] == sorted(set(range(70_000)) - set(gone))
