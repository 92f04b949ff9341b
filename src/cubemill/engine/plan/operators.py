"""The operators of an aggregation pipeline, as the plan describes them.

Every operator has one input, an `Exchange`, which says how cells are partitioned on their way to it. Its
outputs are other operators, named by their positions in the pipeline, or the result. `planner/check.py` holds
the partitioning that each kind needs, and `stages/aggregate/operators/` runs them.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cubemill.engine.query.model import Cuboid, Threshold
from cubemill.engine.record import CheckedRecord, Record, stored_as


class Exchange(CheckedRecord):
    """How cells reach an operator: hash-partitioned into buckets, each of which one task reads."""

    fields: tuple[int, ...]
    """The cells' key, most significant first: dimensions by position, and CUBOID, VALUE or RANGE."""
    partition_by: Annotated[tuple[int, ...], stored_as("shard")] = ()
    """The fields that choose a cell's bucket."""
    buckets: int = Field(default=1, ge=1)
    local: bool = False
    """Whether the scan's morsels are already partitioned well enough, so that nothing is shuffled."""
    combine: bool = True
    """Whether senders merge cells with equal keys before they send them."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not set(self.partition_by) <= set(self.fields):
            raise ValueError(
                f"cells with the fields {self.fields} cannot be partitioned by {self.partition_by}"
            )
        if self.buckets > 1 and not self.partition_by:
            raise ValueError(f"{self.buckets} buckets need a field to partition by")
        return self


class _Operator(CheckedRecord):
    input: Annotated[Exchange, stored_as("exchange")]
    cost: float = Field(default=1, ge=0)
    """The work for each cell read, relative to other operators."""


class ClassOperator(_Operator):
    """An operator that computes the states of one aggregate class, for some cuboids."""

    class_index: Annotated[int, stored_as("family")]
    """The class's position in the grouping's aggregation plan."""
    cuboids: tuple[Cuboid, ...]
    into: int | None = None
    """The operator that completes its cells. With none they are complete already, and go to the result."""

    @property
    def outputs(self) -> tuple[int, ...]:
        """The operators that it may send cells to."""
        return () if self.into is None else (self.into,)

    @model_validator(mode="after")
    def _check_cuboids(self) -> Self:
        if missing := set().union(*self.cuboids) - set(self.input.fields):
            raise ValueError(f"its cuboids keep the dimensions {sorted(missing)}, which its input lacks")
        return self


class CascadingOperator(ClassOperator):
    """An operator that leaves the cuboids which its buckets cannot complete to others of its kind."""

    then: tuple[int, ...] = ()
    """The operators that it sends partial cells to."""

    @property
    def outputs(self) -> tuple[int, ...]:
        return (*self.then, *super().outputs)


class RollUp(CascadingOperator):
    """Computes mergeable aggregates, each cuboid from its smallest parent."""

    kind: Annotated[Literal["roll_up"], stored_as("step")] = "roll_up"
    threshold: Threshold | None = None
    """The bound of an iceberg cube. Cells that cannot reach it may be left out."""
    partial: bool = False
    """Whether one cell may be spread over several buckets, as those of a hot key are."""

    @model_validator(mode="after")
    def _check_threshold(self) -> Self:
        if self.partial and self.threshold:
            raise ValueError("partial cells cannot be pruned by a threshold")
        return self


class Phase(Record):
    """The cuboids that one phase of a batched cube makes from those of the phase before."""

    kept: tuple[Cuboid, ...]
    """Each subset of the phase's dimensions that some cuboid keeps."""
    labels: tuple[tuple[int, ...], ...]
    """For each subset and each incoming CUBOID label, the outgoing label; -1 if no cuboid needs it."""


class RollUpPhase(CascadingOperator):
    """One phase of a batched cube: rolls up one group of dimensions. Only the last phase has cuboids."""

    kind: Annotated[Literal["phase"], stored_as("step")] = "phase"
    phase: Phase

    @model_validator(mode="after")
    def _check_successor(self) -> Self:
        if len(self.then) != (0 if self.cuboids else 1):
            raise ValueError("a phase has either cuboids or one next phase")
        return self


class AggregateDistinct(CascadingOperator):
    """Computes distinct and two-level aggregates over the distinct keys of its buckets."""

    kind: Annotated[Literal["members"], stored_as("step")] = "members"


class QuantileChain(ClassOperator):
    """Finds quantiles by one sort, for a chain of cuboids of which each contains the next."""

    kind: Annotated[Literal["chain"], stored_as("step")] = "chain"


class AggregateGeneral(ClassOperator):
    """Has DuckDB compute aggregates that have no kernel here, from all the rows of each cell."""

    kind: Annotated[Literal["general"], stored_as("step")] = "general"


class FindRanks(CascadingOperator):
    """The first half of rank selection: finds from counts which range of values holds each quantile."""

    kind: Annotated[Literal["rank"], stored_as("step")] = "rank"
    requests: int
    """The `RankRequests` that takes the ranks which it wants looked up."""

    @property
    def outputs(self) -> tuple[int, ...]:
        return (*super().outputs, self.requests)


class PickValues(ClassOperator):
    """The second half of rank selection: sorts the requested ranges, and picks the values at the ranks."""

    kind: Annotated[Literal["pick"], stored_as("step")] = "pick"
    requests: Annotated[int, stored_as("paired")]
    """Its second input: the `RankRequests` whose buckets it reads beside its own."""


class _Sink(_Operator):
    """An operator that sends cells to no other."""

    @property
    def into(self) -> None:
        return None

    @property
    def outputs(self) -> tuple[int, ...]:
        return ()


class RankRequests(_Sink):
    """The exchange from `FindRanks` to `PickValues`. It computes nothing, and no stage runs it."""

    kind: Annotated[Literal["requests"], stored_as("step")] = "requests"

    @property
    def cuboids(self) -> tuple[Cuboid, ...]:
        return ()


class MergeCells(_Sink):
    """Merges the partial cells of several classes or several tasks, and sends them to the result."""

    kind: Annotated[Literal["merge"], stored_as("step")] = "merge"
    cuboids: tuple[Cuboid, ...]


Operator = (
    RollUp
    | RollUpPhase
    | AggregateDistinct
    | QuantileChain
    | AggregateGeneral
    | FindRanks
    | PickValues
    | RankRequests
    | MergeCells
)
