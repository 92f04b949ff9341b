"""What ten times the rows cost, and how well plans estimate the number of cells."""

from dataclasses import replace

from bench.agreement import disagreement, missing_row
from bench.calls import checked, load, run_job
from bench.deployments import deploy
from bench.dialects import each_cuboid, no_rows, statements
from bench.figures import Figure
from bench.method import Method
from bench.ours import OurTiming, time_cubemill
from bench.peers import time_queries
from bench.timing import Unfinished
from bench.workloads import BY_NAME, Variant, Workload

SCALED = ("distinct8", "median5", "rollup6", "abtest")
# A HAVING or a LIMIT would hide the true number of cells.
ESTIMATED = ("cube6", "cube8", "rollup6", "sparse4", "distinct6", "median5", "joinsets", "abtest")


def tenfold(name: str, method: Method) -> list[Figure]:
    larger = replace(method, dataset=replace(method.dataset, scale=10 * method.dataset.scale))
    small, large = (_time_and_check(BY_NAME[name], each) for each in (method, larger))
    run = large.middle
    sampling = sum(stage.seconds for stage in run.stages if stage.kind == "tune")
    label = f"{name} at scale {larger.dataset.scale:g}"
    return [
        Figure(f"{label}, {run.cells:,} cells", large.seconds, "s"),
        Figure(
            f"{label}, over scale {method.dataset.scale:g}", large.seconds / small.seconds, "×", at_most=12
        ),
        Figure(f"{label}, largest task", large.task_peak / 1e9, "GB", at_most=1),
        Figure(f"{label}, all processes", large.peak_memory / 1e9, "GB", at_most=3.5),
        Figure(f"{label}, sampling's share of the job", 100 * sampling / run.job_seconds, "%", at_most=3),
        Figure(f"{label}, shuffled", run.shuffled_bytes / 1e9, "GB"),
    ]


def estimates(method: Method) -> list[Figure]:
    figures = []
    for name in ESTIMATED:
        tables, request = method.tables(BY_NAME[name].tables), {"sql": BY_NAME[name].sql}
        with deploy(method, tables.values()) as service:
            client = service.client
            load(client, tables)
            cuboids = checked(client.post("/v1/plans", json=request)).json()["cuboids"]
            true = run_job(client, request, method.time_limit)["rows"]
        ratio = sum(cuboid["cells"] for cuboid in cuboids) / true
        figures.append(
            Figure(f"{name}, estimated cells over the true {true:,}", ratio, "×", at_least=0.5, at_most=2)
        )
    return figures


def _time_and_check(workload: Workload, method: Method) -> OurTiming:
    """A peer cannot compute a whole cube of this size, so only a cube's grand total is checked."""
    tables, is_cube = method.tables(workload.tables), workload.cuboids > 1
    if is_cube:
        queries = [no_rows(workload.sql), max(each_cuboid(workload.sql))[1]]
    else:
        queries = statements(workload, "by-hand")
    with method.scratch() as scratch:
        result = scratch / "ours.parquet"
        ours = time_cubemill(workload, Variant(), method, result)
        expected = time_queries("duckdb", queries, tables, scratch / "peer", 1, method.time_limit).result
        if difference := (missing_row if is_cube else disagreement)(result, expected):
            raise Unfinished(
                f"at scale {method.dataset.scale:g}, the result differs from DuckDB's: {difference}"
            )
    return ours
