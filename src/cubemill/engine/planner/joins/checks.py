"""Plan the checks of a query's join keys, and give the query the row ids that its measures need.

A refresh looks only at what its change could have altered. New rows can make a key repeat, and only removed
ones can make it stop.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cubemill.engine.metadata.results import KeyFinding
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.plan.join_checks import FanOutCheck, JoinChecks, KeyScan, UniqueKey, fan_out_name
from cubemill.engine.plan.plan import Stage
from cubemill.engine.plan.work import CheckKeys
from cubemill.engine.query.analysis.fan_out import FanOut, find_fan_outs
from cubemill.engine.query.analysis.join_sides import JoinSide, earlier_side, later_side
from cubemill.engine.query.lowering.counting_once import relies_on_earlier_key
from cubemill.engine.query.model import Grouping, Query

_STAGE = "keys"


def plan_checks(query: Query, *, warn: bool) -> JoinChecks:
    """For a job that reads its tables whole."""
    keys = (UniqueKey(join=position, scan=_whole(side)) for position, side in _unique_sides(query))
    fan_outs = (
        FanOutCheck(block=block, fan_out=each, scans=(_whole(each.many), _whole(each.one)))
        for block, each in (_fan_outs(query) if warn else ())
    )
    return JoinChecks(unique_keys=tuple(keys), first=True, fan_outs=tuple(fan_outs))


@dataclass(frozen=True)
class ChangeChecker:
    """Plans the checks of a refresh, and adds what they read to `tables`."""

    changes: Mapping[str, TableChange]
    whole: Callable[[str], Table]
    tables: dict[str, Table]

    def checks(self, query: Query, known: Mapping[str, KeyFinding]) -> JoinChecks:
        keys = (
            UniqueKey(join=position, scan=self._against_added(side))
            for position, side in _unique_sides(query)
            if self._gained(side)
        )
        fan_outs = [
            FanOutCheck(
                block=block,
                fan_out=each,
                finding=self._still_true(each, known.get(fan_out_name(block, each))),
            )
            for block, each in _fan_outs(query)
        ]
        suspects = [each for each in fan_outs if each.may_repeat]
        planned = (
            each
            if each.finding
            else each.model_copy(update={"scans": self._scans(each.fan_out, known.get(each.name))})
            for each in fan_outs
            if each.finding or each.matters_beside(suspects)
        )
        return JoinChecks(unique_keys=tuple(keys), fan_outs=tuple(planned))

    def _still_true(self, fan_out: FanOut, last: KeyFinding | None) -> KeyFinding | None:
        many, one = fan_out.many, fan_out.one
        if last is not None and last.joined:
            return None if self._lost(many) or self._lost(one) else last
        return None if not last or self._gained(many) or (self._gained(one) and not last.is_unique) else last

    def _scans(self, fan_out: FanOut, last: KeyFinding | None) -> tuple[KeyScan, KeyScan]:
        many, one = fan_out.many, fan_out.one
        if last is not None and last.is_unique:
            return self._against_added(many), self._all(one)
        if last is not None and not last.joined and not self._gained(many):
            return self._all(many), KeyScan(side=one, rows=self._added(one))
        return self._all(many), self._all(one)

    def _gained(self, side: JoinSide) -> bool:
        change = self.changes.get(str(side.source.table))
        return change is not None and change.added.rows > 0

    def _lost(self, side: JoinSide) -> bool:
        change = self.changes.get(str(side.source.table))
        return change is not None and change.rows_removed > 0

    def _all(self, side: JoinSide) -> KeyScan:
        return KeyScan(side=side, rows=self._listed(side, "all", self.whole(str(side.source.table))))

    def _against_added(self, side: JoinSide) -> KeyScan:
        return self._all(side).model_copy(update={"added": self._added(side)})

    def _added(self, side: JoinSide) -> str:
        return self._listed(side, "added", self.changes[str(side.source.table)].added)

    def _listed(self, side: JoinSide, label: str, rows: Table) -> str:
        name = f"{side.source.table} ({label})"
        while self.tables.setdefault(name, rows) != rows:
            name += "'"
        return name


def with_key_stage(stages: Sequence[Stage], checks: JoinChecks) -> tuple[Stage, ...]:
    """A repeated key fails the job before it has joined anything, or changes what it must compute."""
    if not (checks.first and checks.unique_keys):
        return tuple(stages)
    labels = dict.fromkeys(each.scan.side.label for each in checks.unique_keys)
    summary = f"look for a repeated value of {'; '.join(labels)}"
    first = Stage(name=_STAGE, kind="tune", after=(), tasks=1, summary=summary, work=CheckKeys())
    return first, *(stage if stage.after else stage.replace(after=(_STAGE,)) for stage in stages)


def with_row_ids(query: Query, tables: dict[str, Table]) -> dict[str, Table]:
    """Number the rows of tables that come from no catalog, and set aside the layouts that have no ids."""
    identified = {each.table for block in query.blocks for each in block.inputs if ROW_ID in each.columns}
    return {name: _with_row_ids(table) if name in identified else table for name, table in tables.items()}


def _with_row_ids(table: Table) -> Table:
    batches, start = dict(table.batches), 0
    for name, batch in () if table.has_row_ids else table.batches.items():
        batches[name] = batch.model_copy(update={"first_row": start})
        start += sum(batch.row_groups)
    layouts = tuple(each for each in table.layouts if each.has_row_ids)
    return table.model_copy(update={"batches": batches, "layouts": layouts})


def _whole(side: JoinSide) -> KeyScan:
    return KeyScan(side=side, rows=str(side.source.table))


def _unique_sides(query: Query) -> Iterator[tuple[int, JoinSide]]:
    for position, join in enumerate(query.joins):
        if join.relationship in ("one_to_one", "many_to_one"):
            yield position, later_side(query.cube_grouping, join)
        if join.relationship == "one_to_one" or (
            join.relationship == "one_to_many" and relies_on_earlier_key(query, join)
        ):
            yield position, earlier_side(query.cube_grouping, join)


def _fan_outs(query: Query) -> Iterator[tuple[str, FanOut]]:
    """Those of joins that declare no relationship."""
    declared = [{join.input, *join.parents} for join in query.joins if join.relationship]
    for block in (each for each in query.blocks if isinstance(each, Grouping)):
        for each in find_fan_outs(block):
            both = {each.many.source.name, each.one.source.name}
            if block.name == query.last_grouping:
                is_settled = any(both <= join for join in declared)
            else:
                is_settled = _is_grouped_by(block, each.many.source.name)
            if not is_settled:
                yield block.name, each


def _is_grouped_by(grouping: Grouping, name: str) -> bool:
    """A derived table that groups by a column of the many side puts a row in several cells on purpose."""
    own = {position for position, each in enumerate(grouping.dimensions) if name in each.inputs}
    return all(own.intersection(cuboid) for cuboid in grouping.cuboids)
