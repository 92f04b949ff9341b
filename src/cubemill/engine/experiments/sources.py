"""Check a request's tables, and give their columns the names that the report's SQL uses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cubemill.engine.duck import quote
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.experiments.request import Assignments, ExperimentRequest, Metrics, RangeTable
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.query.spec.text import blaming
from cubemill.engine.sql_types import FLOATS, INTEGERS, UNKNOWN, common_type, decimal_digits

# The CTEs that read the user's tables. Each name has a tab, as no table's does, so it shadows no table.
ASSIGNMENTS, METRICS, MEMBERS, RANGES = (
    quote(f"\t{name}") for name in ("assignments", "metrics", "members", "ranges")
)


@dataclass(frozen=True)
class Source:
    table: str
    columns: dict[str, Column]
    """By role. An optional one may be missing."""
    missing: tuple[str, ...]
    unzoned: tuple[str, ...] = ()
    """The roles of timestamps that SQL reads without their zone, in UTC."""

    @property
    def sql(self) -> str:
        values = {role: quote(column.name) for role, column in self.columns.items()}
        values |= {role: f"CAST({values[role]} AS TIMESTAMP_NS)" for role in self.unzoned}
        selected = [f"{value} AS {role}" for role, value in values.items()]
        selected += [f"CAST(NULL AS VARCHAR) AS {role}" for role in self.missing]
        return f"SELECT {', '.join(selected)} FROM {quote(self.table)}"


@dataclass(frozen=True)
class Sources:
    tables: dict[str, Source]
    """By the name of its CTE."""
    since: Column
    moment: Column
    amount: Column
    traits: list[str]
    """The member dimensions' columns."""
    splits: list[list[str]]
    """The traits of each drill-down."""


def resolve(request: ExperimentRequest, tables: Mapping[str, Table]) -> Sources:
    named = request.assignments
    assignments = Assignments(table=named) if isinstance(named, str) else named
    metrics = Metrics(table=request.metrics) if isinstance(request.metrics, str) else request.metrics
    assigned = _RequestTable("assignments", assignments.table, tables)
    events = _RequestTable("metrics", metrics.table, tables)
    member = assigned.column("member", assignments.member)
    since, moment = assigned.date(assignments.date), events.date(metrics.date)
    amount = events.number(metrics.value)
    selects = {
        ASSIGNMENTS: assigned.select(
            member=member,
            experiment=assigned.column("experiment", assignments.experiment),
            variant=assigned.column("variant", assignments.variant),
            segment=assigned.optional("segment", assignments.segment),
            since=since,
        ),
        METRICS: events.select(
            member=events.member(metrics.member, member),
            moment=moment,
            metric=events.column("metric", metrics.metric),
            amount=amount,
        ),
    }
    # DuckDB will not compare nanoseconds that have no zone, as pandas writes them, with times that have one.
    for name, role, own, other in ((ASSIGNMENTS, "since", since, moment), (METRICS, "moment", moment, since)):
        if other.type == "TIMESTAMP_NS" and own.type in ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS"):
            selects[name] = replace(selects[name], unzoned=(role,))
    names = dict.fromkeys(fold(name) for split in request.splits for name in split)
    traits = {name: f"trait{i}" for i, name in enumerate(names)}
    if request.members:
        members = _RequestTable("members", request.members.table, tables)
        columns = {
            traits[fold(name)]: members.column("dimensions", name)
            for split in request.splits
            for name in split
        }
        selects[MEMBERS] = members.select(member=members.member(request.members.member, member), **columns)
    if isinstance(ranges := request.ranges, RangeTable):
        periods = _RequestTable("ranges", ranges.table, tables)
        selects[RANGES] = periods.select(
            experiment=periods.column("experiment", ranges.experiment),
            range_name=periods.optional("name", ranges.name),
            first_day=periods.date(ranges.start, "start"),
            last_day=periods.date(ranges.end, "end"),
        )
    splits = [[traits[fold(name)] for name in split] for split in request.splits]
    return Sources(selects, since, moment, amount, list(traits.values()), splits)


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

    def optional(self, role: str, name: str | None) -> Column | None:
        return self.column(role, name or role) if name or self.has(role) else None

    def select(self, **columns: Column | None) -> Source:
        found = {role: column for role, column in columns.items() if column}
        return Source(self.name, found, tuple(role for role in columns if role not in found))

    def date(self, name: str, role: str = "date") -> Column:
        column = self.column(role, name)
        if column.type not in ("DATE", UNKNOWN) and not column.type.startswith("TIMESTAMP"):
            raise self._wrong_type(role, column, "dates or timestamps")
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
