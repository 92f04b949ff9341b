"""Write the SQL behind an experiment report. A member is a unit of the experiment, such as a user.

A member with no events counts as zero. The SQL leaves such members out of the means and variances, and the
report adds them from the group sizes. Each date range is a filtered aggregate, so the tables are joined once
however many ranges there are.
"""

from collections.abc import Mapping, Sequence

from cubemill.engine.duck import quote
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.experiments.request import Assignments, DateRange, ExperimentRequest, Metrics
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.parsing import syntax
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.query.spec.text import blaming
from cubemill.engine.sql_types import FLOATS, INTEGERS, UNKNOWN, common_type, decimal_digits

# The CTEs that read the user's tables. Each name has a tab, as no table's does, so it shadows no table.
_ASSIGNMENTS, _METRICS, _MEMBERS = (quote(f"\t{name}") for name in ("assignments", "metrics", "members"))


class _RequestTable:
    """One of the request's tables. Each error names the field that is at fault."""

    def __init__(self, field: str, name: str, tables: Mapping[str, Table]) -> None:
        with blaming(field):
            self.name = Statement(tables).table_named(name)
        self._field = field
        self._columns = {fold(column.name): column for column in tables[self.name].columns}

    def has(self, name: str) -> bool:
        return fold(name) in self._columns

    def column(self, role: str, name: str) -> Column:
        if not self.has(name):
            known = (column.name for column in self._columns.values())
            raise InvalidRequest(f"{self._field}.{role}: {unknown('column', name, known)}")
        return self._columns[fold(name)]

    def date(self, name: str) -> Column:
        column = self.column("date", name)
        if column.type not in ("DATE", UNKNOWN) and not column.type.startswith("TIMESTAMP"):
            raise self._wrong_type("date", column, "dates or timestamps")
        return column

    def number(self, name: str) -> Column:
        column = self.column("value", name)
        if column.type not in (*INTEGERS, *FLOATS, "BOOLEAN", UNKNOWN) and not decimal_digits(column.type):
            raise self._wrong_type("value", column, "numbers or booleans")
        return column

    def member(self, name: str, like: Column) -> Column:
        column = self.column("member", name)
        if common_type(column.type, like.type) is None:
            raise self._wrong_type("member", column, f"the same type as in the assignments, {like.type}")
        return column

    def _wrong_type(self, role: str, column: Column, wanted: str) -> InvalidRequest:
        return InvalidRequest(
            f'{self._field}.{role}: "{column.name}" is {column.type}, and must hold {wanted}. '
            "Declare its type in the table's settings."
        )


def experiment_sql(request: ExperimentRequest, tables: Mapping[str, Table]) -> str:
    """Write a SELECT whose `kind` column tells three kinds of row apart, which `build_report` reads.

    - `size`: a variant's number of members.
    - `moments`: for a variant and a metric, the count, mean and variance of the active members' totals.
    - `crossed`: the number of members who were assigned to two variants.
    """
    named = request.assignments
    assignments = Assignments(table=named) if isinstance(named, str) else named
    metrics = Metrics(table=request.metrics) if isinstance(request.metrics, str) else request.metrics
    assigned, events = (
        _RequestTable("assignments", assignments.table, tables),
        _RequestTable("metrics", metrics.table, tables),
    )
    member = assigned.column("member", assignments.member)
    since, moment = assigned.date(assignments.date), events.date(metrics.date)
    segment = assignments.segment or ("segment" if assigned.has("segment") else None)
    sources = {
        _ASSIGNMENTS: _projection(
            assigned,
            member=member,
            experiment=assigned.column("experiment", assignments.experiment),
            variant=assigned.column("variant", assignments.variant),
            segment=assigned.column("segment", segment) if segment else None,
            since=since,
        ),
        _METRICS: _projection(
            events,
            member=events.member(metrics.member, member),
            moment=moment,
            metric=events.column("metric", metrics.metric),
            amount=events.number(metrics.value),
        ),
    }
    traits = [f"trait{i}" for i in range(len(request.members.dimensions) if request.members else 0)]
    if request.members:
        members = _RequestTable("members", request.members.table, tables)
        columns = [members.column("dimensions", name) for name in request.members.dimensions]
        key = members.member(request.members.member, member)
        sources[_MEMBERS] = _projection(members, member=key, **dict(zip(traits, columns, strict=True)))
    # An event that has only a day counts from the day of the assignment.
    steps = _steps(request, traits, start="CAST(since AS DATE)" if moment.type == "DATE" else "since")
    named_steps = ",\n".join(f"{name} AS ({sql})" for name, sql in (sources | steps).items())
    return f"WITH {named_steps}{_result(request.ranges, traits)}"


def _projection(source: _RequestTable, **columns: Column | None) -> str:
    selected = (f"{quote(c.name) if c else 'CAST(NULL AS VARCHAR)'} AS {role}" for role, c in columns.items())
    return f"SELECT {', '.join(selected)} FROM {quote(source.name)}"


def _steps(request: ExperimentRequest, traits: Sequence[str], start: str) -> dict[str, str]:
    """The CTEs that lead from the user's tables to each member's total of each metric."""
    chosen = ", ".join(map(syntax.text_literal, request.experiments or ()))
    starts, ends = ([getattr(period, end) for period in request.ranges] for end in ("start", "end"))
    span = DateRange(start=min(starts) if all(starts) else None, end=max(ends) if all(ends) else None)
    totals = ", ".join(
        f"sum(CAST(amount AS DOUBLE)) FILTER ({_within('moment', period)}) AS total{i}"
        for i, period in enumerate(request.ranges)
    )
    steps = {
        "assigned": f"""
            SELECT experiment, segment, variant, member, min({start}) AS since FROM {_ASSIGNMENTS}
            WHERE experiment IS NOT NULL AND variant IS NOT NULL AND member IS NOT NULL AND since IS NOT NULL
            {f"AND CAST(experiment AS VARCHAR) IN ({chosen})" if chosen else ""} GROUP BY ALL""",
        "variants": """
            SELECT experiment, member, min(variant) <> max(variant) AS crossed FROM assigned GROUP BY ALL""",
        "enrolled": "FROM assigned JOIN variants USING (experiment, member)",
        "totals": f"""
            SELECT experiment, segment, variant, enrolled.member, metric, {totals}
            FROM {_METRICS} AS event JOIN enrolled ON event.member = enrolled.member AND moment >= since
            WHERE NOT crossed AND metric IS NOT NULL AND {_within("moment", span)} GROUP BY ALL""",
    }
    if traits:
        # One row for each member, so that joining it counts nobody twice.
        least = ", ".join(f"min({trait}) AS {trait}" for trait in traits)
        steps["traits"] = f"SELECT member, {least} FROM {_MEMBERS} GROUP BY member"
    return steps


def _result(ranges: Sequence[DateRange], traits: Sequence[str]) -> str:
    group = "CAST(experiment AS VARCHAR) AS experiment, CAST(segment AS VARCHAR) AS segment"
    joined = "LEFT JOIN traits USING (member)" if traits else ""
    sets = f"GROUPING SETS ({', '.join(['()', *traits])})"
    which = " ".join(f"WHEN grouping({trait}) = 0 THEN {i}" for i, trait in enumerate(traits))
    values = ", ".join(f"CAST({trait} AS VARCHAR)" for trait in traits)
    split = (
        f"CASE {which} END AS dimension, coalesce({values})"
        if traits
        else "NULL::INTEGER AS dimension, NULL::VARCHAR"
    )
    keys = f"{group}, CAST(variant AS VARCHAR) AS variant, {split} AS value"
    sizes = ", ".join(
        f"count(*) FILTER (NOT crossed AND {_within('since', DateRange(end=period.end))}) AS members{i}"
        for i, period in enumerate(ranges)
    )
    moments = ", ".join(
        f"count(total{i}) AS members{i}, avg(total{i}) AS mean{i}, var_pop(total{i}) AS variance{i}"
        for i in range(len(ranges))
    )
    return f"""
        SELECT 'moments' AS kind, {keys}, CAST(metric AS VARCHAR) AS metric, {moments}
        FROM totals {joined} GROUP BY experiment, segment, variant, metric, {sets}
        UNION ALL BY NAME
        SELECT 'size' AS kind, {keys}, {sizes}
        FROM enrolled {joined} GROUP BY experiment, segment, variant, {sets}
        UNION ALL BY NAME
        SELECT 'crossed' AS kind, {group}, count(DISTINCT member) AS crossed
        FROM enrolled WHERE crossed GROUP BY experiment, segment"""


def _within(column: str, period: DateRange) -> str:
    tests = [f"{column} >= DATE '{period.start}'"] if period.start else []
    tests += [f"{column} < DATE '{period.end}' + 1"] if period.end else []
    return " AND ".join(tests) or "true"
