"""Draw a sample from across an input, and summarise a key's values in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group, sort
from cubemill.engine.cells.partition import hashes
from cubemill.engine.plan.profile import Cardinality, CommonValue, KeyProfile
from cubemill.engine.query.model import Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import all_splits, input_files, no_rows
from cubemill.engine.storage.parquet import group_reader
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches, weighted_rows

SAMPLE_ROWS = 1 << 15
_FEWEST_PLACES = 8
_MOST_PLACES = 256
_ROWS_PER_PLACE = 1 << 20
_BOUNDARIES = 4096
_OFTEN = 8
_NAMED = 5
_LONGEST_TEXT = 80


@dataclass(frozen=True)
class Scale:
    weight: float
    """The rows that each row of the sample stands for."""
    places: int | None = None
    """If the sample is runs of adjacent rows, how many runs."""


def sample(attempt: Attempt, source: Input, fewest_places: int = 16) -> tuple[pa.RecordBatch, Scale]:
    """Rows from row groups at even steps through the input.

    Only the start of a row group is cheap to read. Where there are few, each is read whole and thinned.
    """
    files = input_files(attempt, source)
    groups = [(split.file, index) for split in all_splits(source, files) for index in split.row_groups]
    if not groups:
        return no_rows(source), Scale(1)
    sizes = np.array([files[file].row_groups[index] for file, index in groups])
    total = int(sizes.sum())
    places = min(max(fewest_places, total // _ROWS_PER_PLACE), _MOST_PLACES)
    chosen, hits = np.unique(
        np.searchsorted(np.cumsum(sizes), (np.arange(places) + 0.5) * total / places), return_counts=True
    )
    generator = np.random.default_rng(0)
    pieces: list[pa.Table] = []
    draws = zip(chosen, hits * SAMPLE_ROWS // places, strict=True)
    for file, of_file in groupby(draws, key=lambda draw: groups[draw[0]][0]):
        with group_reader(attempt.store, files[file], source.columns) as read_group:
            for place, wanted in of_file:
                attempt.checkpoint()
                if len(groups) >= _FEWEST_PLACES:
                    # Hidden rows are dropped after they are read, so one read may give too few.
                    runs = coalesce_batches(read_group(groups[place][1], int(wanted)), wanted)
                    pieces += (run.slice(0, wanted) for run in islice(runs, 1))
                    continue
                for batch in read_group(groups[place][1], max(SAMPLE_ROWS, 2 * attempt.resources.chunk_rows)):
                    fitting = max(1, wanted * len(batch) // max(1, weighted_rows(batch)))
                    size = min(len(batch), -(-fitting * len(batch) // sizes[place]))
                    rows = generator.choice(len(batch), size, replace=False)
                    pieces.append(batch.take(rows) if batch.num_columns else batch.slice(0, size))
    if not pieces:
        return no_rows(source), Scale(1)
    drawn = concat_batches(pieces)
    attempt.rows_in += len(drawn)
    return drawn, Scale(total / len(drawn), len(chosen) if len(groups) >= _FEWEST_PLACES else None)


def profile_key(columns: Sequence[pa.Array], scale: Scale, *, boundaries: bool = False) -> KeyProfile:
    """`columns` have at least one row.

    In sorted or clustered input, a run of adjacent rows repeats a value however rare it is. So a value counts
    once for each run that it is in, and is common only if it is in several.
    """
    size, fields = len(columns[0]), range(len(columns))
    keys = group(Cells.of(dict(enumerate(columns)), (), size), fields)
    counts = runs = np.bincount(keys.ids)
    if scale.places:
        marked = np.zeros((len(counts), 1 + (scale.places - 1) // 64), np.uint64)
        run = np.arange(size) * scale.places // size
        np.bitwise_or.at(marked, (keys.ids, run // 64), np.uint64(1) << (run % 64).astype(np.uint64))
        runs = np.bitwise_count(marked).sum(axis=1)
    # Values seen once hint at those not seen; the estimator is Haas and Stokes's first-order jackknife.
    seen, once = int(runs.sum()), int(np.count_nonzero(runs == 1))
    distinct = seen * len(counts) / (seen - once + once / max(scale.weight, 1))
    often = np.flatnonzero((counts >= max(_OFTEN, size // 1024)) & (runs > 1))
    often = often[np.argsort(-counts[often], kind="stable")].astype(np.int32)
    common = keys.cells.take(often)
    texts = [_texts(common.column(name)[:_NAMED]) for name in fields]
    return KeyProfile(
        cardinality=Cardinality(distinct=round(distinct), top_share=counts.max() / size),
        common=tuple(
            CommonValue(
                hash=hashed,
                share=counts[key] / size,
                text=", ".join(each[place] for each in texts) if place < _NAMED else "",
            )
            for place, (key, hashed) in enumerate(zip(often, hashes(common, fields).tolist(), strict=True))
        ),
        boundaries=_boundaries(columns) if boundaries else "",
    )


def _texts(values: pa.Array) -> list[str]:
    try:
        texts = values.cast(pa.string()).to_pylist()
    except pa.ArrowException:
        texts = [repr(value) for value in values.to_pylist()]
    return ["NULL" if text is None else text[:_LONGEST_TEXT].replace("\0", "") for text in texts]


def _boundaries(columns: Sequence[pa.Array]) -> str:
    keys = ranges.ordered_keys(columns)
    order = sort(keys, keys.packing)[0]
    steps = order[np.linspace(0, len(order), min(_BOUNDARIES, len(order)), endpoint=False).astype(int)]
    return ranges.to_text([column.take(steps) for column in columns])
