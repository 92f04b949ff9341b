"""Time a peer in a process of its own, under limits on memory and time."""

import multiprocessing
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

import duckdb
import psutil

from bench.timing import POLL_SECONDS, MemoryWatch, Timing, Unfinished
from bench.workloads import Peer

MEMORY_CAP = 6 * 10**9
# Peers are told the cap, but count only some of their memory against it. Past this margin they are killed.
KILL_MARGIN = 1.25

Execute = Callable[[Sequence[str], Path], None]
"""Runs queries, and writes their rows as Parquet to a path."""


def time_queries(
    peer: Peer,
    queries: Sequence[str],
    tables: Mapping[str, Path],
    folder: Path,
    repeats: int,
    time_limit: float,
    memory_cap: int = MEMORY_CAP,
    *,
    loaded: bool = False,
) -> Timing:
    """`time_limit` is for each run. The peer's spill files and its result go in `folder`.

    With `loaded`, DuckDB copies the tables into its memory before the clock starts.
    """
    folder.mkdir(parents=True)
    context, result = multiprocessing.get_context("spawn"), folder / "result.parquet"
    replies, sender = context.Pipe(duplex=False)
    arguments = (peer, queries, tables, result, repeats, memory_cap, loaded, sender)
    child = context.Process(target=_serve, args=arguments)
    child.start()
    sender.close()
    try:
        with replies, MemoryWatch([psutil.Process(child.pid)]) as memory:
            _await(replies, memory, memory_cap, max(time_limit, 60))
            runs = tuple(_await(replies, memory, memory_cap, time_limit) for _ in range(repeats))
    finally:
        child.kill()
        child.join()
        shutil.rmtree(folder / "spill", ignore_errors=True)
    return Timing(runs, memory.peak, result)


def _await(replies: Connection, memory: MemoryWatch, memory_cap: int, time_limit: float) -> float:
    deadline = time.monotonic() + time_limit
    while not replies.poll(min(POLL_SECONDS, time_limit)):
        if memory.peak > memory_cap * KILL_MARGIN:
            raise Unfinished("out of memory")
        if time.monotonic() > deadline:
            raise Unfinished(f"over {time_limit:g} s")
    try:
        reply = replies.recv()
    except EOFError:
        raise Unfinished("crashed") from None
    if isinstance(reply, str):
        raise Unfinished("out of memory" if "memory" in reply.lower() else reply.split("\n")[0][:200])
    return float(reply)


def _serve(
    peer: Peer,
    queries: Sequence[str],
    tables: Mapping[str, Path],
    result: Path,
    repeats: int,
    memory_cap: int,
    loaded: bool,
    sender: Connection,
) -> None:
    """Send a zero once warm, then the seconds of each run; or an error's text."""
    try:
        setup = (tables, result.with_name("spill"), memory_cap)
        run = _clickhouse(*setup) if peer == "clickhouse" else _duckdb(*setup, loaded)
        for name in tables:
            run([f"SELECT * FROM {name} LIMIT 1000"], result)
            result.unlink()
        sender.send(0)
        for _ in range(repeats):
            result.unlink(missing_ok=True)
            start = time.perf_counter()
            run(queries, result)
            sender.send(time.perf_counter() - start)
    except Exception as error:
        sender.send(str(error))


def capped_duckdb(spill: Path, memory_cap: int = MEMORY_CAP) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(
        config={
            "memory_limit": f"{memory_cap}B",
            "temp_directory": str(spill),
            "autoinstall_known_extensions": False,
        }
    )
    connection.execute("SET enable_progress_bar = false")
    return connection


def _duckdb(tables: Mapping[str, Path], spill: Path, memory_cap: int, loaded: bool) -> Execute:
    connection, kind = capped_duckdb(spill, memory_cap), "TABLE" if loaded else "VIEW"
    connection.execute("SET preserve_insertion_order = false")
    for name, path in tables.items():
        connection.execute(f"CREATE {kind} {name} AS FROM read_parquet({_literal(path)})")

    def run(queries: Sequence[str], result: Path) -> None:
        rows = queries[0]
        if len(queries) > 1:
            # One at a time: the branches of a UNION ALL would hold their memory all at once.
            connection.execute(f"CREATE OR REPLACE TABLE cells AS {rows}")
            for query in queries[1:]:
                connection.execute(f"INSERT INTO cells {query}")
            rows = "FROM cells"
        connection.execute(f"COPY ({rows}) TO {_literal(result)} (FORMAT parquet)").fetchall()

    return run


def _clickhouse(tables: Mapping[str, Path], spill: Path, memory_cap: int) -> Execute:
    from chdb.session import Session

    session = Session(str(spill))
    # Without the first two, a rolled-up dimension is a zero or an empty string, and not NULL.
    session.query("SET group_by_use_nulls = 1, join_use_nulls = 1, cast_keep_nullable = 1")
    session.query(f"SET max_memory_usage = {memory_cap}")
    for name, path in tables.items():
        session.query(f"CREATE VIEW {name} AS SELECT * FROM file({_literal(path)}, Parquet)")

    def run(queries: Sequence[str], result: Path) -> None:
        [query] = queries
        session.query(f"INSERT INTO FUNCTION file({_literal(result)}, Parquet) {query}")

    return run


def _literal(path: Path) -> str:
    return "'" + str(path.resolve()).replace("'", "''") + "'"
