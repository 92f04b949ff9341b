"""Many clients slicing one cube, while webhooks change it and another cube is built over and over."""

import random
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import httpx

from bench.calls import checked, fresh_cube, load, signed_event, slice_cube, succeeded, waiting
from bench.deployments import deploy
from bench.figures import Figure
from bench.method import Method
from bench.timing import Unfinished
from bench.workloads import BY_NAME

CLIENTS = 32
SECONDS = 60
EVENTS_A_SECOND = 5
EVENT_ROWS = 200

DIMENSIONS = {"region": 5, "product": 40, "channel": 4}
CUBE = {
    "from": "orders",
    "dimensions": list(DIMENSIONS),
    "measures": {"n": "count(*)", "amount": "sum(amount)", "buyers": "count(DISTINCT buyer)"},
}
SLICES = (("region",), ("product",), ("region", "channel"), ("region", "product"))

Row = dict[str, int]
Answer = frozenset[tuple[int | None, ...]]


@dataclass
class Observed:
    batches: list[list[Row]] = field(default_factory=list)
    """In the order that they were sent, one at a time, so each version is a prefix of them."""
    answers: set[tuple[int, tuple[str, ...], Answer]] = field(default_factory=set)
    """The version, the `by` and the rows of each different answer."""
    slice_ms: list[float] = field(default_factory=list)
    event_ms: list[float] = field(default_factory=list)
    builds: int = 0


def under_load(method: Method, clients: int = CLIENTS, seconds: float = SECONDS) -> list[Figure]:
    """Any reply but a 2xx, and any answer that is not exactly one version's, leaves it unfinished."""
    workload = BY_NAME["cube8"]
    tables = method.tables(workload.tables)
    seen, chance = Observed(), random.Random(method.dataset.seed)
    with deploy(method, tables.values()) as service, ExitStack() as opened:
        client = service.client
        load(client, tables)
        webhook = checked(client.post("/v1/webhooks", json={"table": "orders"})).json()
        send = partial(_send, client, webhook, chance, seen)
        send()
        checked(client.put("/v1/cubes/orders", json=CUBE))
        fresh_cube(client, "orders", method.time_limit)
        service.wait_until_idle()
        checked(client.put("/v1/cubes/large", json={"sql": workload.sql}))
        steps = [send, partial(_build, client, method.time_limit, seen)]
        for number in range(clients):
            own = opened.enter_context(service.cluster.api.client(method.time_limit))
            steps.append(partial(_slice, own, random.Random(number), seen, [0]))
        repeat_together(steps, seconds)
        fresh_cube(client, "orders", method.time_limit)
        _ask(client, SLICES[0], seen)
    if fault := mixed_answer(seen):
        raise Unfinished(fault)
    versions = len({version for version, _, _ in seen.answers})
    name = f"{clients} clients slicing for {seconds:g} s, beside {seen.builds} builds of cube8"
    counts = f"{len(seen.slice_ms):,} slices of {versions} versions"
    return [
        Figure(f"{name}: {counts}, p50", statistics.median(seen.slice_ms), "ms"),
        Figure(f"{name}: {counts}, p99", statistics.quantiles(seen.slice_ms, n=100)[-1], "ms"),
        Figure(f"{name}: {len(seen.event_ms)} webhooks, p50", statistics.median(seen.event_ms), "ms"),
    ]


def mixed_answer(seen: Observed) -> str | None:
    """A version's count says how many batches it holds. All its answers must then be those batches' cells."""
    sizes = {version: max(row[-4] or 0 for row in rows) for version, _, rows in seen.answers}
    if [sizes[version] for version in sorted(sizes)] != sorted(sizes.values()):
        return "a later version has fewer rows than an earlier one"
    totals = _Totals()
    for version, by, rows in sorted(seen.answers, key=lambda answer: answer[0]):
        while totals.batches < min(sizes[version] // EVENT_ROWS, len(seen.batches)):
            totals.add(seen.batches[totals.batches])
        if rows != totals.answer(by):
            return f"a slice of version {version} by {', '.join(by)} is not that of {totals.batches} batches"
    # A cube that is never refreshed mixes nothing.
    if totals.batches < len(seen.batches):
        return f"the last version has {totals.batches} of {len(seen.batches)} batches"
    return None


class _Totals:
    def __init__(self) -> None:
        self.batches = 0
        self._counts: Counter[tuple[Any, ...]] = Counter()
        self._amounts: Counter[tuple[Any, ...]] = Counter()
        self._buyers: dict[tuple[Any, ...], set[int]] = {}

    def add(self, rows: list[Row]) -> None:
        self.batches += 1
        for row in rows:
            for by in SLICES:
                for cell in ((by, *(row[name] for name in by)), (by, *(None for _ in by))):
                    self._counts[cell] += 1
                    self._amounts[cell] += row["amount"]
                    self._buyers.setdefault(cell, set()).add(row["buyer"])

    def answer(self, by: tuple[str, ...]) -> Answer:
        """With the grand total, whose grouping id has a bit set for each dimension."""
        total = 2 ** len(by) - 1
        return frozenset(
            (*cell[1:], count, self._amounts[cell], len(self._buyers[cell]), total * (cell[1] is None))
            for cell, count in self._counts.items()
            if cell[0] == by
        )


def repeat_together(steps: Sequence[Callable[[], None]], seconds: float) -> None:
    """Repeat each step in a thread of its own, until the time is up or one of them fails."""
    stop = threading.Event()

    def repeat(step: Callable[[], None]) -> None:
        try:
            while not stop.is_set():
                step()
        except httpx.TransportError as error:
            raise Unfinished(f"a request got no reply: {error!r}") from error
        finally:
            stop.set()

    with ThreadPoolExecutor(len(steps)) as threads:
        running = [threads.submit(repeat, step) for step in steps]
        try:
            stop.wait(seconds)
        finally:
            stop.set()
    for outcome in running:
        outcome.result()


def _send(client: httpx.Client, webhook: dict[str, str], chance: random.Random, seen: Observed) -> None:
    ranges = DIMENSIONS | {"amount": 1000, "buyer": 20_000}
    rows = [{name: chance.randrange(size) for name, size in ranges.items()} for _ in range(EVENT_ROWS)]
    seen.batches.append(rows)
    send = signed_event(client, webhook, f"event-{len(seen.batches)}", rows)
    start = time.perf_counter()
    send()
    taken = time.perf_counter() - start
    seen.event_ms.append(1000 * taken)
    time.sleep(max(0, 1 / EVENTS_A_SECOND - taken))


def _build(client: httpx.Client, time_limit: float, seen: Observed) -> None:
    reply = client.post("/v1/cubes/large/refresh", params=waiting(time_limit), json={"full": True})
    succeeded(reply, time_limit)
    seen.builds += 1


def _slice(client: httpx.Client, chance: random.Random, seen: Observed, versions: list[int]) -> None:
    version, milliseconds = _ask(client, chance.choice(SLICES), seen)
    seen.slice_ms.append(milliseconds)
    if version < versions[-1]:
        raise Unfinished(f"a client got version {version} after version {versions[-1]}")
    versions.append(version)


def _ask(client: httpx.Client, by: tuple[str, ...], seen: Observed) -> tuple[int, float]:
    """Note a slice's answer, and return its version and its milliseconds."""
    start = time.perf_counter()
    answer = slice_cube(client, "orders", {"by": by, "totals": "grand"})
    taken = time.perf_counter() - start
    rows = (tuple(None if value is None else int(value) for value in row) for row in answer["rows"])
    seen.answers.add((answer["version"], by, frozenset(rows)))
    return answer["version"], 1000 * taken
