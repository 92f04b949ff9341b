"""What a job reports of its balance, and the limit on its size."""

import itertools

import numpy as np
import pyarrow as pa
import pytest

from tests.support.client import detail, ok
from tests.support.deployment import MAX_CELLS


def test_a_batched_cube_reports_each_phase(api):
    rows = [dict(zip("abcd", values, strict=True)) for values in itertools.product(range(3), repeat=4)]
    table = api.new_table(pa.Table.from_pylist(rows))
    sql = f"SELECT a, b, c, d, count(*) FROM {table} GROUP BY CUBE (a, b, c, d)"
    job = api.finish(api.start(sql, phases=2, partitions=2))
    first, second = [stage["phase"] for stage in job["stages"] if stage["phase"]]
    # Each phase gives two dimensions a fourth value, ALL, and is sharded evenly by the other two.
    assert (first["rows_in"], first["rows_out"], second["rows_in"], second["rows_out"]) == (81, 144, 144, 256)
    assert first["blow_up"] == second["blow_up"] == pytest.approx(16 / 9)
    assert (first["largest_key_share"], second["largest_key_share"]) == pytest.approx((1 / 9, 1 / 16))
    assert first["local_messages"] > 0
    assert all(cuboid["bytes"] > cuboid["cells"] for cuboid in job["plan"]["cuboids"])


def test_a_skewed_job_names_its_hot_key_and_its_predicted_loads(api):
    numbers = np.arange(300_000)
    table = api.new_table(pa.table({"day": np.where(numbers % 5 < 3, 777, numbers % 500), "user": numbers}))
    sql = f"SELECT day, user, count(*) FROM {table} GROUP BY ROLLUP (day, user)"
    job = api.finish(api.start(sql, pivot=1, partitions=4))
    stage = next(stage for stage in job["stages"] if stage["hot_keys"])
    assert "777" in stage["hot_keys"][0]["key"]
    assert stage["hot_keys"][0]["share"] == pytest.approx(0.6, abs=0.05)
    attempts = [each for each in api.attempts(job["id"], "succeeded") if each["stage"] == stage["name"]]
    assert [each["predicted_rows"] for each in attempts] == [each["rows_in"] for each in attempts]


def test_each_operator_reports_its_rows_and_seconds(api):
    table = api.new_table(pa.table({"a": np.arange(100) % 4, "v": np.arange(100)}))
    job = api.finish(api.start(f"SELECT a, sum(v) FROM {table} WHERE v < 60 GROUP BY ROLLUP (a)"))
    by_stage = {each["stage"]: each for each in api.attempts(job["id"], "succeeded")}
    scan, commit = by_stage["map-1"], by_stage["commit"]
    rows = {each["operator"]: (each["rows_in"], each["rows_out"]) for each in scan["operators"]}
    # The 60 rows are combined into 4 cells on their way to the roll-up, which adds the grand total.
    assert rows == {"scan": (100, 60), "roll_up": (4, 5), "write": (5, 5)}
    assert all(each["seconds"] > 0 for each in scan["operators"])
    assert sum(each["seconds"] for each in scan["operators"]) <= scan["seconds"]
    assert [each["operator"] for each in commit["operators"]] == ["commit"]


def test_a_request_past_the_cell_limit_is_refused(api):
    chance = np.random.default_rng(0)
    table = api.new_table(pa.table({name: chance.integers(5000, size=20_000) for name in "abcdefghij"}))
    spec = {"from": table, "dimensions": list("abcdefghij"), "measures": {"n": "count(*)"}}
    cause = detail(api.post("/v1/jobs", json=spec), 422)
    assert f"{MAX_CELLS:,}" in cause and "max_dimensions" in cause
    ok(api.post("/v1/plans", json=spec | {"max_dimensions": 2}))


def test_a_skewed_median_names_its_hot_key(api):
    numbers = np.arange(30_000)
    table = api.new_table(pa.table({"day": np.where(numbers % 5 < 3, 777, numbers % 500), "v": numbers}))
    job = api.finish(
        api.start(f"SELECT median(v) FROM {table} GROUP BY day", holistic="chains", partitions=4)
    )
    stage = max(job["stages"], key=lambda stage: stage["skew"])
    assert stage["hot_keys"] == [{"key": "777", "share": pytest.approx(0.6, abs=0.05)}]
