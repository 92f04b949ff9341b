"""What ten times the rows cost, and how well plans foresee the number of cells."""

from dataclasses import replace
from pathlib import Path

from bench.agreement import disagreement, missing_row
from bench.compare import Method
from bench.dialects import each_cuboid, no_rows, statements
from bench.measures import Measure
from bench.ours import (
    WAIT_SECONDS,
    OurTiming,
    checked,
    embedded,
    import_settings,
    load,
    run_job,
    time_cubemill,
)
from bench.peers import time_queries
from bench.timing import Unfinished
from bench.workloads import BY_NAME, Variant, Workload

SCALED = ("distinct8", "median5", "rollup6", "abtest")
# A HAVING or a LIMIT would hide the true number of cells.
ESTIMATED = ("cube6", "cube8", "rollup6", "sparse4", "distinct6", "median5", "joinsets", "abtest")


def tenfold(name: str, method: Method) -> list[Measure]:
    larger = replace(method, dataset=replace(method.dataset, scale=10 * method.dataset.scale))
    small, large = (_time_and_check(BY_NAME[name], each) for each in (method, larger))
    run = large.middle
    tuning = sum(stage.seconds for stage in run.stages if stage.kind == "tune")
    label = f"{name} at scale {larger.dataset.scale:g}"
    return [
        Measure(f"{label}, {run.cells:,} cells", large.seconds, "s"),
        Measure(
            f"{label}, over scale {method.dataset.scale:g}", large.seconds / small.seconds, "×", at_most=12
        ),
        Measure(f"{label}, largest task", large.task_peak / 1e9, "GB", at_most=1),
        Measure(f"{label}, all processes", large.peak_memory / 1e9, "GB", at_most=3.5),
        Measure(f"{label}, tuning's share of the job", 100 * tuning / run.job_seconds, "%", at_most=3),
        Measure(f"{label}, shuffled", run.shuffled_bytes / 1e9, "GB"),
    ]


def estimates(method: Method) -> list[Measure]:
    measures = []
    for name in ESTIMATED:
        tables, request = method.tables(BY_NAME[name].tables), {"sql": BY_NAME[name].sql}
        with embedded(import_settings(tables)) as server, server.api.client(2 * WAIT_SECONDS) as client:
            load(client, tables)
            cuboids = checked(client.post("/v1/plans", json=request)).json()["cuboids"]
            true = run_job(client, request, method.time_limit)["rows"]
        ratio = sum(cuboid["cells"] for cuboid in cuboids) / true
        measures.append(Measure(f"{name}, estimated cells over the true {true:,}", ratio, "×", 2, 0.5))
    return measures


def _time_and_check(workload: Workload, method: Method) -> OurTiming:
    """A peer cannot compute a whole cube of this size, so only a cube's grand total is checked."""
    tables, is_cube = method.tables(workload.tables), workload.cuboids > 1
    if is_cube:
        queries = [no_rows(workload.sql), max(each_cuboid(workload.sql))[1]]
    else:
        queries = statements(workload, "by-hand")
    with method.scratch() as scratch:
        result = Path(scratch, "ours.parquet")
        ours = time_cubemill(workload, Variant(), tables, result, method.repeats, method.time_limit)
        expected = time_queries("duckdb", queries, tables, Path(scratch, "peer"), 1, method.time_limit).result
        if difference := (missing_row if is_cube else disagreement)(result, expected):
            raise Unfinished(
                f"at scale {method.dataset.scale:g}, the result differs from DuckDB's: {difference}"
            )
    return ours
