"""Periods, and a scan that takes aggregates over them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from cubemill.engine.cubes.index.id_ranges import expand
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.conditions import Condition


@dataclass(frozen=True, eq=False)
class Periods:
    """Numbered periods, each made of half-open intervals of days or of instants. A filter can leave gaps.

    All three arrays are int64, with an entry for each interval, sorted by owner and start.
    """

    owners: Array
    starts: Array
    stops: Array

    @classmethod
    def union(cls, parts: Sequence[Self]) -> Self:
        """Each period's time in any of the parts, as the fewest intervals. None of those is empty."""
        owners, starts, stops = (
            np.concatenate([getattr(part, name)[part.starts < part.stops] for part in parts])
            for name in ("owners", "starts", "stops")
        )
        if not len(owners):
            return cls(owners, starts, stops)
        order = np.lexsort([starts, owners])
        owners, starts, stops = owners[order], starts[order], stops[order]
        # With the periods end to end on one line, one running maximum serves them all.
        points = np.unique(np.concatenate([starts, stops]))
        offsets = owners * len(points)
        reach = np.maximum.accumulate(offsets + points.searchsorted(stops))
        firsts = np.flatnonzero(np.append(True, (offsets + points.searchsorted(starts))[1:] > reach[:-1]))
        return cls(owners[firsts], starts[firsts], np.maximum.reduceat(stops, firsts))

    @classmethod
    def numbered_in_turn(cls, parts: Sequence[Self], count: int) -> Self:
        """All the parts' periods. Each part has numbers below `count`, and follows the one before."""
        return cls(
            np.concatenate([part.owners + number * count for number, part in enumerate(parts)]),
            np.concatenate([part.starts for part in parts]),
            np.concatenate([part.stops for part in parts]),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Periods) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def filter(self, kept: Array) -> Self:
        return type(self)(self.owners[kept], self.starts[kept], self.stops[kept])

    def last_intervals(self) -> Self:
        return self.filter(np.diff(self.owners, append=-1) != 0)

    def sizes(self, periods: Array) -> Array:
        """How many intervals each of these periods has."""
        return np.asarray(self.owners.searchsorted(periods, "right") - self.owners.searchsorted(periods))

    def intervals_of(self, periods: Array) -> tuple[Array, Array]:
        """For each interval of these periods: its period's position among them, and its own position."""
        firsts, sizes = self.owners.searchsorted(periods), self.sizes(periods)
        return np.repeat(np.arange(len(periods)), sizes), expand(firsts, firsts + sizes)


@dataclass(frozen=True)
class PeriodScan:
    """For each of some cells, aggregates of the rows that have its keys and lie in some period."""

    keys: Mapping[int, pa.Array]
    """By dimension, each cell's value. None is a time level."""
    periods: Array
    """The number of each cell's period, or -1 if it has none."""
    conditions: Mapping[int, Condition]
    """A slice's filters on time are not among them, since the periods replace those. A scope's are."""
    time: int
    """The dimension whose ordinals the periods are made of: `day` or `hour`."""
    wanted: Mapping[int, Sequence[Periods]]
    """By the position of one of the grouping's measures, the sets of periods to take it over."""

    def asked(self, measure: int) -> tuple[Periods, Array]:
        """A measure's sets of periods as one, and the period there of each cell for each set in turn."""
        count, sets = int(self.periods.max()) + 1, self.wanted[measure]
        numbers = (np.where(self.periods < 0, -1, self.periods + each * count) for each in range(len(sets)))
        return Periods.numbered_in_turn(sets, count), np.concatenate(list(numbers))

    def covered(self) -> Periods:
        """One period, with all the time that any has."""
        every = [each for sets in self.wanted.values() for each in sets]
        return Periods.union([Periods(np.zeros_like(each.owners), each.starts, each.stops) for each in every])
