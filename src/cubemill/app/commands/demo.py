"""`cubemill demo`: a server with the flights out of New York in 2013. December is left for a webhook."""

import csv
import json
import shlex
import sys
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from shutil import which

from cubemill.app.commands import terminal
from cubemill.app.commands.demo_cube import CUBE, SPEC, VIEWS
from cubemill.app.commands.serve import serve
from cubemill.app.settings import Settings
from cubemill.app.views.cubes import slice_view
from cubemill.catalog import saved_views, tables, webhooks
from cubemill.catalog.errors import NotFound
from cubemill.engine.slices import SliceRequest
from cubemill.service.cubes import refresh
from cubemill.service.cubes.saved_views import save
from cubemill.service.cubes.slicing import Slicer
from cubemill.service.service import Service
from cubemill.service.tables import loading
from cubemill.service.webhooks.signatures import new_secret
from cubemill.workers.scheduler.requests import SpecRequest

HELD_BACK = "2013-12"
PG_PORT = 15432
"""Not Postgres's own, which the machine's Postgres may want later."""

SLICE = {"by": ["origin"], "measures": ["flights", "cancelled", "planes", "mean_delay", "median_delay"]}
SQL = "SELECT origin, count(DISTINCT tailnum) AS planes FROM flights GROUP BY origin"


def demo(settings: Settings, data: Path) -> None:
    serve(settings, partial(_prepare, data, settings), PG_PORT)


def _prepare(data: Path, settings: Settings, service: Service, address: str, pg_port: int | None) -> None:
    print("Loading the flights out of New York from January to November 2013, a batch a month.", flush=True)
    kept = settings.home / "demo"
    kept.mkdir(exist_ok=True)
    rows, webhook = kept / f"{HELD_BACK}.jsonl", kept / "webhook.json"
    with tempfile.TemporaryDirectory() as folder:
        for table, batch, path in _batches(data, Path(folder)):
            if batch == HELD_BACK:
                _write_json_lines(path, rows)
            elif not _is_loaded(service, table, batch):
                loading.put_batch(service.runtime, table, batch, path)
    _write_webhook(service, address, webhook)
    job_id = refresh.define(service.runtime, CUBE, SpecRequest.model_validate(SPEC), service.binder)
    job = terminal.follow(service, job_id, "Building the cube")
    _save_views(service)
    print(f"The cube {CUBE!r} has {job.rows:,} cells. Here it is by origin:")
    answer = slice_view(*Slicer(service).submit(CUBE, SliceRequest.model_validate(SLICE)).result())
    terminal.print_rows(answer.columns, answer.rows)
    key = ' -H "Authorization: Bearer $CUBEMILL_API_KEY"' if settings.api_key else ""
    request = json.dumps({"by": ["airline"], "where": {"origin": ["JFK"]}, "measures": ["flights", "planes"]})
    print(f"Cubemill is at {address}, and its API is described at {address}/docs. Ctrl-C stops it. Try:\n")
    print(f"  curl {address}/v1/cubes/{CUBE}/slice{key} --json '{request}'")
    print(f"  curl '{address}/v1/views/{next(iter(VIEWS))}/result?format=csv'{key}\n")
    if pg_port:
        print("Any tool that speaks Postgres can query it too:\n")
        print(f"  psql -h {settings.host} -p {pg_port} -c '{SQL}'\n")
    else:
        print(
            f"The Postgres endpoint is off, because port {PG_PORT} is taken. Give another with --pg-port.\n"
        )
    if _is_loaded(service, "flights", HELD_BACK):
        print("December has been sent already. This sends it again, in place of itself:\n")
    else:
        print("December is held back. Send it through a webhook, and the cube catches up by itself:\n")
    print(f"  {_command('send', webhook, rows)}\n", flush=True)


def _save_views(service: Service) -> None:
    """One that the user has changed stays as it is."""
    with service.runtime.catalog.read() as session:
        missing = {name: view for name, view in VIEWS.items() if not saved_views.find(session, name)}
    for name, view in missing.items():
        save(service, name, CUBE, SliceRequest.model_validate(view["slice"]), view["display"])


def _write_json_lines(source: Path, target: Path) -> None:
    def value(text: str) -> str | int | None:
        return None if text == "NA" else int(text) if text.removeprefix("-").isdecimal() else text

    with source.open(newline="") as file:
        rows = [{name: value(text) for name, text in row.items()} for row in csv.DictReader(file)]
    target.write_text("".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))


def _write_webhook(service: Service, address: str, path: Path) -> None:
    """A later start keeps the webhook, though its port may be another."""
    with service.runtime.catalog.write(durable=True) as session:
        row = None
        with suppress(FileNotFoundError, ValueError, KeyError, NotFound):
            row = webhooks.get(session, json.loads(path.read_text())["id"])
        row = row or webhooks.create(session, "flights", new_secret())
    path.touch(mode=0o600)
    url = f"{address}/v1/webhooks/{row.id}/events"
    path.write_text(json.dumps({"id": row.id, "url": url, "secret": row.secret}) + "\n")


def _command(name: str, *paths: Path) -> str:
    """As it can be typed in this directory, whether or not the program is on the PATH."""

    def short(path: Path) -> str:
        return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)

    program = Path(sys.argv[0]).absolute()
    shown = "cubemill" if which("cubemill") == str(program) else short(program)
    return shlex.join([shown, name, *map(short, paths)])


def _batches(data: Path, folder: Path) -> Iterator[tuple[str, str, Path]]:
    for table in ("airlines", "airports", "planes"):
        yield table, "all", data / f"{table}.csv"
    with zipfile.ZipFile(data / "flights.csv.zip") as archive:
        header, *lines = archive.read("flights.csv").splitlines(keepends=True)
    by_month = defaultdict(list)
    for line in lines:
        year, month, _ = line.split(b",", 2)
        by_month[int(year), int(month)].append(line)
    for (year_number, month_number), rows in sorted(by_month.items()):
        path = folder / f"{year_number}-{month_number:02}.csv"
        path.write_bytes(b"".join([header, *rows]))
        yield "flights", path.stem, path


def _is_loaded(service: Service, table_name: str, batch: str) -> bool:
    with service.runtime.catalog.read() as session:
        table = tables.find(session, table_name)
        return table is not None and any(row.name == batch for row in tables.batches(session, table))
