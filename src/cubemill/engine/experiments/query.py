"""Bind a report's query: blocks that total the members, and then SQL over their rows.

The blocks share their inputs. `assignments`, `metrics` and `members` are the request's tables. `clock` says
whether every event is at midnight, and `periods` has the ranges of each experiment.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import reduce

from cubemill.engine.duck import quote
from cubemill.engine.experiments.member_sql import IS_DAILY, PERIODS, MemberSteps, among, within
from cubemill.engine.experiments.request import DateRange, ExperimentRequest
from cubemill.engine.experiments.sources import ASSIGNMENTS, MEMBERS, METRICS, RANGES, Source, resolve
from cubemill.engine.experiments.sql import sql_over_totals
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.model import Block, EquiJoin, Input, MemberTotals, Origin, Query, RangePredicate
from cubemill.engine.query.sql import bind_sql
from cubemill.engine.sql_types import FLOATS, common_type

Binder = Callable[[str, Mapping[str, Table]], Query]

_INPUTS = {ASSIGNMENTS: "assignments", METRICS: "metrics", MEMBERS: "members"}
_IN_A_DAY = {"DATE": 1, "TIMESTAMP": 86_400_000_000, "TIMESTAMP WITH TIME ZONE": 86_400_000_000}


def experiment_query(
    request: ExperimentRequest, tables: Mapping[str, Table], bind: Binder = bind_sql
) -> Query:
    """A query whose rows `build_report` reads, as it does those of `experiment_sql`."""
    members = MemberSteps(request, resolve(request, tables))
    selects = _selected_inputs(members)
    read = {
        name: source
        for name, source in members.sources.tables.items()
        if name in _INPUTS and _INPUTS[name] not in selects
    }
    inputs = [_table_input(_INPUTS[name], source, members) for name, source in read.items()]
    roles = {_INPUTS[name]: {role: c.name for role, c in each.columns.items()} for name, each in read.items()}
    earlier: list[Block] = []
    for name, sql in selects.items():
        query = bind(sql, tables)
        earlier += (_renamed(block, name) for block in query.blocks)
        last = earlier[-1]
        inputs.append(Input(name=name, block=last.name, columns=last.columns, splittable=False))
        roles[name] = {role.name: c.name for role, c in zip(query.columns, last.columns, strict=True)}
    shared = MemberTotals(
        name="member_totals",
        inputs=tuple(inputs),
        columns=_columns(members, by_metric=False),
        links=_links(inputs, roles),
        roles=roles,
        periods=tuple((period.start, period.end) for period in request.listed_ranges),
        rounding=members.rounding,
    )
    blocks = [shared.model_copy(update={"totals": tuple(members.totals)})]
    if members.has_plain:
        plain = {"metrics": members.plain and tuple(members.plain), "left_out": tuple(request.define)}
        own = {"name": "metric_totals", "columns": _columns(members, by_metric=True), "by_metric": True}
        blocks.append(shared.model_copy(update=plain | own))
    # To the binder they are tables. Each name has a tab, as no table's does.
    named = {f"\t{block.name}": block for block in blocks}
    headings = {name: Table(name=name, version=0, columns=b.columns, batches={}) for name, b in named.items()}
    sql = sql_over_totals(members, {block.name: name for name, block in named.items()})
    query = bind(sql, {**tables, **headings})
    later = (_reading(block, named) for block in query.blocks)
    return query.model_copy(update={"blocks": (*earlier, *blocks, *later)})


def _selected_inputs(members: MemberSteps) -> dict[str, str]:
    """The SQL of each input that is not a table as it stands."""
    tables, selects = members.sources.tables, {}
    key = _key_type(tables[name].columns["member"] for name in (ASSIGNMENTS, METRICS))
    if MEMBERS in tables and key not in FLOATS and tables[MEMBERS].columns["member"].type in FLOATS:
        # pandas writes ids as floats once one is missing. As floats, two large ids would be one member.
        exact = f"TRY_CAST(member AS {key})"
        selects["members"] = (
            f"SELECT * REPLACE ({exact} AS member) FROM ({tables[MEMBERS].sql}) WHERE member = {exact}"
        )
    if members.may_be_daily:
        selects["clock"] = f"SELECT {IS_DAILY} AS is_daily FROM ({tables[METRICS].sql})"
    if members.range:
        selects["periods"] = f"WITH {RANGES} AS ({tables[RANGES].sql}) {PERIODS}"
    return selects


def _table_input(name: str, source: Source, members: MemberSteps) -> Input:
    """With a filter that spares the shuffle the rows which no figure counts."""
    tests, limits, columns = [], [], source.columns
    if name == "assignments" and (chosen := members.request.experiments):
        tests.append(among(f"CAST({quote(columns['experiment'].name)} AS VARCHAR)", chosen))
    if name == "metrics":
        if members.plain is not None:
            wanted = [*members.plain, *(total.metric for total in members.totals)]
            tests.append(among(f"CAST({quote(columns['metric'].name)} AS VARCHAR)", wanted))
        span = members.span or DateRange()
        if any(total.days_before for total in members.totals):
            span = DateRange(end=span.end)
        if span.start or span.end:
            tests.append(within(span, quote(columns["moment"].name)))
            limits += _limits(columns["moment"], span)
    return Input(
        name=name,
        table=source.table,
        columns=tuple(dict.fromkeys(columns.values())),
        splittable=name == "assignments",
        filter=" AND ".join(tests) or None,
        limits=tuple(limits),
    )


def _limits(moment: Column, span: DateRange) -> list[RangePredicate]:
    if not (unit := _IN_A_DAY.get(moment.type)):
        return []
    epoch = date(1970, 1, 1)
    low = (span.start - epoch).days * unit if span.start else None
    high = ((span.end - epoch).days + 1) * unit - 1 if span.end else None
    return [RangePredicate(column=moment.name, low=low, high=high)]


def _key_type(columns: Iterable[Column]) -> str:
    # A decimal and a float, each of which can be compared with the assignments' integers, meet as doubles.
    return reduce(lambda a, b: common_type(a, b) or "DOUBLE", (column.type for column in columns))


def _links(inputs: Sequence[Input], roles: Mapping[str, Mapping[str, str]]) -> tuple[EquiJoin, ...]:
    member = {
        each.name: column
        for each in inputs
        for column in each.columns
        if column.name == roles[each.name].get("member")
    }
    kind = _key_type(member.values())
    left, *others = (Origin(input=name, column=column.name) for name, column in member.items())
    return tuple(EquiJoin(left=left, right=right, type=kind, kind="lookup") for right in others)


def _columns(members: MemberSteps, *, by_metric: bool) -> tuple[Column, ...]:
    tables, periods = members.sources.tables, range(len(members.periods))
    known = {"range_name": "VARCHAR", "first_day": "DATE", "last_day": "DATE"}
    for name in tables.keys() & {ASSIGNMENTS, MEMBERS}:
        known |= {role: column.type for role, column in tables[name].columns.items()}
    types = {name: known[name] for name in (*members.keys, *members.sources.traits)}
    if by_metric:
        types["metric"], totals = "VARCHAR", [f"total{i}" for i in periods]
    else:
        types |= {f"joined{i}": "INTEGER" for i in periods} | {"crossed": "INTEGER"}
        types |= {"stratum": "VARCHAR"} if members.has_caps else {}
        totals = [f"sum{n}" for n in range(len(members.totals))]
    types |= {
        name + end: "DOUBLE" for name in totals for end in (("", "_gross") if members.rounding else ("",))
    }
    return tuple(Column(name=name, type=kind) for name, kind in types.items())


def _renamed(block: Block, prefix: str) -> Block:
    """Each query numbers its own blocks."""
    inputs = (
        each.model_copy(update={"block": f"{prefix}_{each.block}"}) if each.block else each
        for each in block.inputs
    )
    return block.model_copy(update={"name": f"{prefix}_{block.name}", "inputs": tuple(inputs)})


def _reading(block: Block, totals: Mapping[str, MemberTotals]) -> Block:
    inputs = (
        each.model_copy(update={"table": None, "block": totals[each.table].name})
        if each.table and each.table in totals
        else each
        for each in block.inputs
    )
    return block.model_copy(update={"inputs": tuple(inputs)})
