"""Turn a user's file into a batch: one checked Parquet file in the store."""

from cubemill.engine.ingest.columns import Expectations, canonical_type, merge_columns
from cubemill.engine.ingest.load import load_batch, prepare_loading, store_batch, try_batch

__all__ = [
    "Expectations",
    "canonical_type",
    "load_batch",
    "merge_columns",
    "prepare_loading",
    "store_batch",
    "try_batch",
]
