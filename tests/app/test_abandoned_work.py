"""Work stops when its client has left, and clients that stall hold a bounded amount."""

import asyncio
import json
import socket
import threading
import weakref
from contextlib import contextmanager
from types import SimpleNamespace

import pyarrow as pa
import pytest
from starlette.requests import ClientDisconnect

from cubemill.app import exports, streaming
from cubemill.app.disconnects import NoteConnection
from cubemill.app.formats.files import encoded
from cubemill.engine.metadata.tables import Column
from stack.process import HOST
from tests.support.builds import BATCHES
from tests.support.client import ok
from tests.support.deployment import KEY
from tests.support.faults import eventually
from tests.support.sales import cube_sql

HTTP = {"type": "http", "asgi": {"spec_version": "2.3"}}


@contextmanager
def unread_request(api, method, path, body=None):
    content = json.dumps(body) if body else ""
    head = f"Host: {HOST}\r\nAuthorization: Bearer {KEY}\r\nContent-Type: application/json"
    with socket.create_connection((HOST, api.base_url.port)) as client:
        request = f"{method} {path} HTTP/1.1\r\n{head}\r\nContent-Length: {len(content)}\r\n\r\n{content}"
        client.sendall(request.encode())
        yield


def dropped(api, route):
    lines = api.get("/metrics").text.splitlines()
    counts = (line for line in lines if line.startswith("cubemill_request_seconds_count"))
    return sum(float(line.split()[-1]) for line in counts if f'route="{route}",status="400"' in line)


def test_a_wait_ends_when_its_client_leaves_and_the_job_goes_on(api, faults):
    table, before = api.new_table(*BATCHES), dropped(api, "get_job")
    hold = faults.add(table, "map", "hold")
    job_id = api.start(cube_sql(table), partitions=2)
    hold.wait_for_hit()
    for _ in range(3):
        with unread_request(api, "GET", f"/v1/jobs/{job_id}?wait=60"):
            assert api.job(job_id)["state"] == "running"
    eventually(lambda: dropped(api, "get_job") == before + 3)
    hold.lift()
    api.finish(job_id)


def test_the_job_of_a_slice_is_cancelled_when_its_client_leaves(api, faults):
    table = api.new_table(pa.table({"a": [1, 1, 2], "b": [1, 2, 1], "x": [1, 3, 8]}))
    # Only the rows can give this aggregate for cells that are not stored.
    name = api.new_cube(f"SELECT a, b, product(x) AS p FROM {table} GROUP BY a, b")
    holds = [faults.add(table, kind, "hold", times=9) for kind in ("tune", "map", "commit")]
    with unread_request(api, "POST", f"/v1/cubes/{name}/slice", {"by": ["a"]}):
        eventually(lambda: any(hold.hits() for hold in holds))
        job_id = ok(api.get("/v1/jobs", params={"state": "running"}))["items"][0]["id"]
    api.finish(job_id, "cancelled")
    faults.lift_all()
    assert sorted(api.slice(name, by=["a"])["rows"]) == [[1, 3], [2, 8]]


def test_a_workbook_stops_being_written_when_its_client_leaves():
    begun, taken = threading.Event(), []

    def endless():
        while len(taken) < 1_000_000:
            taken.append(True)
            begun.set()
            yield pa.record_batch({"n": [1]})

    def write():
        return next(encoded(endless(), [Column(name="n", type="BIGINT")], 1, "xlsx"))

    async def leave():
        await asyncio.to_thread(begun.wait)
        return {"type": "http.disconnect"}

    with pytest.raises(ClientDisconnect):
        asyncio.run(NoteConnection(lambda *_: exports.in_thread(write, "xlsx"))(HTTP, leave, None))
    assert len(taken) < 1_000_000


def test_the_longest_stalled_downloads_are_cut_off_and_let_go_of_their_rows(monkeypatch):
    monkeypatch.setattr(streaming, "STALL_SECONDS", 0)
    monkeypatch.setattr(streaming, "MOST_STALLED", 2)
    content = bytes(range(256)) * (streaming.PIECE_BYTES // 100)

    async def start(resume):
        chunks, stalled, sent = (each for each in (content, b"end")), asyncio.Event(), []

        async def send(message):
            sent.append(message)
            if message.get("body"):
                stalled.set()
                await resume.wait()

        download = streaming.Download(chunks, {}, "text/csv")
        task = asyncio.create_task(download(HTTP, asyncio.Event().wait, send))
        await stalled.wait()
        return SimpleNamespace(task=task, sent=sent, chunks=weakref.ref(chunks), download=download)

    async def run():
        resume = asyncio.Event()
        first, *others = [await start(resume) for _ in range(3)]
        await first.task
        assert first.sent[-1]["more_body"] and first.chunks() is None
        resume.set()
        for each in others:
            await each.task
            pieces = [message.get("body", b"") for message in each.sent]
            assert b"".join(pieces) == content + b"end" and not each.sent[-1]["more_body"]
            assert max(map(len, pieces)) == streaming.PIECE_BYTES

    asyncio.run(run())
