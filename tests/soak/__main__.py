"""Change tables at random while things are killed and damaged, and compare every answer with a model.

Exits with 1 if a cell was wrong, a batch was lost, or a request did not succeed within five minutes.
"""

import argparse
import itertools
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from random import Random
from types import SimpleNamespace

import httpx
import psycopg

from stack.process import interrupt_on_signals
from stack.servers import Postgres, Redis, SeaweedFS
from tests.soak.tables import MEASURES, Followed, Keyed, Plain
from tests.support.client import WAIT
from tests.support.deployment import Deployment

PATIENCE_SECONDS = 300


def eventually(attempt):
    deadline, reported = time.monotonic() + PATIENCE_SECONDS, None
    while True:
        try:
            return attempt()
        except (httpx.TransportError, psycopg.Error, AssertionError) as error:
            if time.monotonic() > deadline:
                raise
            if (cause := str(error)[:200]) != reported:
                print(f"Trying again: {(reported := cause)}", flush=True)
            time.sleep(0.5)


def send(api, method, path, arguments):
    def attempt():
        reply = api.request(method, path, **arguments)
        # The first try may have deleted it.
        if method == "DELETE" and reply.status_code == 404:
            return None
        assert reply.is_success, f"{method} {path}: {reply.text}"
        assert not reply.content or reply.json().get("state", "succeeded") == "succeeded", reply.text
        return reply.json() if reply.content else None

    return eventually(attempt)


def flip_a_bit(deployment, random):
    """In a file of a cube, a layout, a shuffle or a result, each of which can be made again."""
    files = [each for each in (deployment.folder / "home/store").glob("jobs/**/*") if each.is_file()]
    with (
        suppress(FileNotFoundError, IndexError, ValueError),
        random.choice(sorted(files)).open("r+b") as file,
    ):
        content = file.read()
        file.seek(at := random.randrange(len(content)))
        file.write(bytes([content[at] ^ 1 << random.randrange(8)]))


def faults_of(deployment, random):
    def crash(server):
        server.kill()
        server.start()

    faults = {"server killed": lambda: crash(deployment.server)}
    if backing := deployment.backing:
        faults["worker killed"] = lambda: crash(random.choice(deployment.workers))
        faults["Redis killed"] = lambda: crash(backing.redis)
        faults["Postgres restarted"] = backing.postgres.restart
    else:
        faults["bit flipped"] = lambda: flip_a_bit(deployment, random)
    return faults


def answers(deployment, table):
    """The same question as a slice, through the Postgres endpoint, and as a job over the rows."""
    api, cube = deployment.api, f"/v1/cubes/{table.name}"
    sql = (
        f"SELECT region, {', '.join(MEASURES.values())} FROM {table.name} WHERE amount >= 10 GROUP BY region"
    )
    request = {"by": ["region"], "where": {"amount": {"gte": 10}}}

    def by_endpoint():
        with psycopg.connect(deployment.pg_url(), autocommit=True) as connection:
            return connection.execute(sql).fetchall()

    # This comes first, while the cube may be stale and must not answer.
    yield eventually(by_endpoint)
    yield send(api, "POST", f"{cube}/slice", {"json": request, "params": {"fresh": True, **WAIT}})["rows"]
    yield send(api, "POST", "/v1/query", {"json": {"sql": sql, "options": {"route": False}}})["rows"]


def check(deployment, table):
    counts, expected = Counter(), table.cells()
    for rows in answers(deployment, table):
        found = {region: tuple(map(float, figures)) for region, *figures in rows}
        wrong = [region for region in found | expected if found.get(region) != expected.get(region)]
        counts += {"cells checked": len(expected), "wrong cells": len(wrong)}
        for region in wrong:
            print(f"WRONG {table.name} {region}: {found.get(region)}, not {expected.get(region)}")
    if isinstance(table, Plain):
        listed = send(deployment.api, "GET", table.path, {})["batches"]
        counts["lost batches"] += len(table.batch_names() - {each["name"] for each in listed})
    return counts


def soak(deployment, random, seconds):
    api, counts = deployment.api, Counter({"wrong cells": 0, "lost batches": 0})
    tables = [kind(random, deployment.imports) for kind in (Plain, Keyed, Followed)]
    for table in tables:
        send(api, "PUT", table.path, {"json": table.settings()})
        send(api, *table.change())
        spec = {"from": table.name, "dimensions": ["region", "amount"], "measures": MEASURES}
        send(api, "PUT", f"/v1/cubes/{table.name}", {"json": spec, "params": WAIT})
    faults, deadline = faults_of(deployment, random), time.monotonic() + seconds
    with ThreadPoolExecutor(1) as client:
        while time.monotonic() < deadline:
            table = random.choice(tables)
            requests = [table.change() for _ in range(random.randint(1, 3))]
            sending = client.submit(lambda each: [send(api, *request) for request in each], requests)
            counts["changes"] += len(requests)
            if random.random() < 0.6:
                time.sleep(random.expovariate(5))
                faults[fault := random.choice(list(faults))]()
                counts[fault] += 1
            sending.result()
            counts.update(check(deployment, table))
    for table in tables:
        counts.update(check(deployment, table))
    return counts


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument(
        "--seed", type=int, default=1, help="of the changes and faults, but not of their timing"
    )
    parser.add_argument("--cluster", action="store_true", help="on Postgres, Redis and S3")
    flags = parser.parse_args()
    interrupt_on_signals()
    with ExitStack() as stack:
        folder, backing = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
        if flags.cluster:
            postgres, redis, s3 = (stack.enter_context(kind()) for kind in (Postgres, Redis, SeaweedFS))
            backing = SimpleNamespace(
                postgres=postgres, redis=redis, s3=s3, redis_databases=itertools.count()
            )
        deployment = stack.enter_context(Deployment(folder, backing, pg_port=0))
        counts = soak(deployment, Random(flags.seed), flags.seconds)
    print(*(f"{name}: {count:,}" for name, count in sorted(counts.items())), sep="\n")
    return bool(counts["wrong cells"] or counts["lost batches"])


if __name__ == "__main__":
    sys.exit(main())
