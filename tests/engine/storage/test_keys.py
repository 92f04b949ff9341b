"""Values as byte strings, and runs of them, against Python's sets."""

import uuid

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.kernels import byte_keys
from cubemill.engine.storage.key_runs import find, run_of
from cubemill.engine.storage.keys import Keys, decode_keys, encode_keys
from cubemill.engine.storage.parts import MemoryParts
from tests.support.examples import examples

ID = uuid.UUID("61626364-6566-6768-696a-6b6c6d6e6f70")
# Each of these could be taken for the UUID once that is packed.
LOOKALIKES = [
    str(ID),
    str(ID).upper(),
    ID.bytes.decode(),
    ID.bytes.decode() + "\0",
    ID.hex,
    str(ID)[:-1] + "g",
]
TEXTS = st.lists(st.none() | st.sampled_from(LOOKALIKES) | st.uuids().map(str) | st.text(max_size=40))


def ids_of(array):
    keys, positions = encode_keys(array)
    distinct, ids = keys.distinct()
    return distinct, [None if position < 0 else int(ids[position]) for position in positions]


@examples(60)
@given(TEXTS, st.booleans())
def test_texts_come_back_and_are_equal_only_if_they_were(texts, as_dictionary):
    array = pa.array(["dropped", *texts], pa.string())
    distinct, ids = ids_of((array.dictionary_encode() if as_dictionary else array)[1:])
    decoded = decode_keys(distinct, pa.string()).to_pylist()
    assert sorted(decoded) == sorted(set(texts) - {None})
    assert [None if each is None else decoded[each] for each in ids] == texts


def test_a_uuid_takes_sixteen_bytes():
    assert encode_keys(pa.array([str(uuid.uuid4()) for _ in range(10)]))[0].nbytes == 160


def test_floats_that_sql_calls_equal_are_one_key():
    other_nan = np.array([0xFFF8000000000001], np.uint64).view(np.float64)[0]
    _, ids = ids_of(pa.array([0.0, -0.0, np.nan, other_nan, 1.0]))
    assert ids[0] == ids[1] and ids[2] == ids[3] and len(set(ids)) == 3


@examples(60)
@given(
    st.lists(st.tuples(*[st.sampled_from([None, "", "a", "aa", "\0"])] * 2, st.none() | st.integers(0, 1)))
)
def test_rows_of_several_columns_are_equal_only_if_each_column_is(rows):
    kind = pa.struct([("a", pa.string()), ("b", pa.string()), ("c", pa.int32())])
    distinct, ids = ids_of(pa.array(rows, kind))
    assert len(set(zip(rows, ids, strict=True))) == len(set(rows)) == len(distinct)


@examples(60)
@given(TEXTS)
def test_strings_whose_hashes_start_alike_are_still_told_apart(texts):
    keys = encode_keys(pa.array(texts, pa.string()))[0]
    no_bits_of_the_hash = np.arange(len(keys), dtype=np.uint64)
    ids, _ = byte_keys.number_strings(keys.data, keys.offsets, keys.width, no_bits_of_the_hash, 32)
    assert ids.tolist() == keys.distinct()[1].tolist()


def test_a_run_finds_its_own_keys_and_no_others():
    stored = encode_keys(pa.array([f"k{n}" for n in range(0, 3000, 3)]))[0].distinct()[0]
    sought = encode_keys(pa.array([f"k{n}" for n in range(0, 4000, 2)]))[0].distinct()[0]
    found = find(sought, MemoryParts(run_of(stored, "run")), "run")
    names = decode_keys(stored, pa.string()).to_pylist()
    expected = [
        names.index(each) if each in names else -1 for each in decode_keys(sought, pa.string()).tolist()
    ]
    assert found.tolist() == expected
    assert len(find(Keys.concat([]), MemoryParts(run_of(stored, "run")), "run")) == 0
