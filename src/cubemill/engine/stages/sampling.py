"""Draw a sample from across an input, and summarise a key's values in it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group, sort
from cubemill.engine.cells.partition import hashes
from cubemill.engine.profile import KeyProfile, Spread
from cubemill.engine.query.model import Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan import all_splits, input_files, joined, no_rows
from cubemill.engine.storage.parquet import read_file

SAMPLE_ROWS = 1 << 15
_FEWEST_PLACES = 8
_MOST_PLACES = 256
_ROWS_PER_PLACE = 1 << 20
_MARKS = 4096
_OFTEN = 8


def sample(attempt: Attempt, source: Input) -> tuple[pa.RecordBatch, float]:
    """Rows from row groups at even steps through the input, and how many rows each of them stands for.

    Only the start of a row group is cheap to read. Where there are few, each is read whole and thinned.
    """
    files = input_files(attempt, source)
    groups = [(split.file, index) for split in all_splits(source, files) for index in split.row_groups]
    if not groups:
        return no_rows(source), 1
    sizes = np.array([files[file].row_groups[index] for file, index in groups])
    total = int(sizes.sum())
    places = min(max(_FEWEST_PLACES, total // _ROWS_PER_PLACE), _MOST_PLACES)
    chosen, hits = np.unique(
        np.searchsorted(np.cumsum(sizes), (np.arange(places) + 0.5) * total / places), return_counts=True
    )
    generator, pieces = np.random.default_rng(0), []
    for place, wanted in zip(chosen, hits * SAMPLE_ROWS // places, strict=True):
        attempt.checkpoint()
        file, index = groups[place]
        if len(groups) >= _FEWEST_PLACES:
            pieces.append(next(read_file(attempt.store, files[file], source.columns, [index], int(wanted))))
            continue
        for batch in read_file(attempt.store, files[file], source.columns, [index]):
            size = min(len(batch), -(-wanted * len(batch) // sizes[place]))
            rows = generator.choice(len(batch), size, replace=False)
            pieces.append(batch.take(rows) if batch.num_columns else batch.slice(0, size))
    drawn = joined(pieces)
    attempt.rows_in += len(drawn)
    return drawn, total / max(len(drawn), 1)


def profile_key(columns: Sequence[pa.Array], weight: float, *, marks: bool = False) -> KeyProfile:
    """`columns` have at least one row, and each row stands for `weight`."""
    size, fields = len(columns[0]), range(len(columns))
    keys = group(Cells.of(dict(enumerate(columns)), (), size), fields)
    counts = np.bincount(keys.ids)
    # Values seen once hint at those not seen; the estimator is Haas and Stokes's first-order jackknife.
    once = int(np.count_nonzero(counts == 1))
    distinct = size * len(counts) / (size - once + once / max(weight, 1))
    often = np.flatnonzero(counts >= max(_OFTEN, size // 1024))
    common = zip(hashes(keys.cells, fields)[often].tolist(), (counts[often] / size).tolist(), strict=True)
    return KeyProfile(
        spread=Spread(distinct=round(distinct), top_share=counts.max() / size),
        common=tuple(common),
        marks=_marks(columns) if marks else "",
    )


def _marks(columns: Sequence[pa.Array]) -> str:
    keys = ranges.ordered_keys(columns)
    order = sort(keys, keys.packing)[0]
    steps = order[np.linspace(0, len(order), min(_MARKS, len(order)), endpoint=False).astype(int)]
    return ranges.to_text([column.take(steps) for column in columns])
