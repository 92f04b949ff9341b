"""What a sync that finds one new file among many costs, against the steps that it cannot do without."""

import os
import statistics
from collections.abc import Callable
from pathlib import Path

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.calls import checked, fresh_cube, load, slice_cube, succeeded, waiting
from bench.deployments import deploy
from bench.figures import Figure
from bench.live_table import CHANGES_A_REPEAT, Question
from bench.method import Method
from bench.peers import capped_duckdb
from bench.timing import seconds_of

FILES = 10_000
FOLDERS = 100
ROWS_A_FILE = 100

_MEASURES = {"orders": "count(*)", "revenue": "sum(amount)"}
_DIMENSIONS = ("store", "product")


def one_new_file(method: Method) -> list[Figure]:
    """Some new files are synced, one at a time. The table then stops following, and as many are loaded."""
    count, random = (
        max(FOLDERS, round(FILES * method.dataset.scale)),
        np.random.default_rng(method.dataset.seed),
    )
    with method.scratch() as root:
        source = root / "orders"
        for number in range(count):
            _write(source, number, random)
        with deploy(method, [source]) as service:
            client = service.client
            first = seconds_of(lambda: _follow(client, "synced", source, method))
            service.wait_until_idle()
            listings, loads, syncs = [], [], []
            changes = CHANGES_A_REPEAT * method.repeats
            for number in range(count, count + changes):
                _write(source, number, random)
                listings.append(seconds_of(lambda: _list(source)))
                syncs.append(_until_fresh(client, "synced", method, _sync, client, "synced"))
            checked(client.patch("/v1/tables/synced", json={"follow": None}))
            for number in range(count + changes, count + 2 * changes):
                path = _write(source, number, random)
                loads.append(
                    _until_fresh(client, "synced", method, load, client, {"synced": path}, path.name)
                )
            question = Question("synced", ("store",), _MEASURES)
            answer = slice_cube(client, "synced", question.request)["rows"]
        with capped_duckdb(root / "spill") as connection:
            connection.read_parquet(f"{source}/*/*.parquet").create_view("synced")
            question.check(answer, connection.execute(question.sql("synced")).fetchall())
    listing, loaded, synced = (1000 * statistics.median(times) for times in (listings, loads, syncs))
    name = f"One new file among {count:,}"
    return [
        Figure(f"First sync of {count:,} files, and its cube's build", first, "s"),
        Figure(f"{name}: a listing with sizes and times", listing, "ms"),
        Figure(f"{name}: its load and refresh", loaded, "ms"),
        Figure(f"{name}: its sync and refresh", synced, "ms"),
        Figure(f"{name}: the sync, over the other two", synced / (listing + loaded), "×", at_most=2),
    ]


def _write(source: Path, number: int, random: np.random.Generator) -> Path:
    path = source / f"day={number % FOLDERS}" / f"part-{number}.parquet"
    path.parent.mkdir(parents=True, exist_ok=True)
    values = {name: random.integers(50, size=ROWS_A_FILE) for name in (*_DIMENSIONS, "amount")}
    pq.write_table(pa.table(values), path)
    return path


def _follow(client: httpx.Client, name: str, source: Path, method: Method) -> None:
    checked(client.put(f"/v1/tables/{name}", json={"follow": {"source": str(source), "every": "1d"}}))
    _sync(client, name)
    spec = {"from": name, "dimensions": ["day", *_DIMENSIONS], "measures": _MEASURES}
    succeeded(
        client.put(f"/v1/cubes/{name}", params=waiting(method.time_limit), json=spec), method.time_limit
    )


def _sync(client: httpx.Client, name: str) -> None:
    checked(client.post(f"/v1/tables/{name}/sync"))


def _list(source: Path) -> list[os.stat_result]:
    return [file.stat() for folder in os.scandir(source) for file in os.scandir(folder)]


def _until_fresh(
    client: httpx.Client, cube: str, method: Method, change: Callable[..., object], *arguments: object
) -> float:
    return seconds_of(lambda: (change(*arguments), fresh_cube(client, cube, method.time_limit)))
