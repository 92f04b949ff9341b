from tests.exactness.test_join_retries import EXPECTED, LONG_TEXT, tables
from tests.support.deployment import Deployment


def test_a_broadcast_that_is_too_large_has_its_job_planned_again(tmp_path):
    with Deployment(tmp_path, task_memory=1 << 27) as deployment:
        api = deployment.api
        for name, rows in tables().items():
            api.put_batch(name, 0, rows)

        job = api.finish(api.start(LONG_TEXT, partitions=2))

        assert api.rows(f"/v1/jobs/{job['id']}") == EXPECTED
        assert any(stage["name"].endswith("-again") for stage in job["stages"])
