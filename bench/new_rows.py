"""Random rows to change a table with. No two batches are alike, so no cache can answer for one."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bench.clicks import DAYS, FIRST_DAY, uuids

# One hundredth of the log is about this long.
_RECENT_DAYS = 2


class NewRows:
    """Draws rows like those of a file's last row group, with new measures. Every other row has new ids.

    Times are in the last two days of `clicks`. Keys are drawn from the whole table, so each row is an upsert.
    """

    def __init__(self, table: Path, seed: int) -> None:
        with pq.ParquetFile(table) as file:
            self._like = file.read_row_group(file.num_row_groups - 1).combine_chunks()
            self.table_rows: int = file.metadata.num_rows
        self._random = np.random.default_rng([seed, self.table_rows])

    def draw(self, count: int) -> pa.Table:
        rows = self._like.take(self._random.integers(self._like.num_rows, size=count))
        return pa.table({name: self._redrawn(name, rows[name]) for name in rows.column_names}).cast(
            rows.schema
        )

    def _redrawn(self, name: str, values: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
        random, count = self._random, len(values)
        match name:
            case "event_id":
                return pa.array(random.choice(self.table_rows, count, replace=False))
            case "ts":
                seconds = random.integers((DAYS - _RECENT_DAYS) * 86_400, DAYS * 86_400, count)
                return pa.array(FIRST_DAY + np.sort(seconds).astype("timedelta64[s]"))
            case "user_id" | "session_id" | "member_id":
                numbers = random.integers(2**62, size=count)
                new = pa.array(numbers if name == "member_id" else uuids(numbers)).cast(values.type)
                return pc.if_else(np.arange(count) % 2 == 0, new, values)
            case "latency_ms":
                return pa.array(random.lognormal(5, 0.8, count))
            case "dwell":
                return pa.array(random.lognormal(7, 1.5, count).astype(np.int64))
        return values
