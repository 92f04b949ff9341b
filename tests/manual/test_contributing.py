"""The worked examples of CONTRIBUTING.md, applied in memory as they are written."""

import re
import sys
from collections import Counter, defaultdict
from importlib import import_module
from types import ModuleType

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.aggregates import registry
from cubemill.engine.planner import explain
from cubemill.engine.planner.aggregation import pipeline
from tests.engine.workshop import Workshop
from tests.exactness.mill import PLAIN, SCATTERED, mill
from tests.manual.markdown import ROOT, blocks

PAGE = (ROOT / "CONTRIBUTING.md").read_text()


def example(language, file):
    [block] = [
        each for each in blocks(PAGE) if each.language == language and file in each.code.split("\n")[0]
    ]
    heading, code = block.code.split("\n", 1)
    return heading.split()[-1], code


def load(path, code):
    module = ModuleType(path.removeprefix("src/").removesuffix(".py").replace("/", "."))
    exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    return module


def add_file(monkeypatch, file):
    module = load(*example("python", file))
    package, name = module.__name__.rsplit(".", 1)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(import_module(package), name, module, raising=False)


def edited(file):
    path, diff = example("diff", file)
    source = (ROOT / path).read_text()
    for hunk in diff.split("@@\n"):
        old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != sign) for sign in "+-")
        assert source.count(old) == 1, f"{path} no longer has:\n{old}"
        source = source.replace(old, new)
    return load(path, source)


@pytest.fixture
def with_product(monkeypatch):
    add_file(monkeypatch, "aggregates/product.py")
    monkeypatch.setattr(registry, "DEFINITIONS", edited("aggregates/registry.py").DEFINITIONS)


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED])
def test_the_new_aggregate_merges(with_product, setup):
    rows = [("a", 1, 2), ("a", 1, 2), ("a", 2, -3), ("a", 2, None), ("b", 1, 5), ("c", 3, None)]
    table = pa.table(dict(zip(("k", "member", "v"), zip(*rows, strict=True), strict=True)))
    measures = {
        "plain": "product(v)",
        "filtered": "product(v) FILTER (WHERE v > 0)",
        "once": "product(DISTINCT v)",
        "best": {"per": "member", "inner": "product(v)", "outer": "max"},
    }
    spec = {"from": "t", "dimensions": ["k"], "measures": measures}

    with mill(setup, t=table) as engine:
        assert "slow path" not in explain(engine.plan(engine.bind(spec)))
        assert set(engine.rows(spec)) == {
            ("a", -12, 4, -6, 4, 0),
            ("b", 5, 5, 5, 5, 0),
            ("c", None, None, None, None, 0),
            (None, -60, 20, -30, 20, 1),
        }


def test_the_new_decision_saves_a_stage_and_changes_no_result(monkeypatch, tmp_path):
    a, b, v = np.random.default_rng(7).integers(200, size=(3, 20_000)).tolist()
    sums = defaultdict(int)
    for row in zip(a, b, v, strict=True):
        for cell in (row[:2], (row[0], None), (None, row[1]), (None, None)):
            sums[cell] += row[2]
    shop = Workshop(tmp_path)
    shop.load("t", {"a": a, "b": b, "v": v})
    sql = "SELECT a, b, sum(v) FROM t GROUP BY CUBE (a, b)"
    before = shop.run(sql)

    add_file(monkeypatch, "planner/aggregation/direct.py")
    monkeypatch.setattr(pipeline, "plan_lattice", edited("planner/aggregation/lattice.py").plan_lattice)
    after = shop.run(sql)

    [shown] = [block.code for block in blocks(PAGE) if block.language == "text"]
    assert shown.rstrip() in explain(after.plan)
    assert [sum(stage.kind == "reduce" for stage in run.plan.stages) for run in (before, after)] == [2, 1]
    assert Counter(after.rows) == Counter((*cell, total) for cell, total in sums.items())


def test_the_make_targets_are_those_of_the_makefile():
    [targets] = re.findall(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)

    assert set(re.findall(r"`make ([\w-]+)", PAGE)) == set(targets.split()) - {"node"}
