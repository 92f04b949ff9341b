"""A scan of a cube, and its filters."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Cuboid
from cubemill.engine.record import Record

LEAST, GREATEST = -(2**63), 2**63 - 1


class Condition(Record):
    """A filter on one dimension, as SQL and, where it has one, in a form that needs no call to DuckDB."""

    type: str
    """The dimension's."""
    tests: tuple[str, ...]
    """Each is what follows the value in a SQL test, such as `>= 3`."""
    operand: tuple[str, str] = ("(", ")")
    """What goes before and after the value in each test."""
    joined_by: str
    passes_null: bool
    only: str | None = None
    """The literal, when exactly one value passes."""
    texts: tuple[str, ...] | None = None
    """All the values that pass, for a list on a text dimension."""
    intervals: tuple[tuple[int, int], ...] | None = None
    """The ordinals that pass, in order and with both ends included, for integers, dates and timestamps."""
    also: tuple["Condition", ...] = ()
    """Others that a value must pass too. `only`, `texts` and `intervals` then tell what may pass."""

    def both(self, other: "Condition") -> "Condition":
        """What passes this and another condition on the same dimension."""
        passes_null, only = self.passes_null and other.passes_null, self.only or other.only
        return self.model_copy(update={"also": (*self.also, other), "passes_null": passes_null, "only": only})

    def sql(self, value: str) -> str:
        operand = value.join(self.operand)
        own = "(" + (f" {self.joined_by} ".join(f"{operand} {test}" for test in self.tests) or "false") + ")"
        return f"({' AND '.join([own, *(each.sql(value) for each in self.also)])})" if self.also else own

    def passes(self, values: pa.Array) -> Array:
        """Whether each value passes, as booleans."""
        passing = self._passes_own_tests(values)
        for other in self.also:
            passing = passing & other.passes(values)
        return passing

    def _passes_own_tests(self, values: pa.Array) -> Array:
        if values.type == pa.null():
            return np.full(len(values), self.passes_null)
        if self.texts is not None:
            passing = pc.is_in(values, pa.array(self.texts, pa.string())).to_numpy(zero_copy_only=False)
        elif self.intervals is not None and len(self.intervals) == 1:
            ((low, high),), own = self.intervals, ordinals.ranks(values)
            passing = (own >= low) & (own <= high)
        elif self.intervals is not None:
            lows, highs = np.array(self.intervals, np.int64).reshape(-1, 2).T
            own = ordinals.ranks(values)
            passing = lows.searchsorted(own, "right") > highs.searchsorted(own, "left")
        else:
            given = duck.Relation(pa.table({"value": values}), [Column(name="value", type=self.type)])
            found = duck.run(f"SELECT coalesce({self.sql('value')}, false) FROM given", {"given": given})
            return np.asarray(found.column(0).to_numpy())
        return np.asarray(np.where(arrays.present(values), passing, self.passes_null))

    def may_pass_between(self, least: int | bytes, greatest: int | bytes) -> bool:
        """False only if no value in a zone map's range passes. Text is given as UTF-8."""
        if not all(other.may_pass_between(least, greatest) for other in self.also):
            return False
        if self.texts is not None and isinstance(least, bytes) and isinstance(greatest, bytes):
            return any(least <= text.encode() <= greatest for text in self.texts)
        if self.intervals is not None and isinstance(least, int) and isinstance(greatest, int):
            return any(low <= greatest and least <= high for low, high in self.intervals)
        return True


class CubeScan(Record):
    """Whatever is asked of a cube comes down to this: keys, a predicate and measures."""

    cuboids: tuple[Cuboid, ...]
    """Each is a set of keys to group by."""
    conditions: dict[int, Condition] = {}
    """By dimension."""
    measures: tuple[int, ...]
    """Positions among the grouping's measures."""
