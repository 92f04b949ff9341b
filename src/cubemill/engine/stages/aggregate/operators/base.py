"""The interface of every operator at run time, with the metrics that each one reports."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar, cast

from cubemill.engine.cells import lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import Packing
from cubemill.engine.plan.operators import CascadingOperator, ClassOperator, MergeCells
from cubemill.engine.plan.task import PhaseFigures
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges

Planned = TypeVar("Planned", bound=ClassOperator | MergeCells)
PlannedForClass = TypeVar("PlannedForClass", bound=ClassOperator)
PlannedCascade = TypeVar("PlannedCascade", bound=CascadingOperator)


@dataclass(frozen=True)
class Findings:
    """What operators learnt about the data, for the task's output. `+` combines those of two."""

    phase: PhaseFigures | None = None
    determined: Mapping[int, frozenset[int]] = field(default_factory=dict)
    """By aggregate class, the dimensions that had one value for each distinct key."""

    def __add__(self, other: "Findings") -> "Findings":
        phase = self.phase + other.phase if self.phase and other.phase else self.phase or other.phase
        both = {index: own & self.determined.get(index, own) for index, own in other.determined.items()}
        return Findings(phase, {**self.determined, **both})


class Exec(ABC, Generic[Planned]):
    """A running operator. The task calls `push` for each chunk of its input, and then `finish`.

    A chunk is made of whole partitions, so it has all the cells that the plan's partitioning puts together.
    A subclass implements `process`, and `flush` if it holds cells between chunks.
    """

    name: ClassVar[str]
    """What the metrics call it."""

    def __init__(self, context: PipelineContext, exchanges: Exchanges, position: int) -> None:
        self.context, self.position, self._exchanges = context, position, exchanges
        self.planned = cast(Planned, context.pipeline.operators[position])
        self.counters = context.attempt.meter.counters(context.grouping.name, self.name)
        self.findings = Findings()

    def push(self, *inputs: Cells) -> None:
        """Take a chunk of each input. Only `PickValues` has two."""
        self.counters.rows_in += len(inputs[0])
        with self.context.attempt.meter.timing(self.counters):
            self.process(*inputs)

    def finish(self) -> Findings:
        with self.context.attempt.meter.timing(self.counters):
            self.flush()
        return self.findings

    @abstractmethod
    def process(self, *inputs: Cells) -> None: ...

    def flush(self) -> None:
        """Pass on any cells that are still held."""

    def send(self, target: int | None, cells: Cells) -> None:
        """Send cells to one of the outputs that the plan declares. None stands for the result."""
        assert target == self.planned.into or target in self.planned.outputs, "not an output of this operator"
        self.counters.rows_out += len(cells)
        if target is None:
            self._exchanges.write_result(cells)
        else:
            self._exchanges.send(target, cells)


class ClassExec(Exec[PlannedForClass]):
    """A running operator that computes the states of one aggregate class."""

    def __init__(self, context: PipelineContext, exchanges: Exchanges, position: int) -> None:
        super().__init__(context, exchanges, position)
        self.aggregate_class = context.class_of(self.planned)

    def emit(self, cells: Cells) -> None:
        """Send cells, which have a CUBOID field and this class's states, to the merge or the result."""
        self.send(self.planned.into, self.context.with_all_states(self.planned, cells))

    def emit_cuboids(self, root: Packing, cuboids: Iterable[tuple[Cuboid, Cells]]) -> None:
        """Emit cuboids whose fields all lie where they do in `root`, many at a time."""
        attempt = self.context.attempt
        held: list[tuple[Cuboid, Cells]] = []
        count = 0
        for cuboid, cells in cuboids:
            attempt.checkpoint()
            held.append((cuboid, cells))
            count += len(cells)
            if count >= attempt.resources.chunk_rows // 2:
                self.emit(self.context.label(root, held))
                held, count = [], 0
        if count:
            self.emit(self.context.label(root, held))


class CascadingExec(ClassExec[PlannedCascade]):
    """A running operator that sends partial cells on, for the cuboids that its buckets cannot complete."""

    def roll_up(
        self, cells: Cells, cuboids: Collection[Cuboid], beside: Collection[int] = ()
    ) -> Iterator[tuple[Cuboid, Cells]]:
        """Yield `cuboids`, each with the fields `beside` it, and send partial cells to the next operators.

        Both come from one walk of the lattice, so the partial cells too are made from their smallest parents.
        """
        operators = self.context.pipeline.operators
        wanted = {frozenset((*cuboid, *beside)): cuboid for cuboid in cuboids}
        onward = {target: frozenset(operators[target].input.fields) for target in self.planned.then}
        for fields, merged in lattice.roll_up(
            cells, {*wanted, *onward.values()}, self.aggregate_class.mergers
        ):
            for target in (target for target, root in onward.items() if root == fields):
                self.send(target, merged)
            if fields in wanted:
                yield wanted[fields], merged

    def send_partial_cells(self, cells: Cells) -> None:
        list(self.roll_up(cells, ()))
