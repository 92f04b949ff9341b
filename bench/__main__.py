"""Time Cubemill beside its peers, check that the results agree, and hold the times to their floors.

Exits with 1 if a result is wrong or missing or, at scale 1, if a floor is missed.
"""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

import psutil

from bench import (
    balancing,
    experiments,
    explaining,
    following,
    kpi,
    refresh,
    routing,
    scaling,
    signed_thresholds,
    slice_traffic,
    slices,
    streams,
    time_measures,
    wide,
)
from bench.baseline import against_baseline
from bench.chart import save_chart
from bench.cluster import cluster_costs
from bench.compare import attempt, compare
from bench.deployments import WORKERS, program_in
from bench.figures import Figure
from bench.latency import flights_slices, tiny_job, warm_start
from bench.load_time import against_create_table
from bench.method import Method
from bench.ours import OurTiming
from bench.report import tables
from bench.saved_peers import SLOW_SECONDS
from bench.shortfalls import faults, missed_floors
from bench.source_rows import kpi_rows
from bench.tables import Dataset
from bench.traffic import under_load
from bench.webhook import flights_webhook
from bench.workloads import BY_NAME, PEERS, WORKLOADS, Peer, Workload
from stack.process import ServerFailed, interrupt_on_signals

FIGURES: dict[str, Callable[[Method], list[Figure]]] = {
    "start": warm_start,
    "tiny": tiny_job,
    "kpi-build": kpi.build_costs,
    "slices": slices.kpi_slices,
    "slices-tenfold": slices.tenfold,
    "slices-load": slice_traffic.under_load,
    "routing": routing.against_duckdb,
    "time-measures": time_measures.against_duckdb,
    "report": experiments.against_duckdb,
    "rows": kpi_rows,
    "explain": explaining.against_duckdb,
    "planted": explaining.planted_causes,
    "incidents": explaining.real_incidents,
    "flights-slices": flights_slices,
    "webhook": flights_webhook,
    "load": under_load,
    "cluster": cluster_costs,
    "balance": balancing.balance,
    "every-level": balancing.every_level,
    "signed-threshold": signed_thresholds.against_bound_by_hand,
    "wide11": wide.wide11,
    "phases": wide.phases,
    "kpi-changes": refresh.kpi_changes,
    "upserts": refresh.upserts,
    **{f"{name}-append": partial(refresh.append, name) for name in refresh.APPENDED},
    "history": refresh.history,
    "many-cubes": refresh.many_cubes,
    "sync": following.one_new_file,
    "sustained": streams.sustained,
    "disk": streams.disk,
    "estimates": scaling.estimates,
    **{f"{name}-tenfold": partial(scaling.tenfold, name) for name in scaling.SCALED},
}
DEFAULTS = (
    *(workload.name for workload in WORKLOADS if workload.by_default),
    "tiny",
    "kpi-build",
    "slices",
    "time-measures",
    "report",
    "flights-slices",
    "webhook",
    "cluster",
)


def main() -> int:
    flags = _parse_flags()
    interrupt_on_signals()
    dataset = Dataset(flags.data, flags.scale, flags.seed, flags.rough)
    method = Method(
        dataset, flags.repeats, flags.time_limit, flags.baseline, flags.reuse_peers, flags.incidents
    )
    flags.data.mkdir(parents=True, exist_ok=True)
    names = flags.names or DEFAULTS
    workloads = [BY_NAME[name] for name in names if name in BY_NAME]
    comparisons, measured, problems = [], {}, []
    try:
        for workload in workloads:
            comparisons.append(compare(workload, _peers(workload, flags.peers), method))
            if not isinstance(ours := comparisons[-1].first, OurTiming):
                continue
            if workload.load_within and comparisons[-1].peers:
                name = f"{workload.name}'s load"
                measured[name] = attempt(name, partial(against_create_table, workload, ours, method))
            if method.baseline:
                name = f"{workload.name} on the baseline"
                measured[name] = attempt(
                    name, partial(against_baseline, workload, ours, method.baseline, method)
                )
        for name in filter(FIGURES.__contains__, names):
            measured[name] = attempt(name, partial(FIGURES[name], method))
    except KeyboardInterrupt:
        problems.append("The run was stopped. The report has what had finished.")
    except ServerFailed as error:
        problems.append(f"The run ended early. The report has what had finished. {error}")

    problems += faults(comparisons, measured)
    if flags.scale == 1:
        problems += missed_floors(comparisons, measured)
    failures = (f"FAILED {problem}" for problem in problems)
    report = "\n\n".join([_conditions(method), *tables(comparisons, measured), *failures])
    saved = flags.data / time.strftime(f"report-%Y%m%d-%H%M%S-{os.getpid()}.md")
    saved.write_text(report + "\n")
    print(f"\n{report}\n\nSaved as {saved}.")
    if save_chart(comparisons, chart := saved.with_suffix(".svg")):
        print(f"The chart is {chart}.")
    return 1 if problems else 0


def _parse_flags() -> argparse.Namespace:
    known = [*BY_NAME, *FIGURES]
    extra = ", ".join(name for name in known if name not in DEFAULTS)
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"by default {', '.join(DEFAULTS)}; also {extra}; or all")
    add("--scale", type=_positive, default=1.0, help="of the tables' rows (default: 1)")
    add("--seed", type=int, default=1, help="of the tables (default: 1)")
    add("--rough", action="store_true", help="use tables with NULLs, and sparse and negative ids")
    add("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    add("--time-limit", type=_positive, default=600, metavar="SECONDS", help="for each run (default: 600)")
    add("--data", type=Path, default=Path(".bench"), metavar="DIR", help="keeps the tables (default: .bench)")
    add("--baseline", type=Path, metavar="DIR", help="a checkout with a .venv, to time jobs and kpi-build on")
    add("--incidents", type=Path, metavar="DIR", help="real incidents with known causes, for `incidents`")
    reuse = f"skip a peer that took over {SLOW_SECONDS} s in an earlier run, and use its result and time"
    add("--reuse-peers", action="store_true", help=reuse)
    choose = parser.add_mutually_exclusive_group().add_argument
    choose("--peer", dest="peers", action="append", choices=PEERS, help="run only this peer; repeatable")
    choose("--all-peers", dest="peers", action="store_const", const="all", help="run the slow peers too")
    choose("--alone", dest="peers", action="store_const", const=[], help="run no peer")
    flags = parser.parse_args()
    if flags.names == ["all"]:
        flags.names = [name for name in known if flags.incidents or name != "incidents"]
    if unknown := [name for name in flags.names if name not in known]:
        parser.error(f"unknown name {unknown[0]!r}; choose from {', '.join(known)}")
    if flags.repeats < 1:
        parser.error("--repeats must be at least 1")
    if flags.baseline and not program_in(flags.baseline).exists():
        parser.error(f"--baseline has no server: {program_in(flags.baseline)} does not exist")
    return flags


def _positive(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError("must be above 0")
    return float(text)


def _peers(workload: Workload, chosen: Sequence[Peer] | str | None) -> Sequence[Peer]:
    if isinstance(chosen, str):
        return (*workload.peers, *workload.slow_peers)
    return workload.peers if chosen is None else list(dict.fromkeys(chosen))


def _conditions(method: Method) -> str:
    dataset, cores = method.dataset, psutil.cpu_count()
    return (
        f"Scale {dataset.scale:g}, seed {dataset.seed}, {'rough' if dataset.rough else 'clean'} tables, "
        f"repeats {method.repeats}. {cores} cores ({platform.machine()}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}, "
        f"DuckDB {version('duckdb')}, ClickHouse {version('chdb-core')}."
        + ("" if dataset.scale == 1 else " Floors and most bounds apply at scale 1 only.")
        + ("" if cores == WORKERS else f" The peers use every core, and Cubemill has {WORKERS} workers.")
    )


if __name__ == "__main__":
    sys.exit(main())
