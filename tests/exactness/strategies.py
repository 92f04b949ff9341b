"""Tables, cuboids and setups for Hypothesis to choose from.

Hypothesis picks a few awkward values for each column, and a seeded generator spreads them over the rows.
That gives tables with enough rows to be split, at a cost that does not grow with them.
"""

import math
import random
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pyarrow as pa
from hypothesis import strategies as st

from tests.exactness.mill import Setup, dicts, mill
from tests.reference.compare import assert_same_rows
from tests.reference.cube import cube, cube_sql, prefixes, subsets
from tests.support.examples import examples as any_examples


def examples(count):
    """Each example runs a whole job, so shrinking one takes too long for any run but a soak."""
    return any_examples(count, shrink=False)


def integers(bits, signed=True):
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    return st.sampled_from([low, low + 1, 0, high - 1, high]) | st.integers(low, high) | st.integers(0, 9)


def decimals(digits, scale):
    largest = 10**digits - 1
    unscaled = st.sampled_from([-largest, 0, largest]) | st.integers(-largest, largest)
    return unscaled.map(lambda number: Decimal(f"{number}E-{scale}"))


SPECIAL_FLOATS = st.sampled_from([0.0, -0.0, math.nan, -math.nan, math.inf, -math.inf])
MOMENTS = st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1))

KEY_TYPES = {
    "text": (
        pa.string(),
        st.sampled_from(["", " ", "a", "A", "a\0", "ALL", "NULL", "é" * 40]) | st.text(max_size=9),
    ),
    "blob": (pa.binary(), st.binary(max_size=9)),
    "boolean": (pa.bool_(), st.booleans()),
    **{f"int{bits}": (pa.type_for_alias(f"int{bits}"), integers(bits)) for bits in (8, 16, 32, 64)},
    **{
        f"uint{bits}": (pa.type_for_alias(f"uint{bits}"), integers(bits, signed=False))
        for bits in (8, 32, 64)
    },
    "decimal": (pa.decimal128(9, 2), decimals(9, 2)),
    "wide_decimal": (pa.decimal128(38, 6), decimals(38, 6)),
    "float": (pa.float32(), SPECIAL_FLOATS | st.floats(width=32)),
    "double": (pa.float64(), SPECIAL_FLOATS | st.floats()),
    "date": (pa.date32(), st.dates(date(1, 1, 1), date(9999, 12, 31))),
    "time": (pa.time64("us"), st.just(time.max) | st.times()),
    "timestamp": (pa.timestamp("us"), MOMENTS),
    "timestamp_ns": (pa.timestamp("ns"), st.integers(-(2**62), 2**62)),
    "zoned_timestamp": (
        pa.timestamp("us", "Asia/Kolkata"),
        MOMENTS.map(lambda moment: moment.replace(tzinfo=UTC)),
    ),
}

# Values whose sums and moments lose little to rounding, so that a tight tolerance can hold.
NUMBERS = {
    "int8": (pa.int8(), integers(8)),
    "int32": (pa.int32(), st.integers(-1000, 1000)),
    "uint16": (pa.uint16(), st.integers(0, 999)),
    "decimal": (pa.decimal128(9, 2), decimals(4, 2)),
    "wide_decimal": (pa.decimal128(30, 1), decimals(4, 1)),
    "double": (pa.float64(), st.integers(-9999, 9999).map(lambda number: number / 10)),
}
SMALL_KEY = (pa.int16(), st.integers(0, 5))
FLAG = KEY_TYPES["boolean"]

any_key = st.sampled_from(list(KEY_TYPES.values()))
any_number = st.sampled_from(list(NUMBERS.values()))

setups = st.builds(
    Setup,
    partitions=st.sampled_from([None, 1, 2, 3, 7]),
    task_memory=st.sampled_from([1 << 30, 1 << 20, 1 << 16]),
    workers=st.sampled_from([1, 2, 5]),
    balance=st.sampled_from([None, "hash", "greedy"]),
    batches=st.integers(1, 4),
    row_groups=st.integers(1, 3),
    seed=st.integers(0, 99),
)


@st.composite
def tables(draw, columns, rows=(300, 40, 7, 1, 0), values=8):
    """`columns` maps each name to an Arrow type and a strategy for its values, or to a strategy for those."""
    count, chance = draw(st.sampled_from(rows)), random.Random(draw(st.integers(0, 999)))
    arrays = {}
    for name, column in columns.items():
        kind, strategy = column if isinstance(column, tuple) else draw(column)
        size = draw(st.sampled_from([values, 3, 1]))
        pool = draw(st.lists(strategy, min_size=size, max_size=size))
        null_share = draw(st.sampled_from([0.2, 0.0, 0.0, 0.2, 0.9, 1.0]))
        picked = [None if chance.random() < null_share else chance.choice(pool) for _ in range(count)]
        arrays[name] = pa.array(picked, kind)
    return pa.table(arrays)


def cuboids(dimensions):
    """A cube, a rollup, or any sets, repeats included, that between them keep every dimension."""

    def covering(sets):
        missing = tuple(name for name in dimensions if not any(name in kept for kept in sets))
        return [*sets, missing] if missing else sets

    chosen = st.lists(st.sampled_from(subsets(dimensions)), min_size=1, max_size=5).map(covering)
    return st.just(subsets(dimensions)) | st.permutations(dimensions).map(prefixes) | chosen


class KnownCube:
    """A cube and its cells by the reference, which on thousands of rows takes longer than the engine."""

    def __init__(self, table, dimensions, sets, measures):
        self._table, self._sql = table, cube_sql("t", dimensions, sets, measures)
        self._expected = cube(dicts(table), dimensions, sets, measures)

    def check(self, setup):
        """Assert that the engine and the reference agree, and give the engine's cells."""
        with mill(setup, t=self._table) as engine:
            cells = engine.rows(self._sql)
        assert_same_rows(cells, self._expected)
        return cells


def check_cube(table, dimensions, sets, measures, setup):
    return KnownCube(table, dimensions, sets, measures).check(setup)
