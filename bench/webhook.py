"""How soon a small webhook shows in slices of the demo's cube."""

import json
import random
import statistics
import time
import zipfile
from collections.abc import Mapping, Sequence

import pyarrow as pa

from bench.calls import fresh_cube, signed_event, slice_cube
from bench.deployments import demo, deploy
from bench.figures import Figure
from bench.live_table import CHANGES_A_REPEAT, SMALL_ROWS, Question
from bench.method import Method
from bench.peers import capped_duckdb
from bench.slice_shapes import Rows
from cubemill.app.commands.demo_data import find_data

_COLUMNS = ["origin", "tailnum", "dep_delay"]
_BY_ORIGIN = Question(
    "flights",
    ("origin",),
    {"flights": "count(*)", "planes": "count(DISTINCT tailnum)", "median_delay": "median(dep_delay)"},
)

Event = Sequence[Mapping[str, object]]


def flights_webhook(method: Method) -> list[Figure]:
    """Each event has random flights of December, which the demo holds back."""
    with deploy(method, deployment=demo) as service:
        client, kept = service.client, service.home / "demo"
        webhook = json.loads((kept / "webhook.json").read_text())
        december = list(map(json.loads, (kept / "2013-12.jsonl").read_text().splitlines()))
        chance = random.Random(method.dataset.seed)
        events = [chance.sample(december, SMALL_ROWS) for _ in range(CHANGES_A_REPEAT * method.repeats)]
        cube = fresh_cube(client, "flights", method.time_limit)
        service.wait_until_idle()
        acknowledged, shown, answers = [], [], []
        for number, rows in enumerate(events):
            send = signed_event(client, webhook, f"event-{number}", rows)
            start = time.perf_counter()
            send()
            acknowledged.append(1000 * (time.perf_counter() - start))
            fresh_cube(client, "flights", method.time_limit)
            answers.append(slice_cube(client, "flights", _BY_ORIGIN.request)["rows"])
            shown.append(1000 * (time.perf_counter() - start))
    _check(events, answers, method)
    name = f"Webhook of {SMALL_ROWS} rows to a flights cube of {cube['rows']:,} cells"
    return [
        Figure(f"{name}, until its reply, median", statistics.median(acknowledged), "ms"),
        Figure(f"{name}, until a slice shows it, first", shown[0], "ms"),
        Figure(f"{name}, until a slice shows it, median", statistics.median(shown), "ms", at_most=500),
        Figure(f"{name}, until a slice shows it, slowest of {len(events)}", max(shown), "ms"),
    ]


def _check(events: Sequence[Event], answers: Sequence[Rows], method: Method) -> None:
    """The cube's joins are left out here, since they neither drop nor repeat a flight."""
    with method.scratch() as scratch, capped_duckdb(scratch / "spill") as connection:
        with zipfile.ZipFile(find_data() / "flights.csv.zip") as archive:
            year = connection.read_csv(archive.extract("flights.csv", scratch), na_values="NA")
        year.filter("month < 12").project(*_COLUMNS).create("flights")
        for rows, answer in zip(events, answers, strict=True):
            connection.from_arrow(pa.Table.from_pylist(rows).select(_COLUMNS)).insert_into("flights")
            _BY_ORIGIN.check(answer, connection.execute(_BY_ORIGIN.sql("flights")).fetchall())
