"""Run a workload's load and job in this one process, for the measurements that count CPU time."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from bench.deployments import WORKERS
from bench.method import Method
from bench.tables import Dataset
from bench.workloads import BY_NAME
from cubemill.engine.ingest import load_batch, prepare_loading
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner import plan_query
from cubemill.engine.query import bind_sql
from cubemill.engine.stages import run_plan
from cubemill.engine.stages.running import prepare_worker
from cubemill.engine.storage.store import Store

_RESOURCES = Resources(workers=WORKERS, task_memory=1 << 30)


def prepare(program: str, description: str | None, default: Sequence[str]) -> tuple[Sequence[str], Method]:
    """Read the command line, and warm the process up. Returns the workloads' names, and the method."""
    parser = argparse.ArgumentParser(prog=f"python -m {program}", description=description)
    parser.add_argument("names", nargs="*", default=default, help=f"by default {', '.join(default)}")
    parser.add_argument("--data", type=Path, default=Path(".bench"))
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args()
    if unknown := [name for name in flags.names if name not in BY_NAME]:
        parser.error(f"unknown workload {unknown[0]!r}")
    prepare_loading()
    prepare_worker(_RESOURCES.task_memory)
    return flags.names, Method(Dataset(flags.data, flags.scale), flags.repeats, time_limit=0)


def load_and_run(sql: str, files: Mapping[str, Path], store: Store) -> Result:
    tables = {}
    for name, path in files.items():
        batch = load_batch(path, store, f"tables/{name}.parquet", [])
        tables[name] = Table(name=name, version=1, columns=batch.columns, batches={"all": batch})
    return run_plan(
        plan_query(bind_sql(sql, tables), tables, Options(), _RESOURCES, cube=False), store, "job/"
    )
