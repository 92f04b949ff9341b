"""A large batch's text ids are encoded as it is loaded, and counted as codes."""

import numpy as np
import pyarrow as pa

from tests.support.client import ok


def test_codes_follow_upserts_and_new_batches(api):
    ids = np.arange(1_100_000)
    users = pa.array(ids * 7 % 200_000).cast(pa.string())
    table = api.new_table(pa.table({"id": ids, "user": users}))
    api.configure(table, key=["id"])
    # These are all the rows of user 0.
    api.put_batch(
        table, "moved", pa.table({"id": ids[::200_000], "user": ["7", "new", "new", None, "newer", "14"]})
    )
    sql = f"SELECT count(DISTINCT user) FROM {table}"

    job = api.finish(api.start(sql))

    encoded = [stage["rows_in"] for stage in job["stages"] if stage["name"].startswith("encode")]
    assert (encoded, api.rows(f"/v1/jobs/{job['id']}")) == ([6], [(200_001,)])
    ok(api.delete(f"/v1/tables/{table}/batches/moved"))
    assert api.query(sql) == [(200_000,)]
