"""The rows of an experiment's job, indexed by experiment, group, range and variant."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from cubemill.engine.experiments.estimates import Moments, estimate
from cubemill.engine.experiments.request import DateRange, ExperimentRequest
from cubemill.engine.experiments.sql import figure
from cubemill.engine.experiments.statistics import Sample, with_zeros

Row = Mapping[str, Any]
_RangeRow = tuple[str | None, date | None, date | None]
"""The name, start and end in a table of ranges. All are None where the request lists the ranges."""


class Group(NamedTuple):
    """The members of a segment, or those of them who have some values of a drill-down's dimensions."""

    segment: str | None
    split: int | None = None
    values: tuple[str | None, ...] = ()

    def order(self) -> list[tuple[bool, Any]]:
        return [(part is not None, part) for part in (self.segment, self.split, *self.values)]


class Period(NamedTuple):
    label: str
    start: date | None
    end: date | None
    row: _RangeRow
    position: int
    """Among the figures of a row."""


@dataclass
class ExperimentRows:
    sizes: dict[Group, dict[str, dict[_RangeRow, Row]]] = field(default_factory=dict)
    moments: dict[tuple[Group, str, _RangeRow, str | None], Row] = field(default_factory=dict)
    """By group, variant, range and metric. The defined metrics share a row, whose metric is None."""
    crossed: dict[str | None, dict[str | None, int]] = field(default_factory=lambda: defaultdict(dict))
    """By segment, and then by the variant whose row counts them, if any does."""
    metrics: set[str] = field(default_factory=set)
    variants: set[str] = field(default_factory=set)

    def size(self, group: Group, variant: str, period: Period) -> int:
        row = self.sizes[group].get(variant, {}).get(period.row)
        return int(row[f"members{period.position}"]) if row else 0


class Figures:
    def __init__(self, request: ExperimentRequest) -> None:
        self.request = request
        self.experiments: dict[str, ExperimentRows] = defaultdict(ExperimentRows)
        self.ranges: dict[str, list[_RangeRow]] = defaultdict(list)
        self.known: dict[str, set[str]] = {"experiment": set(), "metric": set()}
        """The names that the tables have, where the request needs them checked."""
        self.is_daily = False
        self.fewest_results = 0
        self._splits = request.splits
        self._definitions = {name: (d, each) for d, (name, each) in enumerate(request.definitions.items())}

    def add(self, row: Row) -> None:
        kind = row["kind"]
        period = row.get("range_name"), row.get("first_day"), row.get("last_day")
        if kind == "daily":
            self.is_daily = True
        elif kind in self.known:
            self.known[kind].add(row[kind])
        elif kind == "range":
            self.ranges[row["experiment"]].append(period)
        elif kind == "crossed":
            self.experiments[row["experiment"]].crossed[row["segment"]][None] = row["crossed"]
        else:
            rows, split = self.experiments[row["experiment"]], row["dimension"]
            width = 0 if split is None else len(self._splits[split])
            group = Group(row["segment"], split, tuple(row[f"value{n or ''}"] for n in range(width)))
            # Results that were stored with a `size` row beside each `defined` one have NULL in the latter.
            if kind != "moments" and row["members0"] is not None:
                rows.sizes.setdefault(group, {}).setdefault(row["variant"], {})[period] = row
                rows.variants.add(row["variant"])
                if split is None and row.get("crossed"):
                    rows.crossed[group.segment][row["variant"]] = row["crossed"]
            if kind == "size":
                return
            metric = row["metric"] if kind == "moments" else None
            rows.moments[group, row["variant"], period, metric] = row
            rows.metrics.update(() if metric is None else (metric,))
            self.fewest_results += 1

    def reported(self) -> Iterator[tuple[str, ExperimentRows]]:
        return ((name, rows) for name, rows in sorted(self.experiments.items()) if rows.sizes)

    def metrics(self, rows: ExperimentRows) -> list[str]:
        return sorted(rows.metrics | self._definitions.keys())

    def count(self) -> int:
        """Of the results."""
        return sum(
            sum(map(len, rows.sizes.values())) * len(self.metrics(rows)) * len(self.periods(name))
            for name, rows in self.reported()
        )

    def periods(self, experiment: str) -> list[Period]:
        if listed := self.request.listed_ranges:
            return [Period(p.label, p.start, p.end, (None, None, None), i) for i, p in enumerate(listed)]
        rows = [row for row in self.ranges.get(experiment, ()) if not runs_backwards(row)]
        rows.sort(key=lambda row: (row[1] or date.min, row[2] or date.max, row[0] or ""))
        names, periods = Counter(name for name, *_ in rows), []
        for name, start, end in rows:
            dates = DateRange(start=start, end=end).label
            label = dates if not name else name if names[name] == 1 else f"{name} ({dates})"
            periods.append(Period(label, start, end, (name, start, end), 0))
        return periods

    def samples(self, rows: ExperimentRows, group: Group, metric: str, period: Period) -> dict[str, Sample]:
        """By variant."""
        sizes, i = (
            {variant: rows.size(group, variant, period) for variant in rows.sizes[group]},
            period.position,
        )
        d, definition = self._definitions.get(metric, (0, None))
        found = {
            v: rows.moments.get((group, v, period.row, None if definition else metric), {}) for v in sizes
        }
        if definition:
            return estimate(
                definition, {v: _moments(found[v], sizes[v], d, i, definition.variables) for v in sizes}
            )
        names = [f"{name}{i}" for name in ("members", "mean", "variance", "noise")]
        return {v: with_zeros(sizes[v], *(found[v].get(name) or 0 for name in names)) for v in sizes}


def runs_backwards(row: _RangeRow) -> bool:
    _, start, end = row
    return bool(start and end and end < start)


def _moments(row: Row, size: int, definition: int, period: int, variables: int) -> Moments:
    def read(name: str, *which: int) -> float:
        return row.get(f"{name}{figure(definition, period, *which)}") or 0.0

    covariances = np.empty((variables, variables))
    for v, w in combinations_with_replacement(range(variables), 2):
        covariances[v, w] = covariances[w, v] = read("covariance", v, w)
    means, noise = (np.array([read(name, v) for v in range(variables)]) for name in ("mean", "noise"))
    return Moments(size, means, covariances, noise)
