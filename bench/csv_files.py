"""Generate a large, clean CSV file, once."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

PART_ROWS = 200_000


def csv_file(folder: Path, name: str, megabytes: int) -> Path:
    """Orders, with ids, dates, labels, free text, prices and some empty fields."""
    path = folder / f"{name}-{megabytes}.csv"
    if path.exists():
        return path
    random, draft = np.random.default_rng(1), path.with_suffix(".part")
    options = {"quoting_style": "needed" if name == "quoted-csv" else "none", "quoting_header": "none"}

    def labels(prefix: str, distinct: int) -> pa.Array:
        names = pa.array([f"{prefix} {number}" for number in range(distinct)])
        return names.take(random.integers(distinct, size=PART_ROWS))

    with draft.open("wb") as file:
        while file.tell() < megabytes * 10**6:
            seconds = random.integers(1_600_000_000, 1_700_000_000, PART_ROWS)
            part = {
                "order_id": random.integers(10**10, size=PART_ROWS),
                "day": pa.array((seconds // 86_400).astype(np.int32), pa.date32()),
                "placed_at": pa.array(seconds, pa.timestamp("s")),
                "country": labels("Country", 40),
                "channel": labels("channel", 5),
                "product": labels("Standard product", 50_000),
                "units": pa.array(random.integers(1, 20, PART_ROWS), mask=random.random(PART_ROWS) < 0.03),
                "price": random.integers(100_000, size=PART_ROWS) / 100,
                "returned": random.random(PART_ROWS) < 0.1,
            }
            writing = pyarrow.csv.WriteOptions(include_header=not file.tell(), **options)
            pyarrow.csv.write_csv(pa.table(part), file, writing)
    return draft.replace(path)
