"""Merge states by group, as they come from one segment after another."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.contract import Accumulator
from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array


class StateMerger:
    """Holds what it is given until that passes `memory`, and then merges it into one state for each group."""

    def __init__(self, accumulators: Sequence[Accumulator], groups: int, memory: int) -> None:
        self._accumulators, self._groups, self._memory = accumulators, groups, memory
        self._ids: list[Array] = []
        self._states: list[Sequence[pa.Array]] = []
        self._bytes = 0

    def add(self, ids: Array, states: Sequence[pa.Array]) -> None:
        self._ids.append(ids)
        self._states.append(states)
        self._bytes += ids.nbytes + sum(state.nbytes for state in states)
        if 2 * self._bytes > self._memory:
            merged = self.finish()
            self._ids, self._states, self._bytes = [np.arange(self._groups, dtype=np.int32)], [merged], 0

    def finish(self) -> list[pa.Array]:
        # An accumulator may assume that every group has a state, so each starts with one that saw nothing.
        ids = np.concatenate([np.arange(self._groups, dtype=np.int32), *self._ids])
        merged = []
        for number, accumulator in enumerate(self._accumulators):
            state = arrays.concat([pa.nulls(self._groups), *(each[number] for each in self._states)])
            is_blank = state.type == pa.null()
            merged.append(pa.nulls(self._groups) if is_blank else accumulator.merge(state, ids, self._groups))
        return merged
