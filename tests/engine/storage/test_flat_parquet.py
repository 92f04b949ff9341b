"""Our Parquet writer's files read back alike in pyarrow, DuckDB and our own reader."""

from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.metadata.results import Rows
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.cells import CellWriter
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.flat_parquet import FlatParquetWriter
from cubemill.engine.storage.results import read_rows

WIDE = [Decimal(f"{sign}{digits}.25") for sign in "+-" for digits in (0, 2**64, "9" * 36)]
VALUES = {
    "small": ("INTEGER", pa.array([-(2**31), 0, 2**31 - 1], pa.int32())),
    "long": ("BIGINT", pa.array([-(2**63), 1, 2**63 - 1])),
    "float": ("DOUBLE", pa.array([-1.5, 1e300, float("inf")])),
    "day": ("DATE", pa.array([-1000, 0, 20_000], pa.date32())),
    "short": ("DECIMAL(18,2)", pa.array([Decimal("-0.01"), Decimal("9" * 16)], pa.decimal64(18, 2))),
    "money": ("DECIMAL(12,2)", pa.array([Decimal("-7.5"), Decimal(3)], pa.decimal128(12, 2))),
    "wide": ("DECIMAL(38,2)", pa.array(WIDE, pa.decimal128(38, 2))),
    "é": ("VARCHAR", pa.array(["skipped", "", "é", None, "", "z" * 300])[1:]),
    "repeats": ("VARCHAR", pa.array(["a", "", "", "b", "a"])),
    **{
        f"of {size}": ("VARCHAR", pa.array(list(map(str, range(size)))))
        for size in (1, 2, 3, 8, 9, 256, 257, 70_000)
    },
}


def sample(rows, run, null_share):
    """Runs of equal values, `run` long on average. The columns start within their buffers."""
    chance, columns = np.random.default_rng(rows + run), {}
    for name, (kind, values) in VALUES.items():
        runs = np.cumsum(chance.random(rows + 3) < 1 / run)
        picks = chance.integers(len(values), size=rows + 4, dtype=np.int32)[runs]
        indices = pa.array(picks, mask=chance.random(rows + 4)[runs] < null_share)
        column = (
            pa.DictionaryArray.from_arrays(indices, values) if kind == "VARCHAR" else values.take(indices)
        )
        columns[name] = column[3:]
    return pa.table(columns)


def assert_same(found, expected):
    assert found.column_names == expected.column_names
    for name, (_, values) in VALUES.items():
        kind = pa.decimal128(38, 2) if pa.types.is_decimal(values.type) else values.type
        assert found[name].cast(kind).equals(expected[name].cast(kind)), name


@pytest.mark.parametrize("null_share", [0, 0.3, 1])
@pytest.mark.parametrize(("rows", "run"), [(1, 1), (8, 100), (23, 4), (3001, 1), (3001, 12), (3001, 900)])
def test_other_readers_get_the_same_rows(tmp_path, rows, run, null_share):
    table, path = sample(rows, run, null_share), str(tmp_path / "rows.parquet")

    with pa.OSFile(path, "wb") as file:
        writer = FlatParquetWriter(file, table.schema, page_rows=1100)
        writer.write_table(table, row_group_size=2000)
        writer.close()

    assert_same(pq.read_table(path), table)
    with duckdb.connect() as peer:
        found = peer.read_parquet(path)
        assert list(map(str, found.types)) == [kind for kind, _ in VALUES.values()]
        assert_same(found.to_arrow_table(), table)


@pytest.mark.parametrize(("run", "null_share"), [(1, 0), (12, 0.3), (900, 1)])
def test_a_large_result_is_written_by_it_and_read_back(tmp_path, run, null_share):
    store, parts = DirectoryStore(tmp_path), [sample(rows, run, null_share) for rows in (40_000, 5)]

    with CellWriter(store, "", durable=False, page_rows=1 << 14) as writer:
        for part in parts:
            writer.write({name: part[name].chunk(0) for name in VALUES})

    (file,) = writer.files
    assert pq.read_metadata(tmp_path / file.key).created_by == "cubemill"
    columns = tuple(Column(name=name, type=kind) for name, (kind, _) in VALUES.items())
    found = read_rows(Rows(columns=columns, stored_as=tuple(VALUES), files=(file,)), store)
    assert_same(pa.Table.from_batches(list(found)), pa.concat_tables(parts))


def test_text_with_an_empty_dictionary(tmp_path):
    store = DirectoryStore(tmp_path)

    with CellWriter(store, "", durable=False) as writer:
        writer.write({"d0": pa.nulls(40_000, pa.dictionary(pa.int32(), pa.string()))})

    rows = Rows(columns=(Column(name="d0", type="VARCHAR"),), stored_as=("d0",), files=tuple(writer.files))
    path = str(tmp_path / writer.files[0].key)
    assert sum(batch["d0"].null_count for batch in read_rows(rows, store)) == 40_000
    assert pq.read_table(path)["d0"].null_count == 40_000
    with duckdb.connect() as peer:
        assert peer.read_parquet(path).aggregate("count(*), count(d0)").fetchall() == [(40_000, 0)]


@pytest.mark.parametrize("kind", [pa.string(), pa.bool_(), pa.decimal128(20, 0), pa.list_(pa.int32())])
def test_other_types_are_left_to_pyarrow(kind):
    assert not FlatParquetWriter.supports(pa.schema([("a", pa.int32()), ("b", kind)]))
