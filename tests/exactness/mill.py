"""The whole engine in one process, from a user's files to the rows of a result."""

import itertools
import random
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.ingest import load_batch, merge_columns
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner import plan_layout, plan_query
from cubemill.engine.query import Spec, bind_spec, bind_sql
from cubemill.engine.stages import run_plan
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.results import read_rows, result_schema


@dataclass(frozen=True)
class Setup:
    """Everything that must not change a result."""

    partitions: int | None = None
    task_memory: int = 1 << 30
    workers: int = 2
    holistic: str | None = None
    join: str | None = None
    pivot: int | None = None
    rollup: str | None = None
    phases: int | tuple[tuple[str, ...], ...] | None = None
    balance: str | None = None
    refresh: str | None = None
    index: bool | None = None
    batches: int = 1
    row_groups: int = 1
    """In each batch."""
    seed: int = 0
    """For the order of the rows and the places where they are cut."""


PLAIN = Setup()
SCATTERED = Setup(partitions=3, task_memory=1 << 18, batches=3, row_groups=2, seed=1)


class Mill:
    def __init__(self, home, setup=PLAIN):
        self.home, self.setup = home, setup
        self.store = DirectoryStore(home / "store")
        self.tables = {}
        self._numbers = itertools.count()

    def load(self, name, rows):
        """Shuffle the rows, and load them as batches of uneven sizes, some perhaps empty."""
        chance = random.Random(self.setup.seed)
        order = (
            chance.sample(range(rows.num_rows), rows.num_rows) if self.setup.seed else range(rows.num_rows)
        )
        cuts = sorted(chance.randint(0, rows.num_rows) for _ in range(self.setup.batches - 1))
        for start, end in itertools.pairwise([0, *cuts, rows.num_rows]):
            self.add_batch(name, rows.take(pa.array(order[start:end], pa.int64())))

    def add_batch(self, name, rows):
        table = self.tables.get(name, Table(name=name, version=0, columns=(), batches={}))
        label = f"batch-{next(self._numbers)}"
        path = self.home / f"{label}.parquet"
        pq.write_table(rows, path, row_group_size=rows.num_rows // self.setup.row_groups + 1)
        batch = load_batch(path, self.store, f"tables/{label}.parquet", table.columns)
        self.tables[name] = Table(
            name=name,
            version=table.version + 1,
            columns=merge_columns(table.columns, batch.columns),
            batches=table.batches | {label: batch},
            layouts=table.layouts,
        )
        return label

    def drop_batch(self, name, label):
        table = self.tables[name]
        rest = {each: batch for each, batch in table.batches.items() if each != label}
        self.tables[name] = table.model_copy(update={"version": table.version + 1, "batches": rest})

    def bind(self, request):
        if isinstance(request, str):
            return bind_sql(request, self.tables)
        return bind_spec(Spec.model_validate(request), self.tables)

    @property
    def resources(self):
        return Resources(workers=self.setup.workers, task_memory=self.setup.task_memory)

    @property
    def options(self):
        return Options(
            **{name: value for name, value in vars(self.setup).items() if name in Options.model_fields}
        )

    def plan(self, query, cube=False):
        return plan_query(query, self.tables, self.options, self.resources, cube=cube)

    def build(self, query, cube=False):
        return run_plan(self.plan(query, cube), self.store, f"jobs/{next(self._numbers)}/")

    def lay_out(self, name, spec):
        table = self.tables[name]
        like = self.tables[spec.partition_like].layouts[-1] if spec.partition_like else None
        plan = plan_layout(table, spec, self.resources, like)
        layout = run_plan(plan, self.store, f"layouts/{next(self._numbers)}/").layout
        assert sum(unit.rows for unit in layout.units) == table.rows
        self.tables[name] = table.model_copy(update={"layouts": (*table.layouts, layout)})
        return layout

    def read(self, result):
        return pa.Table.from_batches(list(read_rows(result.rows, self.store)), result_schema(result.rows))

    def run_query(self, query):
        result = self.build(query)
        assert result.rows.columns == query.columns
        return self.read(result)

    def rows(self, request):
        """Run SQL or a spec."""
        return tuples(self.run_query(self.bind(request)))


@contextmanager
def mill(setup=PLAIN, **tables):
    with tempfile.TemporaryDirectory() as home:
        made = Mill(Path(home), setup)
        for name, rows in tables.items():
            made.load(name, rows)
        yield made


def tuples(table):
    # Python's datetime has no nanoseconds.
    columns = [c.cast(pa.int64()) if getattr(c.type, "unit", "") == "ns" else c for c in table.columns]
    return list(zip(*(column.to_pylist() for column in columns), strict=True))


def dicts(table):
    return [dict(zip(table.column_names, row, strict=True)) for row in tuples(table)]
