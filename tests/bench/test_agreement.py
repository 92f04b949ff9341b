from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bench.agreement import disagreement, missing_row

ROWS = [
    ("a", 2**60, 10, 0.1),
    ("a", None, 20, 0.2),
    (None, 0, 3 * 10**10, 0.3),
    (None, -1, 40, None),
    (None, -1, 40, None),
]


@pytest.fixture
def differ(tmp_path):
    def compare(rows, total_type=None):
        for name, content, kind in (("first", ROWS, None), ("second", rows, total_type)):
            columns = [pa.array(column) for column in zip(*content, strict=True)]
            columns[2] = columns[2].cast(kind or columns[2].type)
            table = pa.table(columns, names=[f"{name}{number}" for number in range(len(columns))])
            pq.write_table(table, tmp_path / name)
        return disagreement(tmp_path / "first", tmp_path / "second")

    return compare


def changed(*changes):
    rows = [list(row) for row in ROWS]
    for row, column, value in changes:
        rows[row][column] = value
    return rows


@pytest.mark.parametrize("total_type", [pa.int64(), pa.uint64(), pa.decimal128(38, 0), pa.float64()])
def test_order_names_and_types_do_not_matter(differ, total_type):
    assert differ(ROWS[::-1], total_type) is None


def test_floats_may_be_rounded_apart(differ):
    assert differ(changed((2, 3, 0.1 + 0.2))) is None


@pytest.mark.parametrize(
    "rows",
    [
        ROWS[:-1],
        [row[:3] for row in ROWS],
        [*ROWS[:3], ROWS[0], ROWS[0]],
        changed((0, 0, "b")),
        changed((2, 0, "")),
        changed((0, 1, 2**60 + 1)),
        changed((1, 1, 0)),
        changed((2, 1, -1)),
        changed((0, 2, 20), (1, 2, 10)),
        changed((0, 3, 0.2), (1, 3, 0.1)),
        changed((0, 3, 0.100001)),
        changed((0, 3, None)),
        changed((0, 3, float("nan"))),
        changed((0, 3, float("inf"))),
        [(*row[:2], row[2] + Decimal("0.01"), row[3]) for row in ROWS],
    ],
)
def test_any_other_difference_is_found(differ, rows):
    assert "against" in differ(rows)


def test_a_sum_written_as_a_double_must_still_be_exact(differ):
    assert "30000000001" in differ(changed((2, 2, 3 * 10**10 + 1)), pa.float64())


@pytest.mark.parametrize(("total", "expected"), [(3, None), (4, "it lacks the row (None, 4)")])
def test_a_part_must_lie_in_the_whole(tmp_path, total, expected):
    pq.write_table(pa.table({"key": ["a", None], "total": [4, 3]}), tmp_path / "whole")
    pq.write_table(pa.table({"key": pa.array([None], pa.string()), "total": [total]}), tmp_path / "part")
    assert missing_row(tmp_path / "whole", tmp_path / "part") == expected
