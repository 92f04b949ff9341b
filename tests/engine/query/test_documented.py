"""The examples in the docs bind."""

import json
import re
from pathlib import Path

from cubemill.engine.cubes.bound_slice import bind_slice
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.experiments import ExperimentRequest
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query import Spec, bind_spec, bind_sql
from cubemill.engine.slices import SliceRequest, describe_cube


def table(name, texts, numbers=""):
    columns = [Column(name=column, type="VARCHAR") for column in texts.split()]
    columns += [Column(name=column, type="BIGINT") for column in numbers.split()]
    return Table(name=name, version=1, columns=tuple(columns), batches={})


TABLES = {
    "flights": table("flights", "origin carrier tailnum", "month day dep_time dep_delay"),
    "airlines": table("airlines", "carrier name"),
}


def examples(page):
    text = (Path(__file__).parents[3] / "docs" / page).read_text()
    return re.findall(r"^```\w+\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_the_sql_examples_are_cubes():
    shapes = [describe_cube(bind_sql(sql, TABLES)) for sql in examples("sql.md")]

    assert [len(shape.cuboids) for shape in shapes] == [4, 4]


def test_the_slice_example_fits_the_spec_example():
    spec, request = map(json.loads, examples("spec.md"))

    cube = as_cube(bind_spec(Spec.model_validate(spec), TABLES))

    assert bind_slice(SliceRequest.model_validate(request), cube).measures == ("planes",)


def test_the_experiment_example_is_a_request():
    request, *_ = examples("experiments.md")

    assert ExperimentRequest.model_validate_json(request).ranges[0].label == "week 1"
