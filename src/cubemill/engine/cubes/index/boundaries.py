"""Choose the boundaries that divide a quantile column into ranges of about equal counts."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import ordinals
from cubemill.engine.kernels.index_scan import RANGES
from cubemill.engine.metadata.index import Sample


def sample_of(values: pa.Array) -> Sample:
    known = values.drop_null()
    drawn = np.sort(ordinals.ranks(known.take(np.arange(0, len(known), max(1, len(known) // (64 * RANGES))))))
    places = np.linspace(0, len(drawn) - 1, min(len(drawn), 2 * RANGES)).astype(int)
    return Sample(ordinals=tuple(drawn[places].tolist()), count=len(known))


def choose_boundaries(samples: Sequence[Sample]) -> tuple[int, ...]:
    """The least value of each range but the first: `(10, 20)` means under 10, 10 to 19, and the rest.

    A value that would fill several ranges gets one to itself, so that no slice need read its copies.
    """
    if not (samples := [each for each in samples if each.count]):
        return ()
    values = np.concatenate([np.array(each.ordinals, np.int64) for each in samples])
    weights = np.concatenate(
        [np.full(len(each.ordinals), each.count / len(each.ordinals)) for each in samples]
    )
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    picked = values[order][shares.searchsorted(np.arange(1, RANGES) / RANGES)]
    picked, repeats = np.unique(picked, return_counts=True)
    heavy = picked[(repeats > 1) & (picked < np.iinfo(np.int64).max)]
    return tuple(np.union1d(picked, heavy + 1).tolist())
