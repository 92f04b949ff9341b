"""Dimensions whose codes change on the way through a shuffle, against plain Python."""

import statistics
from collections import defaultdict
from datetime import date, timedelta

import pyarrow as pa
import pytest

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.dense_codes import with_dense_codes
from cubemill.engine.plan.options import Resources
from tests.engine.workshop import Workshop


def test_months_get_a_code_each_and_days_keep_theirs(chance):
    days = [date(2024, 1, 1) + timedelta(int(each)) for each in chance.integers(0, 180, 40_000)]
    months = [None if day.day == 9 else day.replace(day=1) for day in days]
    # No sample is likely to draw this one.
    months[12_345] = date(2024, 3, 17)
    cells = with_dense_codes(Cells.of({0: pa.array(months), 1: pa.array(days)}, (), len(days)))
    assert [field.radix for field in cells.packing.fields.values()] == [8, 180]
    assert (cells.column(0).to_pylist(), cells.column(1).to_pylist()) == (months, days)


@pytest.mark.slow
@pytest.mark.parametrize(("task_memory", "all_fit"), [(256 << 20, True), (48 << 20, False)])
def test_blocks_share_a_dictionary_for_as_long_as_it_has_room(tmp_path, chance, task_memory, all_fit):
    shop, rows = Workshop(tmp_path, Resources(workers=2, task_memory=task_memory)), []
    for batch in range(6):
        # Each batch has some of the last one's pages, and some new ones.
        pages = [f"/{each + 3000 * batch:039}" if each else None for each in chance.integers(0, 6000, 50_000)]
        users, times = chance.integers(0, 5000, 50_000).tolist(), chance.integers(0, 99, 50_000).tolist()
        shop.load("t", {"page": pages, "member": users, "took": times}, row_group=50_000)
        rows += zip(pages, users, times, strict=True)
    cells = defaultdict(list)
    for page, user, took in rows:
        cells[page, 0].append((user, took))
        cells[None, 1].append((user, took))
    measures = "count(*), count(DISTINCT member), median(took)"
    run = shop.run(f"SELECT page, grouping(page), {measures} FROM t GROUP BY ROLLUP (page)", partitions=2)
    assert {row[:2]: row[2:] for row in run.rows} == {
        key: (len(own), len({user for user, _ in own}), statistics.median(took for _, took in own))
        for key, own in cells.items()
    }
    sizes = [
        length
        for output in run.outputs["map-1"]
        for file in output.shuffles
        for by_field in file.dictionaries.values()
        for _, length in by_field.values()
    ]
    # A task reads three batches, which have 12,000 pages of 40 bytes between them.
    assert (min(sizes) > 12_000 * 40) == all_fit
