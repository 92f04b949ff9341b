"""Text ids that are counted as codes give the reference's counts, whichever batches were encoded by their
load.
"""

from dataclasses import replace
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import DamagedObject
from cubemill.engine.ingest import text_codes
from cubemill.engine.planner import explain
from tests.exactness.mill import Setup, dicts, mill
from tests.exactness.strategies import FLAG, KEY_TYPES, SMALL_KEY, cuboids, examples, setups, tables
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec

IDS = (pa.string(), KEY_TYPES["text"][1] | st.uuids().map(str) | st.uuids().map(lambda id: str(id).upper()))
MEASURES = [
    Aggregate("count", ("u",), distinct=True),
    Aggregate("count", ("u",), distinct=True, where="kept"),
    Aggregate("count", ("v",), distinct=True),
    PerMember("u", Aggregate("count"), "max"),
]
SMALL_CHUNKS = Setup(task_memory=1 << 16)


def encoding_loads():
    return patch.multiple(text_codes, LEAST_ROWS=1, LEAST_VALUES=1)


@examples(9)
@given(
    tables({"a": SMALL_KEY, "u": IDS, "v": IDS, "kept": FLAG}, rows=(300,), values=20),
    cuboids(["a", "v"]),
    st.sampled_from([[], [Aggregate("max", ("u",))]]),
    st.sampled_from([0, 100, 300]),
    setups,
)
def test_counts_of_codes(table, sets, others, encoded, setup):
    sets, measures = list(dict.fromkeys(sets)), MEASURES + others
    with mill(replace(setup, task_memory=1 << 16)) as engine:
        with encoding_loads():
            engine.load("t", table[:encoded])
        engine.load("t", table[encoded:])

        rows = engine.rows(cube_spec("t", ["a", "v"], sets, measures))

    assert_same_rows(rows, cube(dicts(table), ["a", "v"], sets, measures))


def visits(start, count=600):
    numbers = range(start, start + count)
    return pa.table({"n": numbers, "u": [f"user {n // 10 % 70}" for n in numbers]})


def test_a_filter_skips_row_groups_and_may_name_the_ids_themselves():
    with mill(replace(SMALL_CHUNKS, row_groups=6)) as engine, encoding_loads():
        engine.add_batch("t", visits(0))
        engine.add_batch("t", visits(600))
        engine.add_batch("t", pa.table({"n": [700]}))
        sql = "SELECT count(DISTINCT u), count(*) FROM t WHERE n BETWEEN 550 AND 849"

        assert "Text ids" in explain(engine.plan(engine.bind(sql)))
        assert engine.rows(sql) == [(30, 301)]
        assert engine.rows(f"{sql} AND u LIKE '%0'") == [(3, 30)]


def test_damaged_codes_are_never_counted():
    with mill(SMALL_CHUNKS) as engine, encoding_loads():
        label = engine.add_batch("t", visits(0))
        path = engine.store.root / engine.tables["t"].batches[label].codes.file.key
        path.write_bytes(b"\xff" + path.read_bytes()[1:])

        with pytest.raises(DamagedObject):
            engine.rows("SELECT count(DISTINCT u) FROM t")
