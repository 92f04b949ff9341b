"""What an aggregate is: some state columns, a way to merge each, and a way to finish them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from cubemill.engine.kernels.compiler import Array


class Accumulator(Protocol):
    """One column of merge state, with a value for each cell. NULL is the state that has seen nothing.

    Accumulators are frozen dataclasses, so measures that need equal state share it.
    """

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        """The state of each row taken alone."""

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        """Merge the states with equal ids. The outcome must not depend on their order, rounding aside."""


@dataclass(frozen=True)
class State:
    """One state column of an aggregate. `avg` has two: a sum and a count."""

    accumulator: Accumulator
    arguments: tuple[int, ...] = (0,)
    """Which of the call's arguments it takes."""


@dataclass(frozen=True)
class Aggregate:
    states: tuple[State, ...]
    finish: Callable[..., pa.Array] = lambda state: state
    """From an array for each state to the values, in any type that casts exactly to the declared one."""


Definition = Callable[[str, Sequence[pa.DataType]], Aggregate | None]
"""Given a function's name and argument types: its aggregate, or None if it does not define that call."""
