"""Compute the rows of a `MemberTotals` block, which `member_sql.py` defines, for a partition of the members.

A member's events lie together, so each total is one pass over a few neighbouring values, and the pairs of
assignments and events are never made.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.experiments import partition
from cubemill.engine.experiments.member_sql import METRIC, RANGE, stratum
from cubemill.engine.experiments.partition import Columns, Enrolment, Events
from cubemill.engine.experiments.times import OPEN_DAY, Ticks
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import MemberTotals

__all__ = ["Columns", "Totalling"]


@dataclass(frozen=True)
class _Rows:
    """Some enrolled members, each once for each of the ranges that a table gives their experiment."""

    enrolled: Array
    """A row of the enrolment."""
    ranged: Array | None = None
    """A row of the table of ranges."""

    def take(self, rows: Array) -> "_Rows":
        return _Rows(self.enrolled.take(rows), None if self.ranged is None else self.ranged.take(rows))


class Totalling:
    def __init__(self, block: MemberTotals, small: Mapping[str, Columns], most_rows: int) -> None:
        """`small` has the inputs that are not partitioned. About `most_rows` rows are made at a time."""
        self._block, self._most_rows = block, most_rows
        self._types = {
            role: Column(name=role, type=next(c.type for c in block.input(name).columns if c.name == column))
            for name, roles in block.roles.items()
            for role, column in roles.items()
        }
        self._ticks = Ticks.for_types(self._types["since"].type, self._types["moment"].type)
        is_daily = "clock" in small and small["clock"]["is_daily"].to_pylist() == [True]
        self._counts_days = is_daily or self._types["moment"].type == "DATE"
        self._metrics: dict[str, int] = {}
        self._texts = partition.Texts()
        self._ranges = small.get("periods")
        self._ranges_of: dict[str, list[int]] = defaultdict(list)
        if self._ranges is None:
            firsts = np.array([_day(start, -OPEN_DAY) for start, _ in block.periods])
            lasts = np.array([_day(end, OPEN_DAY) for _, end in block.periods])
        else:
            firsts, lasts = (
                _days(self._ranges["first_day"], -OPEN_DAY),
                _days(self._ranges["last_day"], OPEN_DAY),
            )
            for row, experiment in enumerate(self._ranges["planned"].to_pylist()):
                self._ranges_of[experiment] += [row] if firsts[row] <= lasts[row] else []
        self._firsts, self._lasts = self._ticks.start_of(firsts), self._ticks.end_of(lasts)

    def rows(self, inputs: Mapping[str, Iterable[Columns]]) -> Iterator[Columns]:
        block = self._block
        if not (enrolment := partition.enrol(inputs["assignments"], self._ticks)):
            return
        if self._counts_days:
            enrolment.since[:] = self._ticks.start_of(enrolment.since // self._ticks.in_a_day)
        wanted = inputs["metrics"] if block.by_metric or block.totals else ()
        events = partition.index_events(wanted, enrolment.members, self._ticks, self._codes)
        traits = [self._types[role] for role in block.roles.get("members", ()) if role != "member"]
        of_members = partition.least_traits(inputs["members"], enrolment.members, traits) if traits else {}
        compute = self._by_metric if block.by_metric else self._by_member
        for some in self._in_ranges(enrolment):
            for rows, columns in compute(enrolment, events, some):
                columns |= {
                    name: arrays.gather(each, rows.enrolled) for name, each in enrolment.labels.items()
                }
                if of_members:
                    member = enrolment.member.take(rows.enrolled)
                    columns |= {name: arrays.gather(each, member) for name, each in of_members.items()}
                if self._ranges is not None and rows.ranged is not None:
                    columns |= {name: arrays.gather(self._ranges[name], rows.ranged) for name in RANGE}
                yield {each.name: self._column(each.name, columns) for each in block.columns}

    def _column(self, name: str, columns: Columns) -> pa.Array:
        if name != "stratum":
            return columns[name]
        keys = [key for key in ("experiment", "segment", *RANGE) if key in columns]
        ids, values = self._texts.of(stratum(keys), columns, [self._types[key] for key in keys])
        return pa.DictionaryArray.from_arrays(ids, values, safe=False)

    def _codes(self, metrics: pa.Array) -> Array:
        block, codes = self._block, self._metrics
        wanted = block.metrics if block.by_metric else {total.metric for total in block.totals}
        ids, names = self._texts.of(METRIC, {"metric": metrics}, [self._types["metric"]])
        found = [
            codes.setdefault(name, len(codes))
            if (name not in block.left_out if wanted is None else name in wanted)
            else -1
            for name in names.to_pylist()
        ]
        return np.array(found, np.int32).take(ids)

    def _in_ranges(self, enrolment: Enrolment) -> Iterator[_Rows]:
        count = len(enrolment.since)
        if self._ranges is None:
            for start in range(0, count, self._most_rows):
                yield _Rows(np.arange(start, min(start + self._most_rows, count), dtype=np.int32))
            return
        ids, names = self._texts.of(
            "CAST(experiment AS VARCHAR)", enrolment.labels, [self._types["experiment"]]
        )
        own = [self._ranges_of[name] for name in names.to_pylist()]
        listed, counts = np.array([row for rows in own for row in rows], np.int32), np.array([*map(len, own)])
        for enrolled, places in _pairs((np.cumsum(counts) - counts)[ids], counts[ids], self._most_rows):
            yield _Rows(enrolled, listed.take(places))

    def _bounds(self, rows: _Rows) -> list[tuple[Array, Array]]:
        """The first and last tick of each range: one for all the rows, or one for each."""
        if rows.ranged is None:
            return list(zip(self._firsts, self._lasts, strict=True))
        return [(self._firsts.take(rows.ranged), self._lasts.take(rows.ranged))]

    def _by_member(
        self, enrolment: Enrolment, events: Events, rows: _Rows
    ) -> Iterator[tuple[_Rows, dict[str, pa.Array]]]:
        since, member = enrolment.since.take(rows.enrolled), enrolment.member.take(rows.enrolled)
        ones, is_kept, bounds = (
            np.ones(len(since), np.int32),
            ~enrolment.crossed.take(rows.enrolled),
            self._bounds(rows),
        )
        joined = [is_kept & (since <= last) for _, last in bounds]
        columns = {f"joined{i}": arrays.from_raw(pa.int32(), ones, each) for i, each in enumerate(joined)}
        columns["crossed"] = arrays.from_raw(pa.int32(), ones, enrolment.counts_crossed.take(rows.enrolled))
        runs = {
            name: events.runs_of(self._metrics.get(name, -1), len(enrolment.members)).take(member)
            for name in {total.metric for total in self._block.totals}
        }
        for n, total in enumerate(self._block.totals):
            if total.days_before:
                day = since // self._ticks.in_a_day
                window = self._ticks.start_of(day - total.days_before), self._ticks.start_of(day) - 1
            else:
                window = _window(since, *bounds[total.period])
            sums, gross, _ = events.sums(runs[total.metric], *window)
            columns |= self._settled(f"sum{n}", sums, gross, joined[total.period])
        yield rows, columns

    def _by_metric(
        self, enrolment: Enrolment, events: Events, rows: _Rows
    ) -> Iterator[tuple[_Rows, dict[str, pa.Array]]]:
        counts, member = (
            np.bincount(events.member, minlength=len(enrolment.members)),
            enrolment.member.take(rows.enrolled),
        )
        own = counts.take(member) * ~enrolment.crossed.take(rows.enrolled)
        names = pa.array(list(self._metrics), pa.string())
        for picked, runs in _pairs((np.cumsum(counts) - counts).take(member), own, self._most_rows):
            some = rows.take(picked)
            since, bounds = enrolment.since.take(some.enrolled), self._bounds(some)
            totals = [events.sums(runs, *_window(since, *each)) for each in bounds]
            # A metric is reported even if its only events fall between two ranges.
            *_, is_active = (
                events.sums(runs, *_window(since, self._firsts.min(), self._lasts.max()))
                if len(totals) > 1
                else totals[0]
            )
            if not len(kept := np.flatnonzero(is_active)):
                continue
            codes = events.metric.take(runs.take(kept))
            columns = {"metric": pa.DictionaryArray.from_arrays(codes, names, safe=False)}
            for i, (sums, gross, found) in enumerate(totals):
                columns |= self._settled(f"total{i}", sums.take(kept), gross.take(kept), found.take(kept))
            yield some.take(kept), columns

    def _settled(self, name: str, sums: Array, gross: Array, valid: Array) -> dict[str, pa.Array]:
        totals = {name: sums}
        if self._block.rounding:
            sums[np.abs(sums) < gross * self._block.rounding] = 0
            totals[f"{name}_gross"] = gross
        return {name: arrays.from_raw(pa.float64(), values, valid) for name, values in totals.items()}


def _window(since: Array, first: Array, last: Array) -> tuple[Array, Array]:
    return np.maximum(since, first), np.full(len(since), last)


def _pairs(firsts: Array, counts: Array, most: int) -> Iterator[tuple[Array, Array]]:
    """Pair each row with `counts` consecutive numbers from `firsts`, about `most` pairs at a time."""
    ends = np.cumsum(counts)
    cuts = np.unique([0, *np.searchsorted(ends, np.arange(most, ends[-1], most)), len(counts)])
    for start, stop in pairwise(cuts):
        rows = np.repeat(np.arange(start, stop, dtype=np.int32), counts[start:stop])
        if len(rows):
            before = ends[start] - counts[start]
            offsets = (firsts - (ends - counts - before)).take(rows)
            yield rows, (np.arange(len(rows)) + offsets).astype(np.int32)


def _day(day: date | None, if_open: int) -> int:
    return (day - date(1970, 1, 1)).days if day else if_open


def _days(days: pa.Array, if_open: int) -> Array:
    return np.where(arrays.present(days), arrays.raw(days, np.int32).astype(np.int64), if_open)
