"""The logical query that both SQL and specs become.

A query is a list of query blocks. Each reads tables or earlier blocks, and the last one's rows are the
result. `SELECT a, sum(x) FROM t GROUP BY a ORDER BY 2` is a `Grouping` that reads t, then a `Selection` that
sorts. All SQL here is DuckDB's dialect, already checked, and holds no grouping-set clause.
"""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field

from cubemill.engine.metadata.tables import Column, text_behind
from cubemill.engine.query.semantics import Semantics
from cubemill.engine.record import Record

Cuboid = tuple[int, ...]
"""The positions of the dimensions that a grouping set keeps, in ascending order."""

STATE_FORMAT = 2
MAX_DIMENSIONS = 63
MAX_CUBOIDS = 65_535
GROUPING_ID = "g"
"""The name of a cell's grouping id, a BIGINT equal to GROUPING(d0, d1, ...)."""


def grouping_id(cuboid: Cuboid, dimensions: int) -> int:
    """Set a bit for each dimension that is rolled up; the first dimension has the highest bit."""
    return (1 << dimensions) - 1 - sum(1 << (dimensions - 1 - kept) for kept in cuboid)


def dimensions_of(cuboids: Iterable[Cuboid]) -> tuple[int, ...]:
    """Those that any of the cuboids keeps, in ascending order."""
    return tuple(sorted(set().union(*cuboids)))


class RangePredicate(Record):
    """Inclusive bounds on a column, to compare with zone maps: `x > 5` has a `low` of 6.

    The column is a signed integer, a DATE in days, or a timestamp in microseconds since 1970.
    """

    column: str
    low: int | None = None
    high: int | None = None

    def overlaps(self, least: int, greatest: int) -> bool:
        return (self.low is None or greatest >= self.low) and (self.high is None or least <= self.high)


class TextRangePredicate(Record):
    """Inclusive bounds on a VARCHAR column, in the order of its bytes. `x > 'a'` has a `low` of 'a'."""

    column: str
    low: str | None = None
    high: str | None = None


class Input(Record):
    """One reference in FROM to a table or to an earlier block. A self-join has two."""

    name: str
    """What the block's SQL calls it: `i0`, `i1` and so on, unique in the block."""
    table: str | None = None
    block: str | None = None
    columns: tuple[Column, ...]
    """Only the columns that the block reads; `count(*)` reads none."""
    splittable: bool
    """Whether tasks may each take a part of this input, and the others whole, without changing the rows.

    False on the NULL-padded side of an outer join, inside a subquery, and under a window, ORDER BY or LIMIT.
    """
    filter: str | None = None
    """A pushed-down predicate. It cannot raise, and dropping the rows that fail it changes no result."""
    limits: tuple[RangePredicate, ...] = ()
    """The range predicates that `filter` implies."""
    text_limits: tuple[TextRangePredicate, ...] = ()


class Origin(Record):
    """A column of one of a block's inputs."""

    input: str
    column: str


class EquiJoin(Record):
    """An equi-join predicate, such as `i0.user = i1.id`, by which the two inputs can be co-partitioned."""

    left: Origin
    right: Origin
    type: str
    """What both columns are cast to for comparing. The casts cannot fail."""
    kind: Literal["inner", "lookup", "not_in", "full"]
    """
    - `inner`: both inputs are splittable, and the columns are equal in every row of the result.
    - `lookup`: `right` is NULL-padded or in a subquery, and a left row needs only the rows equal to it.
    - `not_in`: a lookup in which the NULLs on the right, and whether it is empty, matter too.
    - `full`: FROM is a FULL JOIN of just these two inputs.
    """


class SemiJoin(Record):
    """Dropping the rows whose `reduced` column equals no value of `by` changes no result.

    Both are integers.
    """

    reduced: Origin
    by: Origin


class Conjunct(Record):
    """One of the ANDed terms of a block's ON and WHERE clauses."""

    sql: str
    inputs: tuple[str, ...]
    link: bool
    """Whether it is also one of the block's equi-join predicates."""


class Expression(Record):
    """A scalar expression over a grouping's FROM clause."""

    sql: str
    type: str
    origin: Origin | None = None
    """Set when the expression is just a column of an input."""
    constant: bool = False
    inputs: tuple[str, ...] = ()
    """The inputs that it names."""

    @property
    def label(self) -> str:
        """What a message calls it."""
        return (text_behind(self.origin.column) or self.origin.column) if self.origin else self.sql


class SortKey(Record):
    expression: Expression
    descending: bool = False
    nulls_first: bool = False


class Measure(Record):
    """One aggregate call."""

    function: str
    """DuckDB's name in lower case, aliases resolved: `avg` for `mean`, `count_star` for `count(*)`."""
    arguments: tuple[Expression, ...]
    """A quantile has its value and one constant fraction. A negative fraction counts from the top."""
    type: str
    distinct: bool = False
    filter: Expression | None = None
    order_by: tuple[SortKey, ...] = ()
    """Only where order matters, and then it ends with the arguments, so that no tie is left to chance."""
    state_format: int = 1
    """Says which states it has, so that a cube's stored query goes on matching its stored cells.

    In format 1, `first`, `arg_max` and their kin, and DISTINCT over several columns, kept only their values.
    """
    once_per: Expression | None = None
    """Set where a join repeats its rows. Those with one value of this count once in a cell."""


class TwoLevelMeasure(Record):
    """An aggregate of per-entity aggregates, such as the variance (`outer`) of each user's sum (`inner`).

    `per` identifies the entity, and rows where it is NULL are left out. `inner` is computed afresh in every
    cell, for each entity in it.
    """

    per: Expression
    inner: Measure
    outer: Measure
    """Its one argument is the column `inner`."""

    @property
    def type(self) -> str:
        return self.outer.type


class Output(Record):
    """A column that a grouping selects."""

    name: str
    type: str
    sql: str
    """Over one cell: `d0`, `d1`... (NULL where rolled up), `m0`, `m1`... and `g`. A bare one is unquoted."""


class LowerBound(Record):
    """Counts and sums, each times a factor, add up to `least` or more, which is positive."""

    terms: tuple[tuple[int, float], ...]
    """A measure's position, and its factor."""
    least: float


class Threshold(Record):
    """An iceberg condition: HAVING needs a count or sum to reach `least`, or one of `any_of` to hold."""

    measure: int | None
    least: float
    """It is positive. With `any_of`, it is the lowest of theirs."""
    any_of: tuple[LowerBound, ...] = ()
    """Only where `measure` is None."""

    @classmethod
    def of(cls, bounds: Iterable[LowerBound]) -> Self:
        any_of = tuple(dict.fromkeys(bounds))
        least = min(bound.least for bound in any_of)
        (measure, factor), *others = (term for bound in any_of for term in bound.terms)
        if factor == 1 and not others:
            return cls(measure=measure, least=least)
        return cls(measure=None, least=least, any_of=any_of)

    @property
    def bounds(self) -> tuple[LowerBound, ...]:
        if self.measure is None:
            return self.any_of
        return (LowerBound(terms=((self.measure, 1),), least=self.least),)

    @property
    def measures(self) -> set[int]:
        return {measure for bound in self.bounds for measure, _ in bound.terms}


class _BlockBase(Record):
    """What every block has."""

    name: str
    inputs: tuple[Input, ...]
    semi_joins: tuple[SemiJoin, ...] = ()

    def input(self, name: str) -> Input:
        return next(source for source in self.inputs if source.name == name)


class Grouping(_BlockBase):
    """A SELECT that aggregates, up to and including HAVING. SELECT DISTINCT is one with no measures."""

    kind: Literal["grouping"] = "grouping"
    source: str
    """What follows FROM: the inputs, their joins, and derived tables that do not aggregate."""
    bare: bool
    """Whether the block has just one input, and `source` is that input."""
    where: str | None
    dimensions: tuple[Expression, ...]
    cuboids: tuple[Cuboid, ...]
    """A cuboid that is listed twice gives its cells twice."""
    measures: tuple[Measure | TwoLevelMeasure, ...]
    outputs: tuple[Output, ...]
    having: str | None
    """Over one cell, like an output."""
    thresholds: tuple[Threshold, ...] = ()
    links: tuple[EquiJoin, ...] = ()
    """The equi-join predicates."""
    conditions: tuple[Conjunct, ...] | None = None
    """The conjuncts, if FROM has only inner joins: the rows are then the cross product, filtered by these."""

    @property
    def columns(self) -> tuple[Column, ...]:
        return tuple(Column(name=output.name, type=output.type) for output in self.outputs)


class Selection(_BlockBase):
    """A statement that does not aggregate: ORDER BY, LIMIT, windows, UNION ALL, or a plain SELECT."""

    kind: Literal["selection"] = "selection"
    sql: str
    columns: tuple[Column, ...]
    """The statement's columns by position. Their names are unique in a block, as a grouping's are."""
    only_sorts: bool = False
    """Whether this is just an ORDER BY that gives the first columns of the grouping before it."""
    links: tuple[EquiJoin, ...] = ()
    """The equi-join predicates."""
    top: str | None = None
    """Top-N pushdown, for ORDER BY with LIMIT over a grouping: SQL that each task may apply to its cells."""


class WindowTotal(Record):
    """A member's total of a metric: since their assignment within a period, or in the days before it."""

    metric: str
    period: int
    days_before: int = 0


class MemberTotals(Selection):
    """The join of an experiment report, from assignments and events to each member's totals.

    It has an operator of its own, and no `sql`. `experiments/member_sql.py` defines its columns, and
    `experiments/query.py` its inputs.
    """

    kind: Literal["member_totals"] = "member_totals"  # type: ignore[assignment]
    sql: str = ""
    roles: dict[str, dict[str, str]]
    """By input and role, such as `member`, the name of a column."""
    periods: tuple[tuple[date | None, date | None], ...]
    """First and last days. With none, an input has those of each experiment."""
    rounding: float
    """A total under this share of its terms' sizes is zero."""
    totals: tuple[WindowTotal, ...] = ()
    by_metric: bool = False
    """Whether it has a row for each metric that a member has events for, in place of one with `totals`."""
    metrics: tuple[str, ...] | None = None
    """With `by_metric`, those to report. None is all but `left_out`."""
    left_out: tuple[str, ...] = ()


Block = Annotated[Grouping | Selection | MemberTotals, Field(discriminator="kind")]


class DeclaredJoin(Record):
    """One of the joins of a spec that declares some relationship."""

    on: tuple[tuple[Origin, Origin], ...]
    """Each pair has a column of an earlier input, and the equal column of the one that is joined."""
    is_left: bool
    relationship: Literal["one_to_one", "many_to_one", "one_to_many", "many_to_many"] | None
    """No spec says `many_to_many`. A `one_to_many` becomes that unless its earlier side's key is unique."""

    @property
    def input(self) -> str:
        return self.on[0][1].input

    @property
    def parents(self) -> list[str]:
        """The earlier inputs that it names, in the order of FROM."""
        return sorted({earlier.input for earlier, _ in self.on}, key=lambda name: int(name[1:]))


class Query(Record):
    blocks: tuple[Block, ...]
    columns: tuple[Column, ...]
    """The last block's columns by position, under the names that the user sees, which may repeat."""
    reads_clock: bool = False
    """Whether the user called now() or the like. The SQL holds the moment of binding in its place."""
    semantics: Semantics | None = None
    joins: tuple[DeclaredJoin, ...] = ()
    """Of the last grouping."""

    @property
    def tables(self) -> set[str]:
        return {source.table for block in self.blocks for source in block.inputs if source.table is not None}

    @property
    def last_grouping(self) -> str | None:
        """The name of the block whose cells a cube of this query keeps."""
        return next((block.name for block in reversed(self.blocks) if block.kind == "grouping"), None)

    @property
    def cube_grouping(self) -> Grouping:
        return next(block for block in reversed(self.blocks) if isinstance(block, Grouping))

    @property
    def groups_only_tables(self) -> bool:
        """Whether the last grouping reads no other block's result."""
        return all(source.table is not None for source in self.cube_grouping.inputs)
