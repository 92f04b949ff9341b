"""Time a threshold on a difference of sums, beside the same query with its pruning bound written by hand.

No click count is negative, so a difference of two sums of them is no larger than their total. The bound on
that total is redundant, and the two results must be equal.
"""

import statistics
import time

import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.calls import download, load, run_job
from bench.deployments import deploy, embedded
from bench.figures import Figure
from bench.method import Method
from bench.timing import Unfinished

_QUERY = """
SELECT country, state, city, category, topic, site, advertiser, language, os, slot, gender, age,
  coalesce(sum(clicks) FILTER (network = 'network_1'), 0)
    - coalesce(sum(clicks) FILTER (network = 'network_0'), 0) AS delta,
  grouping(country, state, city, category, topic, site, advertiser, language, os, slot, gender, age) AS cuboid
FROM ads
GROUP BY ROLLUP (country, state, city), ROLLUP (category, topic),
  CUBE (site, advertiser, language, os, slot, gender, age)
HAVING abs(delta) >= {least}
"""
_BY_HAND = "AND sum(clicks) >= {least}"
_ROWS_PER_UNIT = 500
"""The threshold grows with the table: it is 2,000 for a million rows."""


def against_bound_by_hand(method: Method) -> list[Figure]:
    tables = method.tables(["ads"])
    least = max(10, pq.read_metadata(tables["ads"]).num_rows // _ROWS_PER_UNIT)
    queries = {"derived": _QUERY, "by hand": _QUERY + _BY_HAND}
    seconds: dict[str, list[float]] = {name: [] for name in queries}
    with method.scratch() as scratch:
        results = {name: scratch / f"{position}.parquet" for position, name in enumerate(queries)}
        with deploy(method, tables.values(), embedded) as service:
            load(service.client, tables)
            # The first round warms the workers, and its results are the ones compared.
            for repeat in range(1 + method.repeats):
                for name, sql in queries.items():
                    service.wait_until_idle()
                    start = time.perf_counter()
                    job = run_job(service.client, {"sql": sql.format(least=least)}, method.time_limit)
                    if repeat:
                        seconds[name].append(time.perf_counter() - start)
                    else:
                        download(service.client, f"/v1/jobs/{job['id']}", results[name])
        if not job["rows"]:
            raise Unfinished("no cell reaches the threshold at this scale")
        if difference := disagreement(*results.values()):
            raise Unfinished(f"the bound written by hand changes the result: {difference}")
    derived, by_hand = map(statistics.median, seconds.values())
    return [
        Figure(f"Signed threshold, {job['rows']:,} cells", derived, "s"),
        Figure("Signed threshold, with its bound written by hand", by_hand, "s"),
        Figure(
            "Signed threshold, time over that with the bound by hand", derived / by_hand, "×", at_most=1.5
        ),
    ]
