"""The five shapes of slice that are asked of the kpi cube, as requests for Cubemill and as SQL for DuckDB."""

import math
import random
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import cycle
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from bench.agreement import FLOAT_TOLERANCE
from bench.clicks import DAYS, FIRST_DAY
from bench.method import Method
from bench.peers import capped_duckdb

Rows = Sequence[Sequence[Any]]

_SQL = {
    "day": "ts::DATE",
    "events": "count(*)",
    "takings": "sum(revenue)",
    "users": "count(DISTINCT user_id)",
    "sessions": "count(DISTINCT session_id)",
    "p50": "median(latency_ms)",
    "p95": "quantile_cont(latency_ms, 0.95)",
}
_COLUMNS = "ts, country, device, channel, user_id, session_id, revenue, latency_ms"


@dataclass(frozen=True)
class Shape:
    name: str
    by: tuple[str, ...]
    measures: tuple[str, ...]
    days: int
    countries: int = 0
    """How many the filter keeps. With 0, it does not name the country."""


SHAPES = (
    Shape("month", ("country",), ("users",), days=30),
    Shape("half-year", ("channel",), ("users",), days=150),
    Shape("trend", ("day",), ("users",), days=175, countries=3),
    Shape("tail", ("device",), ("p95",), days=90),
    Shape("pivot", ("channel", "device"), ("events", "takings", "users", "sessions", "p50"), 45, 12),
)


@dataclass(frozen=True)
class Slice:
    """A shape with its filter filled in."""

    shape: Shape
    start: date
    end: date
    """The day after the last."""
    countries: tuple[str, ...] = ()

    @property
    def request(self) -> dict[str, object]:
        where: dict[str, object] = {"day": {"gte": str(self.start), "lt": str(self.end)}}
        if self.countries:
            where["country"] = self.countries
        return {"by": self.shape.by, "measures": self.shape.measures, "where": where}

    @property
    def sql(self) -> str:
        outputs = ", ".join(_SQL.get(name, name) for name in (*self.shape.by, *self.shape.measures))
        return f"SELECT {outputs} FROM clicks WHERE {self.condition} GROUP BY ALL"

    @property
    def condition(self) -> str:
        """It is on the bare timestamp, so that DuckDB can skip row groups."""
        days = f"ts >= TIMESTAMP '{self.start}' AND ts < TIMESTAMP '{self.end}'"
        listed = ", ".join("'" + name.replace("'", "''") + "'" for name in self.countries)
        return f"{days} AND country IN ({listed})" if listed else days


def random_slices(countries: Sequence[str], seed: int, leeway: float = 0) -> Iterator[Slice]:
    """The shapes in turn, without end. A shape repeats no range of days until it has used them all.

    A range may be longer or shorter than its shape's by the share `leeway`, which gives many more ranges.
    """
    chance = random.Random(seed)
    ranges = {shape: cycle(_shuffled_ranges(shape, leeway, chance)) for shape in SHAPES}
    for shape in cycle(SHAPES):
        yield Slice(shape, *next(ranges[shape]), tuple(chance.sample(countries, shape.countries)))


def _shuffled_ranges(shape: Shape, leeway: float, chance: random.Random) -> list[tuple[date, date]]:
    first, slack = date.fromisoformat(str(FIRST_DAY)), round(shape.days * leeway)
    ranges = [
        (first + timedelta(start), first + timedelta(start + length))
        for length in range(shape.days - slack, shape.days + slack + 1)
        for start in range(DAYS - length + 1)
    ]
    return chance.sample(ranges, len(ranges))


class LoadedPeer:
    """DuckDB, with the columns of `clicks` that the slices read in a table of its own."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, clicks: Path) -> None:
        self._connection = connection
        connection.read_parquet(str(clicks)).project(_COLUMNS).create("clicks")

    def append(self, clicks: Path) -> None:
        self._connection.read_parquet(str(clicks)).project(_COLUMNS).insert_into("clicks")

    def answer(self, asked: Slice) -> tuple[Rows, float]:
        return self.run(asked.sql)

    def run(self, sql: str) -> tuple[Rows, float]:
        """The rows, and the seconds that they took."""
        start = time.perf_counter()
        rows = self._connection.execute(sql).fetchall()
        return rows, time.perf_counter() - start

    def insert_and_ask(self, rows: pa.Table, sql: str) -> tuple[Rows, float]:
        """The answer, and the seconds that both took."""
        start = time.perf_counter()
        self._connection.from_arrow(rows).project(_COLUMNS).insert_into("clicks")
        answer = self._connection.execute(sql).fetchall()
        return answer, time.perf_counter() - start

    def rows_selected(self, asked: Slice) -> int:
        [(count,)] = self._connection.execute(
            f"SELECT count(*) FROM clicks WHERE {asked.condition}"
        ).fetchall()
        return int(count)


@contextmanager
def loaded_peer(method: Method) -> Iterator[LoadedPeer]:
    with method.scratch() as spill, capped_duckdb(spill) as connection:
        yield LoadedPeer(connection, method.dataset.path("clicks"))


def difference(asked: Slice, ours: Rows, theirs: Rows) -> str | None:
    return rows_difference(len(asked.shape.by), ours, theirs)


def rows_difference(dimensions: int, ours: Rows, theirs: Rows) -> str | None:
    """None if Cubemill's rows, as JSON has them, are DuckDB's in any order. Else the first difference."""
    if len(ours) != len(theirs):
        return f"{len(ours)} rows against {len(theirs)}"

    def key(row: Sequence[Any]) -> list[tuple[bool, str]]:
        return [(value is None, str(value)) for value in row[:dimensions]]

    for our_row, their_row in zip(sorted(ours, key=key), sorted(theirs, key=key), strict=True):
        if len(our_row) != len(their_row) or not all(map(_is_same, our_row, their_row)):
            return f"the row {list(our_row)} against {list(their_row)}"
    return None


def _is_same(ours: Any, theirs: Any) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    if isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=FLOAT_TOLERANCE)
    if isinstance(theirs, int | Decimal):
        return Decimal(str(ours)) == theirs
    return bool(ours == str(theirs))
