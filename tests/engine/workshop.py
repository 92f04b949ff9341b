"""Run plans task by task in this process, keeping what each task reported."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.ingest import load_batch, merge_columns
from cubemill.engine.metadata.layouts import LayoutSpec
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_layout, plan_query
from cubemill.engine.planner.layouts.advice import advise_layouts
from cubemill.engine.query import bind_sql
from cubemill.engine.stages import run_plan, run_task
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.results import read_rows

SMALL = Resources(workers=4, task_memory=8 << 20)


@dataclass
class Run:
    plan: Plan
    result: Result
    outputs: dict
    assignments: dict
    rows: list

    def skew(self, stage):
        loads = [output.rows_in for output in self.outputs[stage]]
        return max(loads) * len(loads) / sum(loads)

    def shuffled(self, stage):
        files = [file for output in self.outputs[stage] for file in output.shuffles]
        return sum(rows for file in files for blocks in file.blocks.values() for _, rows, _, _ in blocks)

    @property
    def layout_advice(self):
        return advise_layouts(self.plan, self.result)

    def decision(self, topic):
        return next(each for each in self.plan.decisions if each.topic.startswith(topic))


class Workshop:
    def __init__(self, home, resources=SMALL):
        self.home, self.resources, self.store = home, resources, DirectoryStore(home / "store")
        self.tables = {}
        self._numbers = itertools.count()

    def load(self, name, columns, row_group=4000):
        table = self.tables.get(name, Table(name=name, version=0, columns=(), batches={}))
        key = f"{next(self._numbers)}.parquet"
        pq.write_table(pa.table(columns), self.home / key, row_group_size=row_group)
        batch = load_batch(self.home / key, self.store, key, table.columns)
        changes = {
            "columns": merge_columns(table.columns, batch.columns),
            "batches": {**table.batches, key: batch},
        }
        self.tables[name] = table.model_copy(update=changes)

    def plan(self, sql, cube=False, **options):
        return plan_query(
            bind_sql(sql, self.tables), self.tables, Options(**options), self.resources, cube=cube
        )

    def run(self, sql, **options):
        return self._run(self.plan(sql, **options))

    def lay_out(self, name, spec=None, **settings):
        spec, table = spec or LayoutSpec(**settings), self.tables[name]
        like = self.tables[spec.partition_like].layouts[-1] if spec.partition_like else None
        layout = self._run(plan_layout(table, spec, self.resources, like)).result.layout
        self.tables[name] = table.model_copy(update={"layouts": (*table.layouts, layout)})
        return layout

    def _run(self, plan):
        tasks, outputs, assignments = [], defaultdict(list), defaultdict(list)

        def recorded(task, *rest):
            tasks.append(task)
            assignments[task.stage].append(task.assignment)
            outputs[task.stage].append(run_task(task, *rest))
            return outputs[task.stage][-1]

        with patch("cubemill.engine.stages.in_process.run_task", recorded):
            result = run_plan(plan, self.store, f"jobs/{next(self._numbers)}/")
        batches = read_rows(result.rows, self.store)
        rows = [
            row
            for batch in batches
            for row in zip(*(each.to_pylist() for each in batch.columns), strict=True)
        ]
        return Run(tasks[-1].plan, result, dict(outputs), dict(assignments), rows)
