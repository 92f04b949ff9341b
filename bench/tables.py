"""Generate the benchmark's tables from a seed, once, as Parquet. All but `clicks` have pyarrow's defaults."""

import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from bench.clicks import write_clicks
from bench.draws import NULL_SHARE, Draws
from stack.process import installed

GROUP_ROWS = 1 << 20
DAYS = 1095
TPCH = ("customer", "lineitem", "nation", "orders", "part", "partsupp", "supplier")


@dataclass(frozen=True)
class Dataset:
    root: Path
    scale: float = 1
    seed: int = 1
    rough: bool = False
    """The same shapes with NULLs, longer labels, and ids that are sparse and often negative."""

    def path(self, table: str) -> Path:
        """The table's file, generated if it is not there yet."""
        folder = self.root / f"scale-{self.scale:g}-seed-{self.seed}{'-rough' if self.rough else ''}"
        path = folder / f"{table}.parquet"
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as drafts:
                draft = Path(drafts, path.name)
                if table in TPCH:
                    _write_tpch(self, table, draft)
                elif table == "clicks":
                    write_clicks(self.draws(table, _scaled(self, 10_000_000)), draft)
                else:
                    _write(_GENERATORS[table](self), draft)
                draft.replace(path)
        return path

    def draws(self, table: str, rows: int) -> Draws:
        return Draws(self.seed, self.rough, table, rows)


def _scaled(dataset: Dataset, rows: int) -> int:
    return max(10, round(rows * dataset.scale))


def _members(dataset: Dataset) -> pa.Table:
    draws = dataset.draws("members", _scaled(dataset, 1_000_000))
    ids = draws.ids(draws.random.permutation(draws.rows))
    return pa.table({"member_id": ids, **draws.dimensions(country=20, industry=10, seniority=5, plan=3)})


def _parts(first: Draws, dataset: Dataset, table: str, most_rows: int) -> Iterator[Draws]:
    """Split a table's rows into parts that are drawn one at a time, so that any scale fits in memory."""
    rows = first.rows
    for start in range(0, rows, most_rows):
        draws = dataset.draws(f"{table}@{start}", 0) if start else first
        draws.rows = min(most_rows, rows - start)
        yield draws


def _views(dataset: Dataset, rows: int | None = None, joined: bool = False) -> Iterator[pa.Table]:
    members = _members(dataset)
    whole = dataset.draws("views", rows or _scaled(dataset, 10_000_000))
    activity = whole.random.lognormal(0, 1.2, members.num_rows)
    for draws in _parts(whole, dataset, "views", 10_000_000):
        viewers = members.take(draws.weighted(activity))
        columns = {
            "member_id": draws.values(viewers["member_id"].to_numpy()),
            "day": draws.values(np.datetime64("2025-01-01") + draws.zipf(30)),
            **draws.dimensions(page=12, device=3, browser=4, channel=4),
            "dwell": draws.values(draws.random.lognormal(7, 1.5, draws.rows).astype(np.int64)),
        }
        yield pa.table(columns | {name: viewers[name] for name in viewers.column_names[1:] if joined})


def _assignments(dataset: Dataset, series: str = "") -> Iterator[pa.Table]:
    """Each series has 50 experiments of its own."""
    members, each, step = _scaled(dataset, 1_000_000), 10, 1_000_000
    whole = dataset.draws(f"assignments{series}", members * each)
    experiments = np.empty((members, each), np.int8)
    for start in range(0, members, step):
        # The least of exponential draws over their weights are a weighted sample without replacement.
        races = whole.random.standard_exponential((min(step, members - start), 50), np.float32)
        races *= np.arange(1, 51, dtype=np.float32)
        experiments[start : start + step] = np.argpartition(races, each)[:, :each]
    remaining = whole.random.permutation(whole.rows)
    for draws in _parts(whole, dataset, f"assignments{series}", step * each):
        order, remaining = remaining[: draws.rows], remaining[draws.rows :]
        codes = experiments.ravel()[order].astype(np.int64)
        yield pa.table(
            {
                "member_id": draws.values(draws.ids(order // each)),
                # With NULLs here, a member could be in one experiment twice.
                "experiment": draws.labels(f"experiment{series}", 50, codes, nulls=False),
                "variant": draws.labels("variant", 3),
            }
        )


def _calls(dataset: Dataset, day_weights: NDArray[np.float64]) -> Iterator[pa.Table]:
    whole = dataset.draws("calls", _scaled(dataset, 20_000_000))
    calendar = pa.array(np.datetime64("2021-01-01") + whole.random.permutation(DAYS))
    least = -999 if dataset.rough else 1
    for draws in _parts(whole, dataset, "calls", 20_000_000):
        days = draws.weighted(day_weights)
        columns = {
            name: part(calendar).to_numpy().astype(np.int32)[days]
            for name, part in (("y", pc.year), ("mo", pc.month), ("d", pc.day))
        }
        for name, low, high in (("h", 0, 24), ("mi", 0, 60), ("s", 0, 60), ("v", least, 1000)):
            columns[name] = draws.random.integers(low, high, draws.rows, np.int32)
        yield pa.table({name: draws.values(values) for name, values in columns.items()})


def _ads(dataset: Dataset, rows: int) -> pa.Table:
    draws = dataset.draws("ads", _scaled(dataset, rows))
    country, category = draws.zipf(10), draws.zipf(10)
    state = country * 10 + draws.zipf(10)
    return pa.table(
        {
            "country": draws.labels("country", 10, country),
            "state": draws.labels("state", 100, state),
            "city": draws.labels("city", 1000, state * 10 + draws.zipf(10)),
            "category": draws.labels("category", 10, category),
            "topic": draws.labels("topic", 100, category * 10 + draws.zipf(10)),
            **draws.dimensions(site=200, advertiser=100, language=10, os=5, format=4, slot=3),
            **draws.dimensions(gender=3, age=6, network=2),
            "clicks": draws.values(draws.random.poisson(2, draws.rows)),
        }
    )


def _keyed_clicks(dataset: Dataset) -> Iterator[pa.Table]:
    """The columns that the latency cube reads, and each row's number as its key."""
    columns, start = ["ts", "user_id", "country", "device", "channel", "latency_ms"], 0
    with pq.ParquetFile(dataset.path("clicks")) as file:
        for group in range(file.num_row_groups):
            rows = file.read_row_group(group, columns)
            yield rows.add_column(0, "event_id", pa.array(np.arange(start, start + rows.num_rows)))
            start += rows.num_rows


_GENERATORS: dict[str, Callable[[Dataset], Iterable[pa.Table]]] = {
    "members": lambda dataset: [_members(dataset)],
    "views": _views,
    "events": lambda dataset: _views(dataset, joined=True),
    "clicks-keyed": _keyed_clicks,
    "tiny": lambda dataset: _views(dataset, rows=1000, joined=True),
    "assignments": _assignments,
    "assignments-10x": lambda dataset: (
        part for series in "abcdefghij" for part in _assignments(dataset, series)
    ),
    "calls": lambda dataset: _calls(dataset, 1 / np.arange(1.0, DAYS + 1)),
    "calls-uniform": lambda dataset: _calls(dataset, np.ones(DAYS)),
    "calls-hot": lambda dataset: _calls(dataset, np.append(0.6, np.full(DAYS - 1, 0.4 / (DAYS - 1)))),
    "levels": lambda _: [pa.table({"depth": range(7)})],
    "ads": lambda dataset: [_ads(dataset, 200_000)],
    "ads-small": lambda dataset: [_ads(dataset, 5000)],
}


def _write(parts: Iterable[pa.Table], path: Path) -> None:
    """Labels are written as plain strings, so each row group gets a dictionary in its own order."""
    with ExitStack() as files:
        writer = None
        for part in parts:
            plain = pa.schema(
                field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field
                for field in part.schema
            )
            writer = writer or files.enter_context(pq.ParquetWriter(path, plain))
            for start in range(0, part.num_rows, GROUP_ROWS):
                writer.write_table(part.slice(start, GROUP_ROWS).cast(plain))


def _write_tpch(dataset: Dataset, name: str, path: Path) -> None:
    program = installed("tpchgen-cli")
    options = [f"--scale-factor={dataset.scale}", f"--tables={name}", f"--output-dir={path.parent}"]
    subprocess.run([program, "parquet", *options], check=True, capture_output=True)
    if dataset.rough:
        table = pq.read_table(path)
        draws = dataset.draws(name, table.num_rows)
        columns = {column: table[column] for column in table.column_names}
        for column, values in columns.items():
            if column.endswith("key"):
                values = pa.array(draws.ids(values.to_numpy().astype(np.int64)))
            if name == "lineitem" and not pa.types.is_string_view(values.type):
                values = pc.if_else(draws.random.random(draws.rows) < NULL_SHARE, None, values)
            columns[column] = values
        _write([pa.table(columns)], path)
