"""Time SQL that the kpi cube answers, through psycopg, beside DuckDB on its loaded table.

The queries have the forms that BI tools send. Each is new to the server, since its first day differs. DuckDB
runs the same text after the server has stopped, and the answers are compared.
"""

import statistics
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import psycopg

from bench.calls import checked, fresh_cube
from bench.clicks import FIRST_DAY
from bench.deployments import embedded
from bench.figures import Figure
from bench.kpi import BuiltCube, built_cube
from bench.method import Method
from bench.slice_shapes import loaded_peer, rows_difference
from bench.timing import Unfinished
from stack.cluster import Cluster
from stack.process import HOST, free_port

FORMS = {
    "users by month": "SELECT date_trunc('month', ts), count(DISTINCT user_id) FROM clicks "
    "WHERE {since} GROUP BY date_trunc('month', ts)",
    "shifted weeks": "SELECT date_trunc('week', ts + INTERVAL '1 day') - INTERVAL '1 day', "
    "count(DISTINCT user_id) FROM clicks WHERE {since} GROUP BY 1",
    "top series": "SELECT country, CAST(ts AS DATE), sum(revenue) FROM clicks JOIN (SELECT country AS chosen "
    "FROM clicks WHERE {since} GROUP BY country ORDER BY sum(revenue) DESC NULLS LAST LIMIT 3) top "
    "ON country = chosen WHERE {since} GROUP BY 1, 2",
    "years without a value": "SELECT trunc(extract(year FROM ts))::int, sum(revenue) FROM clicks WHERE "
    "{since} AND CASE WHEN device::text IN ('none') THEN false ELSE true END GROUP BY 1 HAVING count(1) > 0",
    "NULL as a value": "SELECT * FROM (SELECT country, count(DISTINCT user_id) + max(CASE WHEN user_id IS "
    "NULL THEN 1 ELSE 0 END) n FROM (SELECT country, user_id FROM clicks WHERE {since}) x "
    "GROUP BY country) y WHERE NOT n IS NULL LIMIT 1000001",
    "buckets of seconds": "SELECT (floor(extract(epoch FROM ts) / 86400) * 86400)::bigint, "
    "percentile_cont(0.95) WITHIN GROUP (ORDER BY latency_ms) FROM clicks WHERE {since} GROUP BY 1",
}
"""In each, every column but the last is a key."""
CUBES = 50

_UNHELD = "SELECT device, max(latency_ms) FROM clicks WHERE {since} GROUP BY device"
_QUERIES_A_REPEAT = 3
_PAIRS_A_REPEAT = 7


def against_duckdb(method: Method) -> list[Figure]:
    port, count = free_port(), _QUERIES_A_REPEAT * method.repeats

    def with_endpoint(settings: Mapping[str, str], home: Path) -> AbstractContextManager[Cluster]:
        return embedded({**settings, "CUBEMILL_PG_PORT": str(port)}, home)

    with (
        built_cube(method, with_endpoint) as cube,
        psycopg.connect(host=HOST, port=port, user="bench", autocommit=True) as connection,
    ):
        cube.service.wait_until_idle()
        for name, form in FORMS.items():
            plan = " ".join(line for (line,) in _timed(connection, f"EXPLAIN {_nth(form, count)}")[0])
            if 'answer from "kpi"' not in plan:
                raise Unfinished(f"the cube does not answer {name}: {plan}")
        ours = {
            name: [_timed(connection, _nth(form, number)) for number in range(count)]
            for name, form in FORMS.items()
        }
        cost = _cost_of_trying(cube, connection, method)
    figures, ratios = [], []
    with loaded_peer(method) as peer:
        for name, form in FORMS.items():
            theirs = [peer.run(_nth(form, number)) for number in range(0, count, _QUERIES_A_REPEAT)]
            rows = [[*(key and str(key) for key in row[:-1]), row[-1]] for row in ours[name][0][0]]
            expected = [[*(key and str(key) for key in row[:-1]), row[-1]] for row in theirs[0][0]]
            if found := rows_difference(len(rows[0]) - 1, rows, expected):
                raise Unfinished(f"{name} differs from DuckDB's: {found}")
            own, peers = (statistics.median(taken for _, taken in each) for each in (ours[name], theirs))
            ratios.append(peers / own)
            figures.append(Figure(f"Routing, {name}", 1000 * own, "ms"))
            figures.append(Figure(f"Routing, {name}, DuckDB", 1000 * peers, "ms"))
    mean = statistics.geometric_mean(ratios)
    return [*figures, Figure("Routing, DuckDB's time over ours", mean, "×", at_least=8, goal=30), cost]


def _cost_of_trying(cube: BuiltCube, connection: psycopg.Connection[Any], method: Method) -> Figure:
    """Each cube reads all of the query's columns, so none is ruled out at a glance. The sides take turns."""
    client = cube.service.client
    for number in range(CUBES - 1):
        sql = (
            f"SELECT device, min(latency_ms) AS least FROM clicks WHERE ts < DATE '{FIRST_DAY + 1}' "
            f"AND latency_ms > {number} GROUP BY device"
        )
        checked(client.put(f"/v1/cubes/other{number}", json={"sql": sql}))
        fresh_cube(client, f"other{number}", method.time_limit)
    cube.service.wait_until_idle()
    seconds: dict[str, list[float]] = {"on": [], "off": []}
    for number in range(_PAIRS_A_REPEAT * method.repeats):
        for side in ("on", "off") if number % 2 else ("off", "on"):
            connection.execute(f"SET cubemill.route = {side}".encode())
            seconds[side].append(_timed(connection, f"{_nth(_UNHELD, number)} HAVING '{side}' <> ''")[1])
    added = statistics.median(seconds["on"]) / statistics.median(seconds["off"]) - 1
    return Figure(f"Routing, the time that trying {CUBES} cubes adds", 100 * added, "%", at_most=10)


def _nth(form: str, number: int) -> str:
    return form.format(since=f"ts >= TIMESTAMP '{FIRST_DAY + 1 + number} 00:00:00'")


def _timed(connection: psycopg.Connection[Any], sql: str) -> tuple[list[Any], float]:
    start = time.perf_counter()
    rows = connection.execute(sql.encode()).fetchall()
    return rows, time.perf_counter() - start
