"""One attempt at one task: what it may read and write, and counts of what it did."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from cubemill.engine.metadata.results import Rows
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.profile import InputProfile
from cubemill.engine.plan.task import Outputs, Task
from cubemill.engine.query.model import Block, Input, Output
from cubemill.engine.stages.cell_limit import check_cells
from cubemill.engine.stages.metrics import Meter
from cubemill.engine.storage.cells import CellWriter
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.store import Store


@dataclass
class Attempt:
    task: Task
    store: Store
    checkpoint: Callable[[], None]
    """Raises if the task should stop."""
    rows_in: int = 0
    bytes_in: int = 0
    meter: Meter = field(default_factory=Meter)
    counted: dict[str, InputProfile] = field(default_factory=dict)
    """The true sizes of inputs that turned out too large."""

    @property
    def plan(self) -> Plan:
        return self.task.plan

    @property
    def resources(self) -> Resources:
        return self.task.plan.resources

    @cached_property
    def files(self) -> FileCache:
        """For the files of a cube's index."""
        return FileCache(self.store, self.resources.buffer_bytes)

    def writer(self, block: Block) -> CellWriter:
        kept = block.name in (self.plan.query.blocks[-1].name, self.plan.cube_block)
        of_cube = kept and self.plan.cube
        return CellWriter(
            self.store, self.task.keep if kept else self.task.scratch, durable=of_cube, cube=of_cube
        )


def source_of(plan: Plan, source: Input, outputs: Outputs) -> Table | Rows:
    return (
        plan.tables[source.table] if source.table is not None else rows_of(plan, str(source.block), outputs)
    )


def rows_of(plan: Plan, name: str, outputs: Outputs) -> Rows:
    """A finished block's rows."""
    block = plan.block(name)
    stored = (
        map(stored_name, block.outputs) if block.kind == "grouping" else (each.name for each in block.columns)
    )
    written = [output for stage in plan.blocks[name].writers for output in outputs[stage]]
    check_cells(sum(output.cells for output in written), plan.resources)
    files = [file for output in written for file in output.files]
    return Rows(columns=block.columns, stored_as=tuple(stored), files=tuple(files))


def stored_name(output: Output) -> str:
    """An output that is just a dimension or a measure is stored once, under that name."""
    return output.sql if is_bare(output) else output.name


def is_bare(output: Output) -> bool:
    return output.sql[:1] in "dm" and output.sql[1:].isdigit()
