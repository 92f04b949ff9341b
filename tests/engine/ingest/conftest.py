from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest import Expectations, store_batch
from cubemill.engine.ingest.csv import reader as csv_reader
from cubemill.engine.ingest.csv import records as csv_records
from cubemill.engine.ingest.csv import scanning as csv_scanning
from cubemill.engine.ingest.errors import AmbiguousFile
from cubemill.engine.ingest.json import reader as json_reader
from cubemill.engine.ingest.json import values as json_values
from cubemill.engine.ingest.limits import Limits
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.ingest.xlsx import reader as xlsx_reader
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.directory import DirectoryStore


class Loader:
    """Loads text, bytes or an Arrow table (as Parquet) into a table whose columns are given as a dict."""

    def __init__(self, folder):
        self.source = folder / "source"
        self.store = DirectoryStore(folder / "store")
        self.notations = self.reading = None
        self.limits = Limits()

    def __call__(self, content, table=None, types=None, **writing):
        """Each stored column's type and values, read as the engine reads them."""
        batch = self.batch(content, table, types, **writing)
        file = pq.ParquetFile(pa.BufferReader(self.stored()))
        groups = [file.metadata.row_group(index).num_rows for index in range(file.num_row_groups)]
        assert (batch.bytes, list(batch.row_groups)) == (len(self.stored()), groups)
        assert [column.name for column in batch.columns] == file.schema_arrow.names == list(batch.statistics)
        return {
            column.name: (column.type, values.cast(duck.arrow_type(column.type)).to_pylist())
            for column, values in zip(batch.columns, file.read().columns, strict=True)
        }

    def batch(self, content, table=None, types=None, options=None, earlier=None, **writing):
        """`earlier` is the notations that an earlier load left here."""
        self.store.delete(["t/batch"])
        if isinstance(content, pa.Table):
            pq.write_table(content, self.source, **writing)
        elif not isinstance(content, Path):
            self.source.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = [Column(name=name, type=kind) for name, kind in (table or {}).items()]
        expected = Expectations(columns, types, ReadingOptions(**options or {}), earlier, self.limits)
        source = content if isinstance(content, Path) else self.source
        batch, self.reading = store_batch(source, self.store, "t/batch", expected)
        self.notations = batch.notations
        return batch

    def question(self, *arguments, **options):
        """The option that a refusal asks for, and each of its choices with its meaning."""
        with pytest.raises(AmbiguousFile) as raised:
            self.batch(*arguments, **options)
        assert list(self.store.objects("")) == []
        question = raised.value.question
        return question.option, {choice.value: choice.meaning for choice in question.choices}

    @property
    def notes(self):
        return " ".join(self.reading.notes)

    def refusal(self, *arguments, **options):
        with pytest.raises(InvalidFile) as raised:
            self.batch(*arguments, **options)
        assert list(self.store.objects("")) == []
        return str(raised.value)

    def stored(self):
        return (self.store.root / "t/batch").read_bytes()

    def copied(self):
        return self.stored() == self.source.read_bytes()


@pytest.fixture
def load(tmp_path):
    return Loader(tmp_path)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(csv_reader, "CHUNK_BYTES", 256)
    monkeypatch.setattr(csv_records, "MAX_ROW_BYTES", 2000)
    monkeypatch.setattr(csv_scanning, "SCAN_BYTES", 64)
    monkeypatch.setattr(json_reader, "CHUNK_CHARACTERS", 200)
    monkeypatch.setattr(json_values, "CHUNK_CHARACTERS", 16)
    monkeypatch.setattr(xlsx_reader, "CHUNK_CELLS", 8)
