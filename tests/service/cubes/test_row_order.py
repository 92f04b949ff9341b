"""The order of the rows behind cells."""

import math

import pyarrow as pa


def test_the_rows_behind_a_cell_rank_nan_with_null(embedded):
    api = embedded.api
    table = api.new_table(pa.table({"id": [1, 2, 3, 4, 5], "x": [math.nan, 1.0, None, 2.0, math.nan]}))
    cube = api.new_cube(f"SELECT count(*) AS n FROM {table}")
    request = {"order": [{"name": "x", "descending": True}]}
    assert [row[0] for row in api.post(f"/v1/cubes/{cube}/rows", json=request).json()["rows"]] == [
        4,
        2,
        1,
        3,
        5,
    ]
