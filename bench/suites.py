"""Time a folder of SQL queries beside DuckDB, on the same Parquet files, and check every result.

A file `tpch-01.sql` belongs to the suite `tpch`, whose tables are the Parquet files in `DATA/tpch-SCALE/`.
Those of `tpch` and `tpcds` are generated if they are missing. Exits with 1 if a result is wrong or missing
or, at scale 1, if a suite's geometric mean misses the floor.
"""

import argparse
import statistics
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import httpx

from bench.agreement import disagreement
from bench.calls import download, load, run_job
from bench.deployments import Deployment, deploy, embedded, embedded_from
from bench.method import Method
from bench.peers import capped_duckdb
from bench.tables import Dataset
from bench.timing import Unfinished, seconds_of
from stack.process import installed, interrupt_on_signals

FLOOR = 0.5
GENERATED = ("tpcds", "tpch")


@dataclass(frozen=True)
class Outcome:
    name: str
    ours: Sequence[float] = ()
    """The seconds of each run. The first finds nothing cached for this query."""
    theirs: Sequence[float] = ()
    fault: str | None = None

    @property
    def speed(self) -> float:
        return statistics.median(self.theirs) / statistics.median(self.ours)


def main(arguments: Sequence[str] | None = None) -> int:
    flags = _parse_flags(arguments)
    flags.data.mkdir(parents=True, exist_ok=True)
    method = Method(Dataset(flags.data, flags.scale), flags.repeats, flags.time_limit)
    deployment = embedded_from(flags.checkout) if flags.checkout else embedded
    problems = []
    for suite, queries in flags.suites.items():
        outcomes = []
        for outcome in run_suite(queries, tables_of(suite, method.dataset), method, deployment):
            outcomes.append(outcome)
            print(_line(outcome), flush=True)
        print(summary(suite, outcomes), end="\n\n")
        problems += shortfalls(suite, outcomes, has_floor=flags.scale == 1)
    for problem in problems:
        print(f"FAILED {problem}")
    return 1 if problems else 0


def tables_of(suite: str, dataset: Dataset) -> dict[str, Path]:
    folder = dataset.root / f"{suite}-{dataset.scale:g}"
    if not folder.exists() and suite in GENERATED:
        draft = folder.with_name(f"{folder.name}.draft")
        options = [f"--scale-factor={dataset.scale:g}", f"--output-dir={draft}", "--overwrite"]
        subprocess.run([installed("tpcgen-cli"), suite, "parquet", *options], check=True, capture_output=True)
        # It describes the generator's run, and is no table of the benchmark's.
        (draft / "dbgen_version.parquet").unlink(missing_ok=True)
        draft.rename(folder)
    if not (tables := {path.stem: path for path in sorted(folder.glob("*.parquet"))}):
        raise SystemExit(f"The suite {suite} has no tables. Put its Parquet files in {folder}.")
    return tables


def run_suite(
    queries: Sequence[Path], tables: Mapping[str, Path], method: Method, deployment: Deployment
) -> Iterator[Outcome]:
    """One server answers all the queries. Our time is the job's, until its result is in the store."""
    with (
        deploy(method, tables.values(), deployment) as service,
        method.scratch() as scratch,
        capped_duckdb(scratch / "spill") as peer,
    ):
        service.wait_until_idle()
        print(f"Loading {len(tables)} tables took {seconds_of(lambda: load(service.client, tables)):.2f} s.")
        for name, path in tables.items():
            peer.read_parquet(str(path)).create_view(name)
        for query in queries:
            try:
                yield _compare(query, service.client, peer, method, scratch)
            except (Unfinished, duckdb.Error) as error:
                yield Outcome(query.stem, fault=str(error).partition("\n")[0])


def summary(suite: str, outcomes: Sequence[Outcome]) -> str:
    right = [each for each in outcomes if each.fault is None]
    text = f"{suite}: {len(right)} of {len(outcomes)} right"
    if not right:
        return text
    mean = statistics.geometric_mean(each.speed for each in right)
    first = statistics.geometric_mean(each.theirs[0] / each.ours[0] for each in right)
    return f"{text}, at {mean:.2f}× DuckDB's speed (geometric mean), or {first:.2f}× on first runs"


def shortfalls(suite: str, outcomes: Sequence[Outcome], *, has_floor: bool) -> list[str]:
    found = [f"{each.name}: {each.fault}" for each in outcomes if each.fault]
    speeds = [each.speed for each in outcomes if each.fault is None]
    if has_floor and speeds and (mean := statistics.geometric_mean(speeds)) < FLOOR:
        found.append(f"{suite}: {mean:.2f}× DuckDB's speed, and the floor is {FLOOR}×")
    return found


def _compare(
    query: Path, client: httpx.Client, peer: duckdb.DuckDBPyConnection, method: Method, scratch: Path
) -> Outcome:
    sql, expected, jobs = query.read_text().strip().removesuffix(";"), scratch / "theirs.parquet", []
    copy = f"COPY ({sql}\n) TO $path (FORMAT parquet)"
    ours, theirs = [], []
    for _ in range(method.repeats):
        ours.append(seconds_of(lambda: jobs.append(run_job(client, {"sql": sql}, method.time_limit))))
        theirs.append(seconds_of(lambda: peer.execute(copy, {"path": str(expected)}).fetchall()))
    result = download(client, f"/v1/jobs/{jobs[-1]['id']}", scratch / "ours.parquet")
    return Outcome(query.stem, ours, theirs, disagreement(result, expected))


def _line(outcome: Outcome) -> str:
    if outcome.fault:
        return f"{outcome.name}  {outcome.fault}"
    ours, theirs = (statistics.median(runs) for runs in (outcome.ours, outcome.theirs))
    times = f"{ours:6.3f} s (first {outcome.ours[0]:6.3f} s)  DuckDB {theirs:6.3f} s"
    return f"{outcome.name}  {times}  {outcome.speed:5.2f}×"


def _parse_flags(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.suites", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds files named SUITE-QUERY.sql")
    add("--only", default="*", metavar="PATTERN", help="the queries to run, such as 'tpch-0*'")
    add("--scale", type=float, default=1.0, help="of the tables (default: 1)")
    add("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    add("--time-limit", type=float, default=600, metavar="SECONDS", help="for each job (default: 600)")
    add("--data", type=Path, default=Path(".bench"), metavar="DIR", help="keeps the tables (default: .bench)")
    add("--checkout", type=Path, metavar="DIR", help="time the server in another checkout's .venv instead")
    flags = parser.parse_args(arguments)
    if min(flags.scale, flags.repeats, flags.time_limit) <= 0:
        parser.error("--scale, --repeats and --time-limit must be above 0")
    flags.suites = {}
    for path in sorted(flags.folder.glob(f"{flags.only}.sql")):
        flags.suites.setdefault(path.stem.partition("-")[0], []).append(path)
    if not flags.suites:
        parser.error(f"{flags.folder} has no file that matches {flags.only}.sql")
    return flags


if __name__ == "__main__":
    interrupt_on_signals()
    sys.exit(main())
