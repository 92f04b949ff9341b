"""Streams of changes into the kpi cube: the rows a second that a server takes, and the disk that it keeps."""

import json
import statistics
import time
from collections.abc import Iterator

import pyarrow as pa

from bench import kpi
from bench.calls import checked, signed_event, slice_cube
from bench.figures import Figure
from bench.live_table import LiveTable, live_table
from bench.method import Method
from bench.refresh import BATCH_ROWS, BY_COUNTRY, EVERY_KIND
from bench.slice_shapes import Slice, random_slices
from bench.slice_traffic import LEEWAY
from bench.timing import Unfinished
from bench.traffic import repeat_together

STREAMED_ROWS = (1000, 10_000, 100_000)
SECONDS_A_REPEAT = 5
EVENTS = 600


def sustained(method: Method) -> list[Figure]:
    figures = []
    with live_table(method, "clicks", {"kpi": kpi.SQL}) as table:
        countries = sorted(row[0] for row in table.ask(BY_COUNTRY) if row[0] is not None)
        slices = random_slices(countries, method.dataset.seed, LEEWAY)
        for rows in STREAMED_ROWS:
            figures += _stream(table, max(1, round(rows * method.dataset.scale)), slices, method)
            table.check(EVERY_KIND)
    return figures


def _stream(table: LiveTable, rows: int, slices: Iterator[Slice], method: Method) -> list[Figure]:
    """The next batch goes once the cube is fresh, so no backlog can count as speed."""
    lags: list[float] = []
    slice_times: list[float] = []
    ends: list[float] = []

    def write() -> None:
        start = table.send(table.new_rows.draw(rows))
        table.wait_until_fresh()
        ends.append(time.perf_counter())
        lags.append(1000 * (ends[-1] - start))

    def read() -> None:
        start = time.perf_counter()
        slice_cube(reader, "kpi", next(slices).request)
        slice_times.append(1000 * (time.perf_counter() - start))

    with table.service.cluster.api.client(method.time_limit) as reader:
        began = time.perf_counter()
        repeat_together([write, read], SECONDS_A_REPEAT * method.repeats)
    name = f"Batches of {rows:,} rows into a sliced cube"
    return [
        Figure(f"{name}, rows a second", rows * len(lags) / (ends[-1] - began), ""),
        Figure(f"{name}, until fresh, median of {len(lags):,}", statistics.median(lags), "ms"),
        Figure(f"{name}, until fresh, slowest", max(lags), "ms"),
        Figure(f"{name}, a slice, median of {len(slice_times):,}", statistics.median(slice_times), "ms"),
    ]


def disk(method: Method) -> list[Figure]:
    """The home is measured as the stream ends, with whatever still awaits the collector.

    The rebuild has a new home, where nothing that the stream left behind can count in its favour.
    """
    events, small = max(2, round(EVENTS * method.dataset.scale)), method.scaled(0.1)
    with live_table(small, "clicks", {"kpi": kpi.SQL}) as table:
        batches = _send_events(table, events)
        table.wait_until_fresh()
        streamed = kpi.bytes_under(table.service.home)
        table.check(EVERY_KIND)
    with live_table(small, "clicks", {}) as again:
        again.send(pa.concat_tables(table.sent))
        again.build("kpi", kpi.SQL)
        again.check(EVERY_KIND)
        rebuilt = kpi.settled_bytes(again.service.home, method)
    name = f"After {events} events at one a second"
    return [
        Figure(f"{name}, the whole home", streamed / 1e6, "MB"),
        Figure(f"{name}, the batches as sent", batches / 1e6, "MB"),
        Figure(f"{name}, a new home built from the same rows", rebuilt / 1e6, "MB"),
        Figure(f"{name}, less the batches, over that", (streamed - batches) / rebuilt, "×", at_most=2),
    ]


def _send_events(table: LiveTable, events: int) -> int:
    """Through a webhook. Returns the bytes of their rows."""
    client, size = table.service.client, 0
    webhook = checked(client.post("/v1/webhooks", json={"table": table.name})).json()
    start = time.monotonic()
    for number in range(events):
        time.sleep(max(0, start + number - time.monotonic()))
        table.sent.append(table.new_rows.draw(BATCH_ROWS))
        text = json.dumps(table.sent[-1].to_pylist(), default=str)
        signed_event(client, webhook, f"event-{number}", json.loads(text))()
        size += len(text)
    if (seconds := time.monotonic() - start) > 1.1 * events + 1:
        raise Unfinished(f"the server fell behind: {events} events took {seconds:.0f} s")
    return size
