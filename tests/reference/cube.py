"""A cube by brute force: for each cuboid, sort the rows into cells and aggregate each cell afresh.

Rows are dicts. Measures can also write themselves as SQL, so that a test states each one once.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from tests.reference.aggregates import DEFINITIONS, ZERO_WHEN_EMPTY, canonical


@dataclass(frozen=True)
class Aggregate:
    function: str
    columns: tuple[str, ...] = ()
    distinct: bool = False
    where: str | None = None
    """A boolean column."""
    fraction: str | None = None

    @property
    def sql(self):
        inside = ", ".join([*self.columns, *([self.fraction] if self.fraction else [])]) or "*"
        kept = f" FILTER (WHERE {self.where})" if self.where else ""
        return f"{self.function}({'DISTINCT ' * self.distinct}{inside}){kept}"

    @property
    def spec(self):
        return self.sql

    def over(self, rows):
        kept = (row for row in rows if self.where is None or row[self.where])
        values = [tuple(row[column] for column in self.columns) for row in kept]
        values = [value for value in values if all(part is not None for part in value)]
        if self.distinct:
            values = list(dict.fromkeys(tuple(map(canonical, value)) for value in values))
        if not values:
            return 0 if self.function in ZERO_WHEN_EMPTY else None
        if len(self.columns) == 1:
            values = [value for (value,) in values]
        return DEFINITIONS[self.function](values, *([Fraction(self.fraction)] if self.fraction else []))


@dataclass(frozen=True)
class PerMember:
    per: str
    inner: Aggregate
    outer: str

    @property
    def spec(self):
        return {"per": self.per, "inner": self.inner.sql, "outer": self.outer}

    def over(self, rows):
        members = group([row for row in rows if row[self.per] is not None], [self.per])
        return Aggregate(self.outer, ("inner",)).over(
            [{"inner": self.inner.over(own)} for own in members.values()]
        )


def group(rows, keys):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(canonical(row[key]) for key in keys)].append(row)
    return groups


def cube(rows, dimensions, cuboids, measures):
    """Give each cell as its dimensions, its measures and its grouping id."""
    cells = []
    for kept in cuboids:
        grouping_id = int("0" + "".join("0" if name in kept else "1" for name in dimensions), 2)
        groups = group(rows, kept) if kept else {(): rows}
        for key, members in groups.items():
            values = dict(zip(kept, key, strict=True))
            cells.append((*map(values.get, dimensions), *(m.over(members) for m in measures), grouping_id))
    return cells


def cube_sql(source, dimensions, cuboids, measures):
    """The SQL for `cube`. Every dimension must be in some cuboid."""
    selected = [*dimensions, *(measure.sql for measure in measures), f"GROUPING({', '.join(dimensions)})"]
    sets = ", ".join(f"({', '.join(kept)})" for kept in cuboids)
    return f"SELECT {', '.join(selected)} FROM {source} GROUP BY GROUPING SETS ({sets})"


def cube_spec(table, dimensions, cuboids, measures):
    """The spec for `cube`, if no cuboid is repeated."""
    return {
        "from": table,
        "dimensions": list(dimensions),
        "grouping_sets": [list(kept) for kept in cuboids],
        "measures": {f"measure {i}": measure.spec for i, measure in enumerate(measures)},
    }


def subsets(dimensions):
    return [
        kept for count in range(len(dimensions) + 1) for kept in itertools.combinations(dimensions, count)
    ]


def prefixes(dimensions):
    return [tuple(dimensions[:depth]) for depth in range(len(dimensions) + 1)]


def join(left, right, key, kind):
    """Pair every row with every other. `key` names a column on each side, and NULL matches nothing."""
    ours, theirs = key

    def matches(a, b):
        return a[ours] is not None and a[ours] == b[theirs]

    rows = [a | b for a in left for b in right if matches(a, b)]
    if kind in ("LEFT", "FULL"):
        rows += [defaultdict(lambda: None, a) for a in left if not any(matches(a, b) for b in right)]
    if kind in ("RIGHT", "FULL"):
        rows += [defaultdict(lambda: None, b) for b in right if not any(matches(a, b) for a in left)]
    return rows
