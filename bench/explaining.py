"""Whether `explain` names the right segments, and how long it takes."""

import itertools
import json
import math
import statistics
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import httpx
import pyarrow.parquet as pq

from bench.calls import checked, load, succeeded, waiting
from bench.deployments import deploy
from bench.figures import Figure
from bench.method import Method
from bench.peers import capped_duckdb
from bench.planted_causes import planted, question, spec
from bench.timing import Unfinished

TRIAL_ROWS = 200_000
TRIAL_SIZES = (5, 8, 3, 12, 4, 6, 2, 7)
TIMED_ROWS = 1_000_000
TIMED_SIZES = (*TRIAL_SIZES, 3, 10, 2, 20, 5, 4)


def planted_causes(method: Method) -> list[Figure]:
    """For each kind of measure, tables with none to four causes."""
    counts: Counter[str] = Counter()
    trials = itertools.product(range(method.repeats), ("orders", "revenue", "return_rate"), range(5))
    with method.scratch() as root, deploy(method, [root]) as service:
        for number, (_, measure, count) in enumerate(trials):
            seed = 1000 * method.dataset.seed + number
            rows, causes = planted(seed, TRIAL_ROWS, TRIAL_SIZES, measure, count)
            pq.write_table(rows, path := root / f"trial{number}.parquet")
            _build(service.client, path, spec(path.stem, len(TRIAL_SIZES)), method)
            named = _named(service.client, path.stem, question(measure))
            counts += _tally(named, causes) + Counter(false_alarms=bool(named and not causes))
    return [
        Figure(f"{counts['causes']} planted causes: F1", _f1(counts), "%", at_least=90, goal=100),
        Figure("Tables with no cause in which one is named", counts["false_alarms"], "", at_most=0),
    ]


def real_incidents(method: Method) -> list[Figure]:
    """The folder has `incidents.parquet` and `causes.json`, as the manual's page on performance describes."""
    if not method.incidents:
        raise Unfinished("it needs --incidents")
    incidents, counts = json.loads((method.incidents / "causes.json").read_text()), Counter[str]()
    dimensions = sorted({name for each in incidents.values() for name in each["dimensions"]})
    described = {
        "from": "incidents",
        "dimensions": ["incident", "minute", *dimensions],
        "measures": {"rate": "sum(value) / sum(cnt)"},
        "grouping_sets": [["incident"]],
    }
    with deploy(method, [method.incidents.resolve()]) as service:
        _build(service.client, method.incidents / "incidents.parquet", described, method)
        for incident, known in incidents.items():
            sides = {"before": {"minute": {"lt": 0}}, "after": {"minute": 0}}
            request = {"measure": "rate", "where": {"incident": int(incident)}, "top": 1, **sides}
            counts += _tally(_named(service.client, "incidents", request), known["causes"])
    return [Figure(f"{len(incidents)} real incidents: F1", _f1(counts), "%", at_least=65, goal=85)]


def against_duckdb(method: Method) -> list[Figure]:
    """DuckDB sums both periods in every segment of up to three dimensions, on a table that it has loaded."""
    count = round(TIMED_ROWS * method.dataset.scale)
    rows, _ = planted(method.dataset.seed, count, TIMED_SIZES, "revenue", 4)
    names = [f"d{at}" for at in range(len(TIMED_SIZES))]
    sets = [f"({', '.join(each)})" for size in range(4) for each in itertools.combinations(names, size)]
    sums = ", ".join(f"sum(amount) FILTER (period = '{side}') AS {side}" for side in ("before", "after"))
    sql = f"SELECT {', '.join(names)}, {sums} FROM sales GROUP BY GROUPING SETS ({', '.join(sets)})"
    ours, theirs = [], []
    with method.scratch() as root:
        pq.write_table(rows, path := root / "sales.parquet")
        with deploy(method, [root]) as service:
            _build(service.client, path, spec("sales", len(names)), method)
            service.wait_until_idle()
            for repeat in range(method.repeats):
                # Another `top` makes it another question, which no cache holds.
                start, request = time.perf_counter(), question("revenue") | {"top": 10 + repeat}
                found = checked(service.client.post("/v1/cubes/sales/explain", json=request)).json()
                ours.append(time.perf_counter() - start)
        with capped_duckdb(root / "spill") as connection:
            connection.read_parquet(str(path)).create("sales")
            for _ in range(method.repeats):
                start = time.perf_counter()
                cells = connection.execute(sql).fetchall()
                theirs.append(time.perf_counter() - start)
    expected = {cell[:-2]: cell[-2:] for cell in cells}
    for each in found["segments"]:
        figures = expected[tuple(map(each["where"].get, names))]
        if not all(map(math.isclose, figures, (each["before"], each["after"]))):
            raise Unfinished(f"{each} differs from DuckDB's {figures}")
    name, own, peer = (
        f"explain, {count:,} rows and {len(names)} dimensions",
        *map(statistics.median, (ours, theirs)),
    )
    return [
        Figure(name, own, "s"),
        Figure(f"{name}: DuckDB's GROUPING SETS, over that", peer / own, "×", at_least=1, goal=10),
    ]


def _build(client: httpx.Client, path: Path, described: Mapping[str, object], method: Method) -> None:
    load(client, {path.stem: path})
    reply = client.put(f"/v1/cubes/{path.stem}", params=waiting(method.time_limit), json=described)
    succeeded(reply, method.time_limit)


def _named(client: httpx.Client, cube: str, request: Mapping[str, object]) -> list[Any]:
    found = checked(client.post(f"/v1/cubes/{cube}/explain", json=request)).json()
    return [each["where"] for each in found["segments"]]


def _tally(named: Sequence[object], causes: Sequence[object]) -> Counter[str]:
    return Counter(hits=sum(each in causes for each in named), named=len(named), causes=len(causes))


def _f1(counts: Counter[str]) -> float:
    return 200 * counts["hits"] / (counts["named"] + counts["causes"])
