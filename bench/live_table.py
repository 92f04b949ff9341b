"""A table on a running server that takes timed changes, and whose cubes are checked against DuckDB."""

import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bench.calls import checked, fresh_cube, load, slice_cube
from bench.deployments import Deployed, deploy
from bench.method import Method
from bench.new_rows import NewRows
from bench.peers import capped_duckdb
from bench.slice_shapes import Rows, rows_difference
from bench.timing import Unfinished

SMALL_ROWS = 100
CHANGES_A_REPEAT = 10


@dataclass(frozen=True)
class Question:
    """A slice of a cube, with no filter."""

    cube: str
    by: tuple[str, ...]
    measures: Mapping[str, str]
    """Each one's name in the cube, and its SQL."""

    @property
    def request(self) -> dict[str, object]:
        return {"by": self.by, "measures": list(self.measures)}

    def sql(self, table: str) -> str:
        return f"SELECT {', '.join([*self.by, *self.measures.values()])} FROM {table} GROUP BY ALL"

    def check(self, ours: Rows, theirs: Rows) -> None:
        if found := rows_difference(len(self.by), ours, theirs):
            raise Unfinished(f"the slice {self.request} of {self.cube} differs from DuckDB's: {found}")


@dataclass(frozen=True)
class Change:
    """Each time is in seconds since the request began."""

    rows: pa.Table
    acknowledged: float
    fresh: float
    shown: float
    answer: Rows


@dataclass(frozen=True)
class Medians:
    acknowledged: float
    fresh: float
    shown: float

    @classmethod
    def of(cls, changes: Sequence[Change]) -> "Medians":
        times = ((change.acknowledged, change.fresh, change.shown) for change in changes)
        return cls(*map(statistics.median, zip(*times, strict=True)))


class LiveTable:
    def __init__(self, service: Deployed, name: str, source: Path, method: Method, key: str | None) -> None:
        self.service, self.name = service, name
        self.new_rows = NewRows(source, method.dataset.seed)
        self.sent: list[pa.Table] = []
        self.cubes: list[str] = []
        self.build_seconds = 0.0
        """Of the load and every cube's first build."""
        self._client, self._source, self._method, self._key = service.client, source, method, key

    def load(self) -> None:
        if self._key:
            checked(self._client.put(f"/v1/tables/{self.name}", json={"key": [self._key]}))
        start = time.perf_counter()
        load(self._client, {self.name: self._source})
        self.build_seconds += time.perf_counter() - start

    def build(self, cube: str, sql: str) -> None:
        start = time.perf_counter()
        checked(self._client.put(f"/v1/cubes/{cube}", json={"sql": sql}))
        fresh_cube(self._client, cube, self._method.time_limit)
        self.build_seconds += time.perf_counter() - start
        self.cubes.append(cube)

    def send(self, rows: pa.Table) -> float:
        """Upload a new batch as Parquet. Returns the clock's reading when the request began."""
        pq.write_table(rows, file := pa.BufferOutputStream())
        body, address = file.getvalue().to_pybytes(), f"/v1/tables/{self.name}/batches/new-{len(self.sent)}"
        self.sent.append(rows)
        start = time.perf_counter()
        checked(self._client.put(address, content=body))
        return start

    def wait_until_fresh(self) -> None:
        for cube in self.cubes:
            fresh_cube(self._client, cube, self._method.time_limit)

    def ask(self, question: Question) -> Rows:
        rows: Rows = slice_cube(self._client, question.cube, question.request)["rows"]
        return rows

    def time_changes(
        self, question: Question, rows: int = SMALL_ROWS, count: int | None = None
    ) -> list[Change]:
        """One after another. Each must change the answer, and the last answer must be DuckDB's."""
        self.wait_until_fresh()
        before, changes = self.ask(question), []
        for _ in range(count or CHANGES_A_REPEAT * self._method.repeats):
            start = self.send(batch := self.new_rows.draw(rows))
            acknowledged = time.perf_counter() - start
            self.wait_until_fresh()
            fresh = time.perf_counter() - start
            answer = self.ask(question)
            changes.append(Change(batch, acknowledged, fresh, time.perf_counter() - start, answer))
            if answer == before:
                raise Unfinished(f"{question.cube} was called fresh, but its slice lacks the change")
            before = answer
        question.check(before, self._expected(question))
        return changes

    def check(self, question: Question) -> None:
        self.wait_until_fresh()
        question.check(self.ask(question), self._expected(question))

    def _expected(self, question: Question) -> Rows:
        """DuckDB's answer on the source and every batch sent."""
        sent = pa.concat_tables(self.sent)
        rows = "FROM source UNION ALL BY NAME FROM sent"
        if key := self._key:
            sent = sent.append_column("position", pa.array(range(sent.num_rows)))
            latest = f"FROM sent QUALIFY position = max(position) OVER (PARTITION BY {key})"
            rows = f"FROM source ANTI JOIN sent USING ({key}) UNION ALL BY NAME {latest}"
        with self._method.scratch() as spill, capped_duckdb(spill) as connection:
            connection.read_parquet(str(self._source)).create_view("source")
            connection.register("sent", sent)
            return connection.execute(question.sql(f"({rows})")).fetchall()


@contextmanager
def live_table(
    method: Method, table: str, cubes: Mapping[str, str], key: str | None = None
) -> Iterator[LiveTable]:
    """A new server, with the table loaded and the cubes built. `cubes` has each one's SQL by its name."""
    [(name, source)] = method.tables([table]).items()
    with deploy(method, [source]) as service:
        live = LiveTable(service, name, source, method, key)
        service.wait_until_idle()
        live.load()
        for cube, sql in cubes.items():
            live.build(cube, sql)
        service.wait_until_idle()
        yield live
