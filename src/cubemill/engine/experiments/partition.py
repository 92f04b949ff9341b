"""Index the rows of one partition of the members: who is in which variant since when, and their events."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays, groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.experiments.times import NEVER, Ticks
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.windows import window_sums
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.parquet import conform

Columns = Mapping[str, pa.Array]
"""Some rows, by the role of each column."""

_KEY = ("member", "experiment", "segment", "variant")
_MEMBER, _EXPERIMENT, _SEGMENT, _VARIANT = range(len(_KEY))


@dataclass(frozen=True)
class Enrolment:
    """A row for each member of each variant of each segment, with a member's rows together."""

    labels: Columns
    """The experiment, the variant, and the segment if there are any."""
    members: pa.Array
    """The distinct ones."""
    member: Array
    """A position among those."""
    since: Array
    crossed: Array
    """Whether the member is in two variants of the experiment."""
    counts_crossed: Array
    """Whether this is the first such row of the member's in the segment."""


@dataclass(frozen=True)
class Events:
    """In runs of one member and one metric, in order of member. A last, empty run stands for none."""

    starts: Array
    times: Array
    amounts: Array
    member: Array
    """Of each run."""
    metric: Array

    def sums(self, runs: Array, firsts: Array, lasts: Array) -> tuple[Array, Array, Array]:
        return window_sums(self.starts, self.times, self.amounts, runs, firsts, lasts)

    def runs_of(self, metric: int, members: int) -> Array:
        """Each member's run of a metric."""
        runs, own = np.full(members, len(self.member), np.int32), np.flatnonzero(self.metric == metric)
        runs[self.member[own]] = own
        return runs


def enrol(assignments: Iterable[Columns], ticks: Ticks) -> Enrolment | None:
    """None if nobody is assigned. Each part is merged with those before, since a member may repeat a lot."""
    cells, since, fields = None, np.empty(0, np.int64), {}
    for part in assignments:
        rows = _complete(part, ("member", "experiment", "variant", "since"))
        if not len(rows["member"]):
            continue
        fields = {at: rows[role] for at, role in enumerate(_KEY) if role in rows}
        times = ticks.of(rows["since"])
        if cells is not None:
            fields = {at: arrays.concat([cells.column(at), column]) for at, column in fields.items()}
            times = np.concatenate([since, times])
        found = groups.group(Cells.of(fields, (), len(times)), fields)
        cells, since = found.cells, np.full(len(found.cells), NEVER)
        np.minimum.at(since, found.ids, times)
    if cells is None:
        return None
    members, in_experiment = groups.group(cells, [_MEMBER]), groups.group(cells, [_MEMBER, _EXPERIMENT])
    crossed = counts_crossed = np.zeros(len(cells), np.bool_)
    if len(in_experiment.cells) < len(cells):
        variant, any_one = groups.group(cells, [_VARIANT]).ids, np.empty(len(in_experiment.cells), np.int32)
        any_one[in_experiment.ids] = variant
        has_two = np.zeros(len(any_one), np.bool_)
        has_two[in_experiment.ids[variant != any_one[in_experiment.ids]]] = True
        crossed = has_two[in_experiment.ids]
        in_segment = groups.group(cells, fields.keys() - {_VARIANT}).ids
        counts_crossed = crossed & (np.diff(in_segment, prepend=-1) != 0)
    labels = {_KEY[at]: cells.column(at) for at in fields if at != _MEMBER}
    return Enrolment(labels, members.cells.column(_MEMBER), members.ids, since, crossed, counts_crossed)


def index_events(
    events: Iterable[Columns], members: pa.Array, ticks: Ticks, code_of: Callable[[pa.Array], Array]
) -> Events:
    """`code_of` numbers the metrics, with -1 for those to drop. Events of others than `members` go too."""
    parts = [[np.empty(0, kind)] for kind in (np.int32, np.int32, np.int64, np.float64)]
    for part in events:
        rows = _complete(part, ("member", "moment", "metric"))
        if not len(rows["member"]):
            continue
        member, metric = positions(rows["member"], members), code_of(rows["metric"])
        columns = member, metric, ticks.of(rows["moment"]), _amounts(rows["amount"])
        kept = (member >= 0) & (metric >= 0)
        for held, column in zip(parts, columns, strict=True):
            held.append(column if kept.all() else column[kept])
    member, metric, times, amounts = map(np.concatenate, parts)
    order = starts = np.empty(0, np.int64)
    if len(times):
        cells = Cells.of({0: pa.array(member), 1: pa.array(metric)}, (), len(times))
        order, is_start = groups.sort(cells, cells.packing)
        starts = np.flatnonzero(is_start)
    firsts, ends = order.take(starts), [len(times)] * 2
    return Events(
        np.append(starts, ends), times.take(order), amounts.take(order), member[firsts], metric[firsts]
    )


def least_traits(rows: Iterable[Columns], members: pa.Array, traits: Sequence[Column]) -> Columns:
    """For each of `members`, the smallest value of each trait."""
    known = Column(name="member", type="INTEGER")
    parts: dict[str, list[pa.Array]] = {each.name: [] for each in (known, *traits)}
    for part in rows:
        member = positions(part["member"], members)
        kept = np.flatnonzero(member >= 0).astype(np.int32)
        for name, held in parts.items():
            held.append(arrays.gather(pa.array(member) if name == known.name else part[name], kept))
    if not sum(map(len, parts[known.name])):
        return {each.name: pa.nulls(len(members), duck.arrow_type(each.type)) for each in traits}
    found = {name: arrays.concat(held) for name, held in parts.items()}
    if np.bincount(found[known.name].to_numpy()).max() > 1:
        least = ", ".join(f"min({each.name})" for each in traits)
        sql = f"SELECT member, {least} FROM given GROUP BY member"
        found = dict(zip(parts, evaluated(sql, found, [known, *traits], [known, *traits]), strict=True))
    row = np.full(len(members), -1, np.int32)
    row[found[known.name].to_numpy()] = np.arange(len(found[known.name]))
    return {each.name: arrays.take(found[each.name], row) for each in traits}


def positions(values: pa.Array, distinct: pa.Array) -> Array:
    """Where each value is among the distinct ones, as int32, or -1."""
    both = arrays.concat([distinct, values])
    found = groups.group(Cells.of({0: both}, (), len(both)), [0])
    position = np.full(len(found.cells), -1, np.int32)
    position[found.ids[: len(distinct)]] = np.arange(len(distinct))
    return position.take(found.ids[len(distinct) :])


class Texts:
    """VARCHAR expressions. Partitions have the same few labels, and a call to DuckDB takes milliseconds."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[pa.Table, pa.Array]] = {}

    def of(self, sql: str, rows: Columns, types: Sequence[Column]) -> tuple[Array, pa.Array]:
        """Evaluate one for each distinct row. Give each row's position and the values."""
        fields = {at: rows[each.name] for at, each in enumerate(types)}
        found = groups.group(Cells.of(fields, (), len(fields[0])), fields)
        distinct = {each.name: arrays.plain(found.cells.column(at)) for at, each in enumerate(types)}
        given = pa.table(distinct)
        if sql not in self._last or not self._last[sql][0].equals(given):
            (values,) = evaluated(
                f"SELECT {sql} FROM given", distinct, types, [Column(name="", type="VARCHAR")]
            )
            self._last[sql] = given, arrays.plain(values)
        return found.ids, self._last[sql][1]


def evaluated(sql: str, rows: Columns, types: Sequence[Column], results: Sequence[Column]) -> list[pa.Array]:
    """Run SQL over the table `given`."""
    table = pa.table({name: arrays.plain(column) for name, column in rows.items()})
    found = duck.run(sql, {"given": duck.Relation(table, types)}).columns
    return [conform(arrays.contiguous(each), kind) for each, kind in zip(found, results, strict=True)]


def _complete(rows: Columns, needed: Iterable[str]) -> Columns:
    if not (present := [arrays.validity(rows[role]) for role in needed if rows[role].null_count]):
        return rows
    kept = np.flatnonzero(np.logical_and.reduce(present)).astype(np.int32)
    return {role: arrays.gather(column, kept) for role, column in rows.items()}


def _amounts(values: pa.Array) -> Array:
    """A NULL adds nothing."""
    if pa.types.is_decimal(values.type):
        given, double = Column(name="amount", type=duck.sql_type(values.type)), Column(name="", type="DOUBLE")
        (values,) = evaluated(
            "SELECT CAST(amount AS DOUBLE) FROM given", {"amount": values}, [given], [double]
        )
    return arrays.raw(values.cast(pa.float64(), safe=False).fill_null(0.0), np.float64)
