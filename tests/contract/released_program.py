"""A program that runs on the first release. It loads a file, builds a cube, and prints it and two slices.

Leave its imports and calls as they are.
"""

import itertools
import json
import sys
from pathlib import Path

from cubemill.engine.layouts import LayoutSpec
from cubemill.engine.options import Options, Resources
from cubemill.engine.results import Result
from cubemill.engine.tables import Column, Table

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.ingest import load_batch, merge_columns
from cubemill.engine.plan import Plan
from cubemill.engine.planner import explain, plan_layout, plan_query
from cubemill.engine.query import Spec, bind
from cubemill.engine.query.model import Query
from cubemill.engine.slices import SliceRequest, answer_slice, describe_cube
from cubemill.engine.stages import run_plan
from cubemill.engine.storage.open import open_store
from cubemill.engine.storage.results import result_table

source, folder = sys.argv[1:]
store, numbers = open_store(folder), itertools.count()
resources = Resources(workers=2, task_memory=1 << 28)
batch = load_batch(Path(source), store, "tables/first.parquet", [])
columns: tuple[Column, ...] = merge_columns([], batch.columns)
tables = {"sales": Table(name="sales", version=1, columns=columns, batches={"first": batch})}


def run(plan: Plan) -> Result:
    return run_plan(plan, store, f"jobs/{next(numbers)}/")


def run_query(query: Query):
    return result_table(run(plan_query(query, tables, Options(), resources, cube=False)).rows, store)


def rows(table):
    return [list(row.values()) for row in table.to_pylist()]


measures = {"revenue": "sum(amount)", "shops": "count(DISTINCT shop)"}
query = bind(Spec.model_validate({"from": "sales", "dimensions": ["region"], "measures": measures}), tables)
plan = plan_query(query, tables, Options(partitions=2), resources, cube=True)
cube = run(plan)
requests = [SliceRequest(by=["region"]), SliceRequest(where={"region": ["north", "south"]})]
layout = run(plan_layout(tables["sales"], LayoutSpec(partition_by=["shop"]), resources, None)).layout
try:
    bind("SELECT regoin FROM sales", tables)
except InvalidRequest as error:
    refusal = str(error)

printed = {
    "measures": [measure.name for measure in describe_cube(query).measures],
    "plan": explain(plan),
    "cells": rows(result_table(cube.rows, store)),
    "slices": [rows(answer_slice(request, query, cube, store, run_query).rows) for request in requests],
    "rows_laid_out": sum(unit.rows for unit in layout.units),
    "refusal": refusal,
}
print(json.dumps(printed, default=int))
