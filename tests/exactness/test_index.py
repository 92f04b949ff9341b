"""A cube's index answers as the reference does, for every type, however it is cut into segments."""

import uuid
from dataclasses import replace
from datetime import date, timedelta
from unittest.mock import patch

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.catalog.models import AttemptRow
from tests.exactness.home import home
from tests.exactness.mill import Setup, dicts, tuples
from tests.exactness.questions import DIMENSIONS, answer, questions
from tests.exactness.strategies import (
    FLAG,
    KEY_TYPES,
    SMALL_KEY,
    SPECIAL_FLOATS,
    any_key,
    any_number,
    examples,
    setups,
    tables,
)
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec

READ_ROW_GROUP = pq.ParquetFile.read_row_group
KEYS = list(DIMENSIONS)
EACH_ALONE = [(name,) for name in KEYS]
MEMORIES = st.sampled_from([{}, {}, {"slice_memory": 10_000}])
QUESTIONS = st.lists(questions(), min_size=4, max_size=4)
SMALL_SEGMENTS = Setup(task_memory=1 << 16, refresh="incremental")


def check_slices(table, measures, asked, setup, settings):
    """Half of the rows come after the build, so that their values meet its dictionaries and boundaries."""
    half = len(table) // 2
    with home(replace(setup, refresh="incremental"), settings, t=table[:half]) as live:
        spec = cube_spec("t", KEYS, EACH_ALONE, measures)
        kept = live.define(spec)
        live.load("t", table[half:])
        kept.wait()
        for question in asked:
            found = kept.slice(**question)

            assert found.answered_from != "rows"
            assert_same_rows(tuples(found.rows), answer(question, dicts(table), measures))
        assert_same_rows(kept.rows(), cube(dicts(table), KEYS, EACH_ALONE, measures))


@examples(9)
@given(
    tables(DIMENSIONS | {"v": any_key, "w": any_key, "kept": FLAG}, values=30), QUESTIONS, setups, MEMORIES
)
def test_distinct_values_and_quantiles_of_any_type(table, asked, setup, settings):
    measures = [
        Aggregate("count", ("v",), distinct=True),
        Aggregate("count", ("w",), distinct=True, where="kept"),
        Aggregate("quantile_disc", ("v",), fraction="0.5"),
        Aggregate("quantile_disc", ("w",), fraction="0.9", where="kept"),
        Aggregate("max", ("v",)),
    ]
    check_slices(table, measures, asked, setup, settings)


@pytest.mark.slow
@examples(7)
@given(tables(DIMENSIONS | {"x": any_number, "u": any_key}, values=30), QUESTIONS, setups, MEMORIES)
def test_measures_of_numbers(table, asked, setup, settings):
    measures = [
        Aggregate("median", ("x",)),
        Aggregate("quantile_cont", ("x",), fraction="0.25"),
        Aggregate("sum", ("x",), distinct=True),
        Aggregate("avg", ("x",)),
        Aggregate("mode", ("x",)),
        PerMember("u", Aggregate("sum", ("x",)), "max"),
        PerMember("u", Aggregate("count"), "avg"),
    ]
    if pa.types.is_decimal(table["x"].type):
        # The reference does not round a decimal's interpolated quantile.
        measures[:2] = [Aggregate("quantile_disc", ("x",), fraction="0.25")]
    check_slices(table, measures, asked, setup, settings)


@pytest.mark.slow
@examples(8)
@given(tables(DIMENSIONS | {"f": (pa.float64(), SPECIAL_FLOATS | st.just(1.5))}), QUESTIONS, setups)
def test_nan_infinity_and_both_zeros(table, asked, setup):
    measures = [
        Aggregate("count", ("f",), distinct=True),
        *(Aggregate("quantile_disc", ("f",), fraction=each) for each in ("0", "0.5", "1")),
    ]
    check_slices(table, measures, asked, setup, {})


@pytest.mark.slow
@examples(8)
@given(tables({"p": any_key, "q": any_key, "u": SMALL_KEY}, rows=(200, 7)), setups)
def test_dimensions_of_any_type(table, setup):
    measures = [Aggregate("count"), Aggregate("count", ("u",), distinct=True)]
    with home(replace(setup, refresh="incremental"), t=table[:3]) as live:
        kept = live.define(cube_spec("t", ["p", "q"], [("p",), ("q",)], measures))
        live.load("t", table[3:])
        kept.wait()
        expected = [cell[:-1] for cell in cube(dicts(table), ["p", "q"], [("p", "q")], measures)]

        assert_same_rows(tuples(kept.slice(by=["p", "q"]).rows), expected)
        # DuckDB orders a slice that has totals, and Arrow may order one that has none.
        ordered = {"by": ["p", "q"], "order": [{"name": "p", "descending": True}]}
        with_totals = tuples(kept.slice(**ordered, totals="grand").rows)[:-1]
        assert_same_rows(tuples(kept.slice(**ordered).rows), [row[:-1] for row in with_totals], ordered=True)
        live.maintain()
        assert_same_rows([(p, q, *rest) for q, p, *rest in tuples(kept.slice(by=["q", "p"]).rows)], expected)


@examples(8)
@given(tables(DIMENSIONS | {"v": KEY_TYPES["text"], "w": KEY_TYPES["text"], "x": SMALL_KEY}), setups)
def test_a_distinct_count_over_several_columns(table, setup):
    with home(setup, t=table) as live:
        kept = live.define("SELECT a, b, count(DISTINCT (v, w, x)) AS n FROM t GROUP BY ROLLUP (a, b)")
        found, rows = kept.slice(by=["b"]), dicts(table)
        tuples_by_b = [
            (b, {(r["v"], r["w"], r["x"]) for r in rows if r["b"] == b}) for b in {r["b"] for r in rows}
        ]

        assert found.answered_from == "index"
        assert_same_rows(tuples(found.rows), [(b, len(own)) for b, own in tuples_by_b])


def clicks(count):
    numbers = range(count)
    return pa.table(
        {
            "day": [date(2024, 1, 1) + timedelta(n * 90 // count) for n in numbers],
            "country": [None if n % 11 == 0 else "zyxwv"[n * n % 5] for n in numbers],
            "visitor": [str(uuid.UUID(int=n * n % 20011 * 2**100)) for n in numbers],
            "ms": [n * 7919 % 1000 if n % 3 else 5 for n in numbers],
        }
    )


MEASURES = "count(DISTINCT visitor) AS visitors, quantile_cont(ms, 0.95) AS slow, median(ms) AS usual"
CLICKS = f"SELECT date_trunc('month', day) AS month, day, country, {MEASURES} FROM t"
CLICKS += " GROUP BY ROLLUP (month, day), ROLLUP (country)"


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"slice_memory": 10_000}], ids=["in the server", "as a job"])
def test_many_segments_and_partitions_against_duckdb(settings):
    t = clicks(20_000)
    with home(Setup(task_memory=1 << 19, batches=3, row_groups=4), settings, t=t) as live:
        kept = live.define(CLICKS)
        index = kept.manifest.index
        assert len(index.segments) > 10 and all(len(each.sizes) > 1 for each in index.dictionaries.values())

        for by in ("country", "day"):
            found = kept.slice(by=[by], where={"day": {"gte": "2024-01-20"}, "country": {"not": ["z"]}})
            where = "day >= '2024-01-20' AND country IS DISTINCT FROM 'z'"
            expected = duckdb.sql(f"SELECT {by}, {MEASURES} FROM t WHERE {where} GROUP BY 1").fetchall()

            assert found.answered_from == "index"
            assert_same_rows(tuples(found.rows), expected)
        assert len(live.jobs("slice")) == 2 * bool(settings)


def test_a_value_in_two_segments_counts_once_though_another_group_has_it_between():
    with home(SMALL_SEGMENTS, t=pa.table({"g": [1, 2], "h": [0, 0], "u": [7, 7]})) as live:
        kept = live.define("SELECT g, h, count(DISTINCT u) AS n FROM t GROUP BY g, h")
        live.put("t", pa.table({"g": [1, 2], "h": [1, 1], "u": [7, 7]}))
        kept.wait()

        assert tuples(kept.slice(by=["g"]).rows) == [(1, 1), (2, 1)]


def test_ranges_and_order_go_by_value_and_not_by_arrival():
    with home(SMALL_SEGMENTS, t=pa.table({"g": ["m"], "v": ["m"], "x": [50]})) as live:
        kept = live.define("SELECT g, quantile_disc(v, 0.5) AS v, median(x) AS x FROM t GROUP BY g")
        for text, number in (("z", 999), ("a", -999), ("b", -998)):
            live.put("t", pa.table({"g": [text], "v": [text], "x": [number]}))
            kept.wait()

        assert [g for g, *_ in tuples(kept.slice(by=["g"]).rows)] == ["a", "b", "m", "z"]
        assert tuples(kept.slice(where={"g": {"lt": "n"}}).rows) == [("b", -998)]


def test_a_slice_from_rows_skips_the_row_groups_outside_its_filter():
    t = clicks(20_000)
    with home(Setup(index=False), t=t[:0]) as live:
        for start in range(0, 20_000, 2000):
            live.put("t", t[start : start + 2000])
        kept = live.define(CLICKS)

        found = kept.slice(where={"month": {"gte": "2024-03-01"}, "country": ["y", "v"]})

        where = "day >= '2024-03-01' AND country IN ('y', 'v')"
        assert found.answered_from == "rows"
        assert_same_rows(tuples(found.rows), duckdb.sql(f"SELECT {MEASURES} FROM t WHERE {where}").fetchall())
        (job,) = live.jobs("slice")
        attempts = kept.ask(lambda session, _: session.query(AttemptRow).filter_by(job_id=job.id).all())
        assert max(attempt.rows_in for attempt in attempts) == 8000


def test_a_stored_cuboid_is_read_only_in_the_row_groups_that_the_filter_needs():
    with home(Setup(partitions=1), t=pa.table({"k": [n * 7 % 400_000 for n in range(400_000)]})) as live:
        kept = live.define("SELECT k, count(*) AS n FROM t GROUP BY k")
        with patch.object(
            pq.ParquetFile, "read_row_group", autospec=True, side_effect=READ_ROW_GROUP
        ) as read:
            found = kept.slice(by=["k"], where={"k": {"gte": 200_000, "lt": 200_002}})

        stored = sum(
            len(each) for file in kept.manifest.cuboids.result.cells.files for each in file.cuboids.values()
        )
        assert (tuples(found.rows), found.answered_from) == ([(200_000, 1), (200_001, 1)], "cells")
        assert 0 < read.call_count <= stored / 3
