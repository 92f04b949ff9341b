"""Time a report with a cap and CUPED over HTTP, beside the same by hand in DuckDB on its loaded tables.

Each member is assigned on one of five days, which follows from their id. Both sides' figures are compared.
"""

import statistics
import time
from pathlib import Path

from bench.calls import checked, load, waiting
from bench.deployments import deploy, embedded
from bench.figures import Figure
from bench.method import Method
from bench.peers import capped_duckdb
from bench.slice_shapes import rows_difference
from bench.timing import Unfinished
from bench.workloads import QUERIES

REQUEST = {
    "metrics": {"table": "views", "member": "member_id", "date": "day", "metric": "device", "value": "dwell"},
    "assignments": {"table": "assignments", "member": "member_id", "date": "day"},
    "only": ["dwell"],
}
FLOOR = 2
_DAY = "DATE '2025-01-04' + CAST(hash(member_id) % 5 AS INTEGER) AS day"


def against_duckdb(method: Method) -> list[Figure]:
    tables, ours, theirs = method.tables(["views", "assignments"]), [], []
    with method.scratch() as scratch:
        tables["assignments"], metric, control = _prepare(tables, scratch)
        request = REQUEST | {
            "control": control,
            "define": {"dwell": {"of": metric, "cap": 0.999, "cuped": "3 days"}},
        }
        with deploy(method, tables.values(), embedded) as service:
            load(service.client, tables)
            for _ in range(method.repeats):
                service.wait_until_idle()
                start = time.perf_counter()
                reply = service.client.post(
                    "/v1/experiments", params=waiting(method.time_limit), json=request
                )
                ours.append(time.perf_counter() - start)
                if not (job := checked(reply).json())["report"]:
                    raise Unfinished(job["error"] or "the report was not ready in time")
        with capped_duckdb(scratch) as peer:
            for name, path in tables.items():
                peer.read_parquet(str(path)).create(name)
            sql = (QUERIES / "by-hand" / "report.sql").read_text()
            for _ in range(method.repeats):
                start = time.perf_counter()
                expected = peer.execute(sql, {"metric": metric}).fetchall()
                theirs.append(time.perf_counter() - start)
    fields = "experiment", "variant", "members", "mean", "variance"
    if found := rows_difference(
        2, [[each[f] for f in fields] for each in job["report"]["results"]], expected
    ):
        raise Unfinished(f"the report differs from DuckDB's: {found}")
    mine, other = statistics.median(ours), statistics.median(theirs)
    return [
        Figure("Report, median", mine, "s"),
        Figure("Report, DuckDB's median", other, "s"),
        Figure("Report, DuckDB's time over ours", other / mine, "×", at_least=FLOOR),
    ]


def _prepare(tables: dict[str, Path], scratch: Path) -> tuple[Path, str, str]:
    """The assignments with their days, and the commonest device and variant."""
    dated = scratch / "assignments.parquet"
    with capped_duckdb(scratch) as peer:
        views, assignments = (peer.read_parquet(str(tables[name])) for name in ("views", "assignments"))
        assignments.project(f"*, {_DAY}").write_parquet(str(dated))
        [(metric,)] = views.aggregate("mode(device)").fetchall()
        [(control,)] = assignments.aggregate("mode(variant)").fetchall()
    return dated, metric, control
