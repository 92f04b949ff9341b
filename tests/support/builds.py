"""A cube's build, for a fault to disturb."""

from collections import Counter

from tests.support.client import unique
from tests.support.sales import cells, cube_sql, expected_cells, sales

BATCHES = [sales(seed) for seed in range(4)]
KINDS = ["map", "reduce", "commit"]


def start_cube(api, table, **options):
    name = unique("c")
    return name, api.define(name, cube_sql(table), partitions=4, **options)


def assert_built_once_and_right(api, name, job_id):
    job = api.finish(job_id)
    assert api.cube(name)["version"] == 1
    assert cells(api, f"/v1/cubes/{name}") == expected_cells(*BATCHES)
    successes = Counter((attempt["stage"], attempt["task"]) for attempt in api.attempts(job_id, "succeeded"))
    assert successes == Counter(
        (stage["name"], task) for stage in job["stages"] for task in range(stage["tasks"])
    )
