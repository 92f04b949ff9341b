"""Load one file, whatever its format."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.csv_file import load_csv
from cubemill.engine.ingest.formats import Format, detect_format
from cubemill.engine.ingest.parquet_file import load_parquet
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch, Column

Loader = Callable[[Path, Store, str, Expectations], Batch]

LOADERS: dict[Format, Loader] = {Format.PARQUET: load_parquet, Format.CSV: load_csv}


def load_batch(
    path: Path, store: Store, key: str, existing: Sequence[Column], types: Mapping[str, str] | None = None
) -> Batch:
    """Store the file's rows under `key`, durably, as a batch that fits a table with the `existing` columns.

    `types` declares the SQL types of some columns. On `InvalidFile`, nothing was stored.
    """
    found = detect_format(path)
    if found not in LOADERS:
        raise InvalidFile(f"This file is {found.value}. Save it as Parquet, or as CSV in UTF-8.")
    return LOADERS[found](path, store, key, Expectations(existing, types or {}))


def prepare_loading() -> None:
    """Load two tiny files, so that a user's first load does not wait for what libraries set up lazily."""
    with TemporaryDirectory() as folder:
        store = DirectoryStore(Path(folder))
        (store.root / "csv").write_text("number,label\n1,a\n")
        load_batch(store.root / "csv", store, "parquet", [])
        load_batch(store.root / "parquet", store, "copy", [])
