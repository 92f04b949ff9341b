"""Time a rolling distinct count and returning users over HTTP, beside DuckDB on its loaded table.

DuckDB runs SQL written by hand for each question, after the server has stopped, and the answers are compared.
"""

import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from bench.calls import checked, fresh_cube, load, slice_cube
from bench.clicks import DAYS, FIRST_DAY
from bench.deployments import deploy, embedded
from bench.figures import Figure
from bench.method import Method
from bench.slice_shapes import LoadedPeer, Rows, loaded_peer, rows_difference
from bench.timing import Unfinished
from bench.workloads import QUERIES

SPEC = {
    "from": "clicks",
    "time": {"column": "ts"},
    "dimensions": ["country", "device", "channel"],
    "measures": {
        "users": "count(DISTINCT user_id)",
        "active": {"of": "users", "rolling": "28 days"},
        "loyal": {"of": "users", "returning": "1 month"},
    },
}
_LAST_DAY = date.fromisoformat(str(FIRST_DAY + DAYS - 1))
_LAST_MONTH = str(_LAST_DAY.replace(day=1))
_SLICES_A_REPEAT = 5


@dataclass(frozen=True)
class Question:
    name: str
    by: Sequence[str]
    measure: str
    where: Mapping[str, object]
    floor: int

    @property
    def sql(self) -> str:
        return (QUERIES / "by-hand" / f"{self.name}.sql").read_text().format(last_month=_LAST_MONTH)

    def request(self, number: int) -> dict[str, object]:
        """No filter reads `as_of`, but it makes each request differ, so that no cache of answers has it."""
        as_of = str(_LAST_DAY + timedelta(number))
        return {"by": self.by, "measures": [self.measure], "where": self.where, "as_of": as_of}


QUESTIONS = (
    Question("rolling", ["day"], "active", {}, floor=20),
    Question("returning", ["month", "channel"], "loyal", {"month": {"lt": _LAST_MONTH}}, floor=10),
)


def against_duckdb(method: Method) -> list[Figure]:
    tables, answers = method.tables(["clicks"]), []
    with deploy(method, tables.values(), embedded) as service:
        load(service.client, tables)
        start = time.perf_counter()
        checked(service.client.put("/v1/cubes/users", json=SPEC))
        fresh_cube(service.client, "users", method.time_limit)
        figures = [Figure("Time measures, build", time.perf_counter() - start, "s")]
        service.wait_until_idle()
        for question in QUESTIONS:
            seconds = []
            for number in range(_SLICES_A_REPEAT * method.repeats):
                start = time.perf_counter()
                reply = slice_cube(service.client, "users", question.request(number))
                seconds.append(time.perf_counter() - start)
            answers.append((question, reply["rows"], seconds))
    with loaded_peer(method) as peer:
        return figures + [figure for each in answers for figure in compared(peer, *each, method.repeats)]


def compared(
    peer: LoadedPeer, question: Question, rows: Rows, seconds: Sequence[float], repeats: int
) -> list[Figure]:
    runs = [peer.run(question.sql) for _ in range(repeats)]
    # The SQL has no row for a NULL day, or for a month to which nobody returned.
    counted, expected = ([row for row in each if row[-1]] for each in (rows, runs[0][0]))
    if found := rows_difference(len(question.by), counted, expected):
        raise Unfinished(f"{question.name} differs from DuckDB's: {found}")
    ours, theirs = statistics.median(seconds), statistics.median(taken for _, taken in runs)
    name = f"Time measures, {question.name}"
    return [
        Figure(f"{name}, median", 1000 * ours, "ms"),
        Figure(f"{name}, first", 1000 * seconds[0], "ms"),
        Figure(f"{name}, DuckDB's median", 1000 * theirs, "ms"),
        Figure(f"{name}, DuckDB's time over ours", theirs / ours, "×", at_least=question.floor),
    ]
