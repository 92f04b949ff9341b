"""Codes, keys, grouping and the shuffle format, against plain Python."""

import datetime
from collections import defaultdict
from contextlib import ExitStack
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.cells import arrays, groups, lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import Dictionary, FrameOfReference
from cubemill.engine.cells.hash_table import HashTable
from cubemill.engine.cells.partition import are_among, hashes, partition
from cubemill.engine.cells.union import union
from cubemill.engine.errors import NewerFormat
from cubemill.engine.kernels.entities import number_entities
from cubemill.engine.storage.shuffle import ShuffleWriter, read_blocks


def cells_of(*columns):
    return Cells.of(dict(enumerate(columns)), (), len(columns[0]))


def rows_of(cells):
    return list(zip(*(cells.column(name).to_pylist() for name in sorted(cells.packing.fields)), strict=True))


def hashes_of(values, kind):
    return hashes(cells_of(pa.array(values, kind)), [0]).tolist()


@pytest.mark.parametrize(
    ("spans", "words"),
    [((5, 7, 3), 1), ((10**6, 10**6), 1), ((2, 2**62, 2**62, 2**40), 3), ((2**45, 2**15), 1)],
    ids=["dense", "sorted", "three words", "tied past the sorted bits"],
)
@pytest.mark.parametrize("presorted", [False, True])
def test_groups_are_numbered_in_key_order(chance, spans, words, presorted):
    rows = list(zip(*(chance.integers(0, span, 6000).tolist() for span in spans), strict=True))
    rows += rows[:500]
    rows = sorted(rows) if presorted else rows
    cells = cells_of(*map(pa.array, zip(*rows, strict=True)))
    found = groups.group(cells, range(len(spans)))
    distinct = sorted(set(rows))
    assert cells.packing.words == words
    assert rows_of(found.cells) == distinct
    assert [distinct[each] for each in found.ids] == rows


@pytest.mark.parametrize("tied", [300, 9000], ids=["few", "most"])
def test_long_runs_of_tied_leading_bits_are_sorted(chance, tied):
    leading = np.concatenate([chance.integers(0, 3, tied), chance.integers(0, 2**62, 3000)])
    trailing = chance.integers(0, 2**50, len(leading))
    found = groups.group(cells_of(pa.array(leading), pa.array(trailing)), [0, 1])
    assert rows_of(found.cells) == sorted(zip(leading.tolist(), trailing.tolist(), strict=True))


@pytest.mark.parametrize("last", [5.0, 5 + 2**-45, -5.0, None])
def test_whole_floats_are_told_from_a_late_one_that_differs_in_its_low_bits(chance, last):
    values = [*chance.integers(0, 3000, 6000).astype(float).tolist(), 0.0, 5.0, last, 5.0, 0.0]
    rows = [(1 if at >= 6000 else at % 40, value) for at, value in enumerate(values)]
    found = groups.group(cells_of(*map(pa.array, zip(*rows, strict=True))), [0, 1])
    distinct = rows_of(found.cells)
    assert len(distinct) == len(set(rows))
    assert [distinct[each] for each in found.ids] == rows


def test_union_joins_every_kind_of_encoding(chance):
    parts = [
        ([10**12, 5] * 50, ["a", None] * 50),
        (chance.integers(-50, 50, 100).tolist(), [f"w{i}" for i in range(100)]),
        ([None] * 3, [None] * 3),
        ([-(2**63), 2**63 - 1], ["a", "z"]),
    ]
    encoded = [
        cells_of(pa.array(numbers, pa.int64()), pa.array(words, pa.string())) for numbers, words in parts
    ]
    assert {type(each.packing.fields[0].encoding) for each in encoded} == {Dictionary, FrameOfReference}
    for order in ([0, 1], [1, 0]):
        assert rows_of(union(encoded, order)) == [row for part in parts for row in zip(*part, strict=True)]


def test_an_integer_hashes_alike_at_every_width_and_in_every_encoding():
    expected = hashes_of([0, 1, 100, None], pa.int64())
    for kind in (
        pa.int8(),
        pa.int16(),
        pa.int32(),
        pa.uint8(),
        pa.uint32(),
        pa.uint64(),
        pa.decimal128(38, 0),
    ):
        assert hashes_of([0, 1, 100, None], kind) == expected
    assert hashes_of([0, 1, 100, None, 10**15] * 40, pa.int64())[:4] == expected
    assert hashes_of([0, 1, 100, None, Decimal(10**30)], pa.decimal128(38, 0))[:4] == expected
    assert hashes_of([-1], pa.int8()) == hashes_of([-1], pa.int64())


def test_the_partition_hash_is_that_of_format_1():
    # The first is SplitMix64's published output for seed 0. Layouts store these, so they may not change.
    assert hashes_of([0, None], pa.int64()) == [0xE220A8397B1DCDAF, 0]
    state = 0x9E3779B97F4A7C15
    for byte in "née".encode():
        state = (state ^ byte) * 0x100000001B3 % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ state >> shift) * factor % 2**64
    assert hashes_of(["née"], pa.string()) == [state]


def test_equal_floats_and_intervals_are_one_key():
    floats = pa.array(np.array([0.0, -0.0, np.nan, -np.nan, 1.0]))
    assert groups.group(cells_of(floats), [0]).ids.tolist() == [0, 0, 2, 2, 1]
    intervals = pa.array(
        [(1, 0, 0), (0, 30, 0), (0, 29, 86_400 * 10**9), (0, 31, 0)], pa.month_day_nano_interval()
    )
    assert groups.group(cells_of(intervals), [0]).ids.tolist() == [0, 0, 0, 1]


def test_each_cuboid_comes_from_its_smallest_parent():
    a, b, c = 0, 1, 2
    cube = [frozenset(each) for each in ([a, b, c], [a, b], [a, c], [b, c], [a], [b], [c], [])]
    children = lattice.smallest_parents(frozenset(cube), ((a, 100), (b, 2), (c, 10)))
    parents = {child: parent for parent, own in children.items() for child in own}
    assert parents[frozenset([a])] == {a, b}
    assert parents[frozenset([b])] == parents[frozenset([c])] == {b, c}
    assert parents[frozenset()] == {b}


def test_a_shuffle_file_gives_each_bucket_back_with_only_its_own_text(shop):
    words = pa.array([f"word {i}" for i in range(20_000)])
    days = pa.array([datetime.date(2020, 1, 1 + i % 28) for i in range(20_000)])
    with ExitStack() as files:
        writer = ShuffleWriter(shop.store, "shuffle", files)
        writer.write(3, partition(cells_of(words, days), [0], 16))
    (file,) = writer.index()
    blocks = list(read_blocks(shop.store, file, [(offset, size) for _, _, offset, size in file.blocks[3]]))
    assert [block.packing.fields[0].encoding.size for block in blocks] == list(map(len, blocks))
    assert sorted(row for block in blocks for row in rows_of(block)) == sorted(rows_of(cells_of(words, days)))
    with pytest.raises(NewerFormat, match="shuffle file has format version 4"):
        list(read_blocks(shop.store, file.model_copy(update={"format": 4}), []))


@pytest.mark.parametrize("step", [1, 10**15], ids=["direct", "hashed"])
def test_a_hash_table_finds_every_match_across_pauses(chance, step):
    keys, probes = (
        [None if each == 0 else int(each) * step for each in chance.integers(-9, 9, 60)] for _ in "ab"
    )
    batches = HashTable([pa.array(keys)]).matches([pa.array(probes)], 7)
    found = sorted(
        pair for lefts, rights in batches for pair in zip(lefts.tolist(), rights.tolist(), strict=True)
    )
    assert found == [
        (i, j) for i, probe in enumerate(probes) for j, key in enumerate(keys) if probe == key is not None
    ]


def test_a_hash_table_of_unique_keys_finds_only_the_probes_that_it_has():
    index = HashTable([pa.array([12, None, 10, 14])])
    probes = pa.array([14, 9, 10, None, 11, 15, -(2**63), 12, 2**63 - 1, 14])
    batches = [list(zip(*pair, strict=True)) for pair in index.matches([probes], 3)]
    assert index.unique and batches == [[(0, 3), (2, 2), (7, 0)], [(9, 3)]]


@pytest.mark.parametrize("size", [0, 1, 3000])
@pytest.mark.parametrize("repeats", [False, True])
def test_a_hash_table_tells_keys_that_share_a_slot_from_keys_that_repeat(chance, size, repeats):
    known = chance.integers(-(2**62), 2**62, 2 * size + 2).tolist()
    keys = [*known[:size], None, *known[: size * repeats][:1]]
    rows_of_key = defaultdict(list)
    for row, key in enumerate(keys):
        rows_of_key[key].append(row)
    index = HashTable([pa.array(keys, pa.int64())])
    found = [
        pair for each in index.matches([pa.array([*known, None])], 999) for pair in zip(*each, strict=True)
    ]
    assert index.unique == (len(rows_of_key) == len(keys))
    assert sorted(found) == [(at, row) for at, key in enumerate(known) for row in rows_of_key[key]]


@pytest.mark.parametrize("kind", [pa.bool_(), pa.int8(), pa.float64(), pa.string()])
def test_gathering_from_a_slice_keeps_its_nulls(chance, kind):
    values = pa.array(chance.integers(3, size=100), mask=chance.random(100) < 0.3).cast(kind)[13:]
    rows = chance.integers(len(values), size=200, dtype=np.int32)
    assert arrays.gather(values, rows).to_pylist() == [values[row].as_py() for row in rows]
    assert arrays.gather(values, rows[:0]).to_pylist() == []


@pytest.mark.parametrize("step", [1, 2**40])
def test_entities_keep_their_numbers_as_the_table_grows(chance, step):
    codes = chance.integers(20_000, size=100_000).astype(np.uint64) * np.uint64(step)
    ids, count = number_entities(codes << np.uint64(3) | np.uint64(5), 3, 2**61 - 1)
    numbers = {0: 0}
    assert ids.tolist() == [numbers.setdefault(code, len(numbers)) for code in codes.tolist()]
    assert count == len(numbers)


@pytest.mark.parametrize("wanted", [[], [0], [1 << 40, 2 << 40, 2**64 - 1, 1023], range(0, 3000, 3)])
def test_hot_hashes_are_found_though_their_slots_collide(wanted):
    hashes = [*range(2000), *(n << 40 for n in range(5)), 2**64 - 1]
    found = are_among(np.array(hashes, np.uint64), wanted)
    assert found.tolist() == [each in wanted for each in hashes]
