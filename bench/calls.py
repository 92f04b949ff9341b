"""Calls to Cubemill's API. Any that does not succeed leaves its timing unfinished."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import httpx

from bench.timing import Unfinished
from cubemill.service.webhooks.signatures import signed_headers

_LONGEST_WAIT = 86_400


class Refused(Unfinished):
    """Cubemill would not plan the request."""


def checked(reply: httpx.Response) -> httpx.Response:
    if not reply.is_success:
        raise Unfinished(f"{reply.status_code}: {reply.read().decode()[:300]}")
    return reply


def waiting(time_limit: float) -> dict[str, float]:
    """The parameter that has a reply held until the work is done, or the time is up."""
    return {"wait": min(time_limit, _LONGEST_WAIT)}


def load(client: httpx.Client, tables: Mapping[str, Path], batch: str = "all") -> None:
    for name, path in tables.items():
        checked(client.put(f"/v1/tables/{name}/batches/{batch}", params={"source": str(path.resolve())}))


def run_job(client: httpx.Client, request: Mapping[str, object], time_limit: float) -> Any:
    reply = client.post("/v1/jobs", params=waiting(time_limit), json=request)
    if reply.status_code == httpx.codes.UNPROCESSABLE_ENTITY:
        raise Refused(f"refused: {reply.json()['detail']}")
    return succeeded(reply, time_limit)


def succeeded(reply: httpx.Response, waited: float) -> Any:
    """The job in a reply that was held for it."""
    job = checked(reply).json()
    if job["state"] in ("queued", "running"):
        raise Unfinished(f"over {waited:g} s")
    if job["state"] != "succeeded":
        raise Unfinished(f"{job['state']}: {job['error']}")
    return job


def fresh_cube(client: httpx.Client, name: str, time_limit: float) -> Any:
    cube = checked(client.get(f"/v1/cubes/{name}", params=waiting(time_limit))).json()
    if not cube["fresh"]:
        raise Unfinished(f"the cube is stale: {cube['error'] or f'over {time_limit:g} s'}")
    return cube


def slice_cube(client: httpx.Client, name: str, request: Mapping[str, object]) -> Any:
    return checked(client.post(f"/v1/cubes/{name}/slice", json=request)).json()


def download(client: httpx.Client, address: str, path: Path) -> Path:
    """Save the result of the job or the cube at `address` as Parquet."""
    with client.stream("GET", f"{address}/result?format=parquet") as reply, path.open("wb") as file:
        file.writelines(checked(reply).iter_bytes())
    return path


def signed_event(
    client: httpx.Client, webhook: Mapping[str, str], batch: str, rows: Sequence[object]
) -> Callable[[], object]:
    """A function that sends the rows to a webhook, so that writing and signing them is not timed."""
    body = json.dumps({"batch": batch, "rows": rows}).encode()
    headers = signed_headers([webhook["secret"]], batch, body)
    return lambda: checked(client.post(webhook["url"], content=body, headers=headers))
