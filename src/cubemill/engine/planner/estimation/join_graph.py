"""A block's joins in numbers: each input's size after its filter, and each key's distinct values."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from cubemill.engine.plan.profile import InputProfile, Profile, key_name
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.analysis.join_keys import can_hash_join, join_keys
from cubemill.engine.query.model import Block, Input


@dataclass(frozen=True)
class Size:
    stored: float
    rows: float
    """Those that pass the input's filter."""
    columns: int
    width: float
    splittable: bool = True

    @property
    def bytes(self) -> float:
        return self.rows * max(self.width, 1)


@dataclass(frozen=True)
class JoinGraph:
    sizes: Mapping[str, Size]
    keys: Sequence[Mapping[str, float]]
    """For each join key, its distinct values in each input that has it."""
    own_hash_join: bool
    """Whether our own hash join can do it, rather than DuckDB."""

    @classmethod
    def of(cls, block: Block, statistics: Statistics, profile: Profile) -> "JoinGraph":
        sizes = {}
        for source in block.inputs:
            stored, sampled = statistics.rows(source), profile.inputs.get(source.name)
            rows = stored if sampled is None else sampled.rows
            width = (sampled and sampled.width) or statistics.width(source)
            sizes[source.name] = Size(stored, rows, len(source.columns), width, source.splittable)
        counts = [
            {
                name: _distinct(block.input(name), columns, sizes[name], statistics, profile.inputs.get(name))
                for name, columns in key.columns.items()
            }
            for key in join_keys(block)
        ]
        return cls(sizes, counts, can_hash_join(block))

    @property
    def stored(self) -> float:
        """The rows of all the inputs, before their filters."""
        return sum(size.stored for size in self.sizes.values())

    @cached_property
    def rows(self) -> float:
        """Of the whole join. An input that is only looked up is taken to leave the number as it is."""
        graph = self.only([name for name, size in self.sizes.items() if size.splittable])
        if not graph.sizes:
            return max((size.rows for size in self.sizes.values()), default=1)
        while len(graph.sizes) > 1:
            graph = graph.joining(graph.smallest_pair())
        return next(iter(graph.sizes.values())).rows

    def only(self, names: Collection[str]) -> "JoinGraph":
        keys = [{name: count for name, count in key.items() if name in names} for key in self.keys]
        return JoinGraph({name: self.sizes[name] for name in names}, keys, own_hash_join=False)

    def smallest_pair(self) -> tuple[str, str]:
        """The two inputs with the smallest join, sharing a key if any do."""
        return min(
            combinations(self.sizes, 2), key=lambda pair: (not self._shared(pair), self._pair_rows(pair))
        )

    def joining(self, pair: tuple[str, str]) -> "JoinGraph":
        """The graph in which the pair's join, under the first one's name, stands for both."""
        rows, both = self._pair_rows(pair), [self.sizes[name] for name in pair]
        columns = max(1, sum(size.columns for size in both) - len(self._shared(pair)))
        width = sum(size.width for size in both) * columns / max(1, sum(size.columns for size in both))
        sizes = {name: size for name, size in self.sizes.items() if name not in pair}
        keys = []
        for key in self.keys:
            inside = [count for name, count in key.items() if name in pair]
            outside = {name: count for name, count in key.items() if name not in pair}
            keys.append(outside | {pair[0]: min(*inside, rows)} if inside else outside)
        return JoinGraph({pair[0]: Size(rows, rows, columns, width), **sizes}, keys, self.own_hash_join)

    def _shared(self, pair: tuple[str, str]) -> list[Mapping[str, float]]:
        return [key for key in self.keys if pair[0] in key and pair[1] in key]

    def _pair_rows(self, pair: tuple[str, str]) -> float:
        left, right = (self.sizes[name] for name in pair)
        shared = self._shared(pair)
        values = math.prod(max(1, *(key[name] for name in pair)) for key in shared)
        # Several keys together are usually the smaller table's primary key, and far from independent.
        if len(shared) > 1:
            values = min(values, max(1, min(left.stored, right.stored)))
        return left.rows * right.rows / values


def _distinct(
    source: Input, columns: tuple[str, ...], size: Size, statistics: Statistics, profile: InputProfile | None
) -> float:
    known = math.prod(statistics.distinct(source, column) or size.stored for column in columns)
    sampled = profile.keys.get(key_name(columns)) if profile else None
    return min(size.rows, max(known, sampled.cardinality.distinct if sampled else 0))
