import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest import load_batch
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.tables import Column


class Loader:
    """Loads text, bytes or an Arrow table (as Parquet) into a table whose columns are given as a dict."""

    def __init__(self, folder):
        self.source = folder / "source"
        self.store = DirectoryStore(folder / "store")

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

    def batch(self, content, table=None, types=None, **writing):
        self.store.delete(["t/batch"])
        if isinstance(content, pa.Table):
            pq.write_table(content, self.source, **writing)
        else:
            self.source.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = [Column(name=name, type=kind) for name, kind in (table or {}).items()]
        return load_batch(self.source, self.store, "t/batch", columns, types)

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
