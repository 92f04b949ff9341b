"""Time the first page of the rows behind cells of the kpi cube, and check each against DuckDB's."""

import random
import statistics
import time
from collections import defaultdict
from collections.abc import Mapping

from bench.calls import checked, slice_cube
from bench.figures import Figure
from bench.kpi import built_cube
from bench.method import Method
from bench.peers import capped_duckdb
from bench.timing import MemoryWatch, Unfinished

PAGE_ROWS = 100
_CELLS_A_REPEAT = 3
# What each kind of cell fixes, and the column that its rows are sorted by, from the greatest.
_SHAPES = {
    "a day and a country": (("day", "country"), None),
    "a country": (("country",), None),
    "a day and a country, by latency": (("day", "country"), "latency_ms"),
    "a country, by latency": (("country",), "latency_ms"),
}
_AS_SQL = {"day": "ts::DATE", "country": "country"}


def kpi_rows(method: Method) -> list[Figure]:
    chance, times, pages = random.Random(method.dataset.seed), defaultdict(list), []
    with built_cube(method) as cube:
        client = cube.service.client
        cells = slice_cube(client, "kpi", {"by": list(_AS_SQL), "measures": ["events"]})["rows"]
        cells = [dict(zip(_AS_SQL, cell, strict=False)) for cell in cells if None not in cell]
        cube.service.cluster.api.restart()
        processes = cube.service.wait_until_idle()
        at_rest = sum(process.memory_info().rss for process in processes)
        with MemoryWatch(processes) as memory:
            for shape, (fixed, key) in _SHAPES.items():
                for cell in chance.sample(cells, _CELLS_A_REPEAT * method.repeats):
                    where = {name: cell[name] for name in fixed}
                    order = [{"name": key, "descending": True}] if key else []
                    request = {"where": where, "order": order, "limit": PAGE_ROWS}
                    start = time.perf_counter()
                    page = checked(client.post("/v1/cubes/kpi/rows", json=request)).json()
                    times[shape].append(1000 * (time.perf_counter() - start))
                    at = [column["name"] for column in page["columns"]].index("session_id")
                    pages.append((where, key, [row[at] for row in page["rows"]]))
    for where, key, sessions in pages:
        if sessions != _sessions(method, where, key):
            raise Unfinished(f"the rows behind {where} differ from DuckDB's")
    return [
        *(
            Figure(f"Rows behind {shape}, median", statistics.median(each), "ms")
            for shape, each in times.items()
        ),
        Figure("Rows behind cells, growth in memory", (memory.peak - at_rest) / 1e6, "MB"),
    ]


def _sessions(method: Method, where: Mapping[str, str], key: str | None) -> list[str]:
    tests = " AND ".join(f"{_AS_SQL[name]} = ?" for name in where)
    order = f"{key} DESC NULLS LAST, file_row_number" if key else "file_row_number"
    sql = f"SELECT session_id FROM read_parquet(?, file_row_number = true) WHERE {tests} ORDER BY {order}"
    with method.scratch() as scratch, capped_duckdb(scratch / "spill") as connection:
        values = [str(method.dataset.path("clicks")), *where.values()]
        return [session for (session,) in connection.execute(f"{sql} LIMIT {PAGE_ROWS}", values).fetchall()]
