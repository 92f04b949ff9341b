"""wide11, whose 6,144 cuboids take a peer too long: the peer is timed, and we are checked, on a sample."""

import random
from collections.abc import Mapping
from dataclasses import replace

import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.dialects import each_cuboid, no_rows
from bench.figures import Figure
from bench.method import Method
from bench.ours import OurTiming, time_cubemill
from bench.peers import time_queries
from bench.timing import Timing, Unfinished
from bench.workloads import BY_NAME, Variant, Workload

SAMPLED_CUBOIDS = 192
PHASES = 3


def wide11(method: Method) -> list[Figure]:
    workload = BY_NAME["wide11-full"]
    ours, sample = _run(workload, {}, method)
    scaled = sample.seconds * workload.cuboids / SAMPLED_CUBOIDS
    basis = f"scaled up from {SAMPLED_CUBOIDS} of {workload.cuboids:,} cuboids"
    return [
        Figure(f"wide11, {ours.middle.cells:,} cells", ours.seconds, "s"),
        Figure(f"wide11, one GROUP BY for each cuboid on DuckDB, {basis}", scaled, "s"),
        Figure("wide11, that estimate over ours", scaled / ours.seconds, "×", at_least=workload.floor),
    ]


def phases(method: Method) -> list[Figure]:
    workload = replace(BY_NAME["wide11-full"], query="wide11-unpruned", tables=("ads-small",))
    ours, _ = _run(workload, {"phases": PHASES}, replace(method, repeats=1))
    figures = [stage.phase for stage in ours.middle.stages if stage.phase]
    if not figures:
        raise Unfinished("no stage reports a phase")
    rows = pq.read_metadata(method.dataset.path("ads-small")).num_rows
    local = sum(phase["local_messages"] for phase in figures)
    # The first phase's are left out: each input row must travel once, whatever the method.
    remote = sum(phase["remote_messages"] for phase in figures[1:])
    share = max(phase["largest_key_share"] for phase in figures)
    name = f"wide11 unpruned, {rows:,} rows, {len(figures)} phases"
    return [
        Figure(f"{name}, {ours.middle.cells:,} cells", ours.seconds, "s"),
        Figure(f"{name}: local share of the messages, less the input's", 100 * local / (local + remote), "%"),
        Figure(f"{name}: largest key's share of a phase", 100 * share, "%"),
    ]


def _run(workload: Workload, options: Mapping[str, object], method: Method) -> tuple[OurTiming, Timing]:
    tables, limits = method.tables(workload.tables), (method.repeats, method.time_limit)
    sample = dict(random.Random(method.dataset.seed).sample(each_cuboid(workload.sql), SAMPLED_CUBOIDS))
    queries = [no_rows(workload.sql), *sample.values()]
    with method.scratch() as scratch:
        ours = time_cubemill(workload, Variant(options), method, scratch / "all.parquet")
        theirs = time_queries("duckdb", queries, tables, scratch / "peer", *limits)
        sampled = scratch / "sampled.parquet"
        pq.write_table(pq.read_table(ours.result, filters=[("cuboid", "in", list(sample))]), sampled)
        if not pq.read_metadata(theirs.result).num_rows:
            raise Unfinished("the sampled cuboids have no cells to check at this scale")
        if difference := disagreement(sampled, theirs.result):
            raise Unfinished(f"the sampled cuboids differ from DuckDB's: {difference}")
    return ours, theirs
