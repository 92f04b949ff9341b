"""How soon a small webhook shows in slices of the flights cube."""

import json
import statistics
import time
from collections import Counter
from pathlib import Path
from typing import Any

import httpx

from bench.compare import Method
from bench.measures import Measure
from bench.ours import checked, settle
from bench.timing import Unfinished
from cubemill.workers.webhooks.signatures import signed_headers
from stack.cluster import Cluster
from stack.service import Api

EVENTS = 40
ROWS = 100
FEWER_DIMENSIONS = ("origin", "airline", "date")


def flights_webhook(method: Method) -> list[Measure]:
    """A refresh writes every cell, so the demo's cube is timed beside a smaller one of the same rows."""
    return [*_time_events(method, narrowed=False), *_time_events(method, narrowed=True)]


def _time_events(method: Method, *, narrowed: bool) -> list[Measure]:
    """Each event has the next rows of December. The clock stops at the first slice that counts them."""
    with (
        method.scratch() as home,
        Api({"CUBEMILL_HOME": str(home)}, ("demo",)) as api,
        api.client() as client,
    ):
        webhook = json.loads(Path(home, "demo/webhook.json").read_text())
        december = list(map(json.loads, Path(home, "demo/2013-12.jsonl").read_text().splitlines()))
        cube = checked(client.get("/v1/cubes/flights")).json()
        if narrowed:
            checked(client.put("/v1/cubes/flights", json=_narrowed(cube["request"])))
            cube = checked(client.get("/v1/cubes/flights", params={"wait": method.time_limit})).json()
        settle(Cluster(api, (api,)))
        expected, acknowledged, shown = _flights_by_origin(client), [], []
        for number in range(EVENTS):
            rows = december[number * ROWS : (number + 1) * ROWS]
            expected.update(row["origin"] for row in rows)
            body = json.dumps({"batch": f"event-{number}", "rows": rows}).encode()
            start = time.perf_counter()
            headers = signed_headers([webhook["secret"]], f"msg_{number}", body)
            checked(client.post(webhook["url"], content=body, headers=headers))
            acknowledged.append(1000 * (time.perf_counter() - start))
            checked(client.get("/v1/cubes/flights", params={"wait": method.time_limit}))
            found = _flights_by_origin(client)
            shown.append(1000 * (time.perf_counter() - start))
            if found != expected:
                raise Unfinished(f"after event {number} the cube counts {dict(found)}, not {dict(expected)}")
    name = f"Webhook of {ROWS} rows to a flights cube of {cube['rows']:,} cells"
    return [
        Measure(f"{name}, until its reply, median", statistics.median(acknowledged), "ms"),
        Measure(f"{name}, until a slice shows it, first", shown[0], "ms"),
        Measure(f"{name}, until a slice shows it, median", statistics.median(shown), "ms", at_most=500),
        Measure(f"{name}, until a slice shows it, slowest of {EVENTS}", max(shown), "ms"),
    ]


def _narrowed(spec: dict[str, Any]) -> dict[str, Any]:
    named = {each["name"] if isinstance(each, dict) else each: each for each in spec["dimensions"]}
    return spec | {"dimensions": [named[name] for name in FEWER_DIMENSIONS]}


def _flights_by_origin(client: httpx.Client) -> Counter[str]:
    request = {"by": ["origin"], "measures": ["flights"]}
    return Counter(dict(checked(client.post("/v1/cubes/flights/slice", json=request)).json()["rows"]))
