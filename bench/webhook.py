"""How soon a small webhook shows in slices of the flights cube."""

import json
import statistics
import time
from collections import Counter
from typing import Any

import httpx

from bench.calls import checked, fresh_cube, signed_event, slice_cube
from bench.deployments import demo, deploy
from bench.figures import Figure
from bench.method import Method
from bench.timing import Unfinished

EVENTS = 40
ROWS = 100
FEWER_DIMENSIONS = ("origin", "airline", "date")


def flights_webhook(method: Method) -> list[Figure]:
    """A refresh writes every cell, so the demo's cube is timed beside a smaller one of the same rows."""
    return [*_time_events(method, narrowed=False), *_time_events(method, narrowed=True)]


def _time_events(method: Method, *, narrowed: bool) -> list[Figure]:
    """Each event has the next rows of December. The clock stops at the first slice that counts them."""
    with deploy(method, deployment=demo) as service:
        client, kept = service.client, service.home / "demo"
        webhook = json.loads((kept / "webhook.json").read_text())
        december = list(map(json.loads, (kept / "2013-12.jsonl").read_text().splitlines()))
        cube = fresh_cube(client, "flights", method.time_limit)
        if narrowed:
            checked(client.put("/v1/cubes/flights", json=_narrowed(cube["request"])))
            cube = fresh_cube(client, "flights", method.time_limit)
        service.wait_until_idle()
        expected, acknowledged, shown = _flights_by_origin(client), [], []
        for number in range(EVENTS):
            rows = december[number * ROWS : (number + 1) * ROWS]
            expected.update(row["origin"] for row in rows)
            send = signed_event(client, webhook, f"event-{number}", rows)
            start = time.perf_counter()
            send()
            acknowledged.append(1000 * (time.perf_counter() - start))
            fresh_cube(client, "flights", method.time_limit)
            found = _flights_by_origin(client)
            shown.append(1000 * (time.perf_counter() - start))
            if found != expected:
                raise Unfinished(f"after event {number} the cube counts {dict(found)}, not {dict(expected)}")
    name = f"Webhook of {ROWS} rows to a flights cube of {cube['rows']:,} cells"
    return [
        Figure(f"{name}, until its reply, median", statistics.median(acknowledged), "ms"),
        Figure(f"{name}, until a slice shows it, first", shown[0], "ms"),
        Figure(f"{name}, until a slice shows it, median", statistics.median(shown), "ms", at_most=500),
        Figure(f"{name}, until a slice shows it, slowest of {EVENTS}", max(shown), "ms"),
    ]


def _narrowed(spec: dict[str, Any]) -> dict[str, Any]:
    named = {each["name"] if isinstance(each, dict) else each: each for each in spec["dimensions"]}
    return spec | {"dimensions": [named[name] for name in FEWER_DIMENSIONS]}


def _flights_by_origin(client: httpx.Client) -> Counter[str]:
    request = {"by": ["origin"], "measures": ["flights"]}
    return Counter(dict(slice_cube(client, "flights", request)["rows"]))
