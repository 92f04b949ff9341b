"""Slices for Hypothesis to choose from, and their answers by the reference."""

import operator

import pyarrow as pa
from hypothesis import strategies as st

from tests.reference.cube import Aggregate, cube, prefixes, subsets

VALUES = {"a": [0, 1, 2, 3], "b": ["", "x", "it's", "y\0"], "c": [False, True]}
DIMENSIONS = {name: (pa.array(values).type, st.sampled_from(values)) for name, values in VALUES.items()}
COMPARISONS = {"gte": operator.ge, "gt": operator.gt, "lte": operator.le, "lt": operator.lt}


def filters(values):
    value = st.sampled_from(values)
    bounds = st.dictionaries(st.sampled_from(list(COMPARISONS)), value, min_size=1, max_size=2)
    listed = st.lists(value | st.none(), max_size=3)
    parts = st.sampled_from(["", "X", "'", "%", "_", "!", "1", "rue"])
    others = st.fixed_dictionaries({"not": listed}) | st.fixed_dictionaries({"contains": parts})
    return value | st.none() | listed | bounds | others


def passes(value, wanted):
    if isinstance(wanted, dict) and "not" in wanted:
        return value not in wanted["not"]
    if isinstance(wanted, dict) and "contains" in wanted:
        return value is not None and wanted["contains"].lower() in str(value).lower()
    if isinstance(wanted, dict):
        return value is not None and all(COMPARISONS[name](value, bound) for name, bound in wanted.items())
    return value in (wanted if isinstance(wanted, list) else [wanted])


@st.composite
def questions(draw, dimensions=tuple(VALUES)):
    filtered = draw(st.lists(st.sampled_from(dimensions), unique=True, max_size=2))
    return {
        "by": draw(st.lists(st.sampled_from(dimensions), unique=True)),
        "where": {name: draw(filters(VALUES[name])) for name in filtered},
        "totals": draw(st.sampled_from([None, None, "grand", "rollup", "cube"])),
    }


def answer(question, rows, measures, threshold=0):
    """`threshold` is the least count of rows that passes the cube's HAVING."""
    by, totals = tuple(question["by"]), question["totals"]
    levels = {None: [by], "grand": {by, ()}, "rollup": prefixes(by), "cube": subsets(by)}[totals]
    kept = [row for row in rows if all(passes(row[name], f) for name, f in question["where"].items())]
    cells = cube(kept, by, levels, [*measures, Aggregate("count")])
    return [(*cell, level) if totals else cell for *cell, n, level in cells if n >= threshold]
