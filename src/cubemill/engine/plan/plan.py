"""A plan: the stages that answer a query, with the reason for each choice."""

from typing import Any, Literal

from pydantic import field_validator, model_validator

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.distribution import Grid, Splits, Units
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.join_checks import JoinChecks
from cubemill.engine.plan.operators import RollUp
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import (
    BlockPlan,
    IndexRows,
    ReadCubes,
    ReadIndex,
    RunPipeline,
    RunWhole,
    Select,
    Work,
)
from cubemill.engine.query.model import Block, Query
from cubemill.engine.record import CheckedRecord, Record

PLAN_FORMAT = 3
"""Format 2 gives each kind of operator its own fields. `pipeline.py` upgrades the operators of format 1.

Format 3 adds the block that totals an experiment's members, and a profile's hot cells.
"""

_MOST_RETRIES = 4


class HotKey(Record):
    key: str
    share: float


class Stage(CheckedRecord):
    """Tasks that do the same work on different data, and can all run at once."""

    name: str
    kind: Literal["tune", "map", "reduce", "commit"]
    after: tuple[str, ...]
    """The stages whose outputs this one reads. It is released when all of them have succeeded."""
    tasks: int
    """An estimate. The true number is chosen at release, from the sizes of the inputs."""
    summary: str
    work: Work
    hot_keys: tuple[HotKey, ...] = ()
    """The commonest keys of the shuffle that it reads, by the sample."""


class Decision(Record):
    """One of the planner's choices, with its reason, for the printed plan."""

    topic: str
    choice: str
    reason: str


class CuboidEstimate(Record):
    dimensions: tuple[str, ...]
    cells: int
    bytes: int


class Reuse(Record):
    """What a cube's job takes over from the version before it."""

    reason: str | None = None
    """Why it takes nothing, and rebuilds."""
    rows_added: int = 0
    rows_removed: int = 0
    rows_read: int
    cells_reused: int = 0
    reused: tuple[str, ...] = ()
    recomputed: tuple[str, ...] = ()


class Plan(CheckedRecord):
    """The stages that answer a query.

    It lists the batches that it reads, so that later changes to a table do not affect a running job.
    """

    format: int = PLAN_FORMAT
    query: Query
    tables: dict[str, Table]
    options: Options
    resources: Resources
    cube: bool
    """Whether merge state is kept beside the finished values."""
    stages: tuple[Stage, ...]
    """Each follows those that it reads, and the last gives the result."""
    profiles: dict[str, Profile] = {}
    """By block, what its tune stage found; and by stage, why a task gave up."""
    blocks: dict[str, BlockPlan]
    decisions: tuple[Decision, ...]
    cuboids: tuple[CuboidEstimate, ...]
    """Of the query's last grouping."""
    reuse: Reuse | None = None
    """Set for every version of a cube but the first."""
    index: IndexPlan | None = None
    checks: JoinChecks = JoinChecks()

    @model_validator(mode="before")
    @classmethod
    def _without_saved_state(cls, stored: Any) -> Any:
        """A cube's plan of format 1 could save partial aggregates, or start from those of the last version.

        One that depends on them loses its stages, since what is left of them would give wrong cells.
        """
        if not isinstance(stored, dict) or "refresh" not in stored:
            return stored
        plan = {name: value for name, value in stored.items() if name != "refresh"}
        if not all(isinstance(block, dict) for block in stored["blocks"].values()):
            return plan
        plan["blocks"] = blocks = {
            name: {field: value for field, value in block.items() if field not in ("negative", "tracked")}
            for name, block in stored["blocks"].items()
        }
        operators = [each for block in blocks.values() if block["flow"] for each in block["flow"]["streams"]]
        if stored["refresh"] or any(each["step"] == "totals" for each in operators):
            plan |= {"stages": (), "blocks": {name: block | {"flow": None} for name, block in blocks.items()}}
        return plan

    @field_validator("format")
    @classmethod
    def _upgraded(cls, found: int) -> int:
        """An earlier plan is upgraded as it is read, so it would be written again in today's format."""
        return max(found, PLAN_FORMAT)

    def stage(self, name: str) -> Stage:
        return next(stage for stage in self.stages if stage.name == name)

    def may_give_up(self, stage: Stage) -> bool:
        """Whether a task of the stage that runs out of memory has the job planned again, and not failed."""
        if not isinstance(stage.work, RunPipeline | Select | IndexRows):
            return isinstance(stage.work, RunWhole | ReadCubes)
        planned = self.blocks[stage.work.block]
        joins = len(planned.block.inputs) > 1 and (
            not isinstance(stage.work, RunPipeline) or stage.work.scans
        )
        is_divided = isinstance(planned.distribution, Splits | Grid)
        retries = sum(profile.gave_up is not None for profile in self.profiles.values())
        return joins and is_divided and self.options.join is None and retries < _MOST_RETRIES

    def is_revised_after(self, stage: Stage) -> bool:
        """Whether the stage measures something that later stages are planned by."""
        if stage.kind == "tune":
            return True
        # Until the index's size is known, the plan assumes that the cuboids are computed from it.
        is_unknown = self.index is not None and self.index.cells is None
        return is_unknown and any(
            isinstance(each.work, ReadIndex) and each.after[-1] == stage.name for each in self.stages
        )

    def block(self, name: str) -> Block:
        return self.blocks[name].block

    def as_written(self, name: str) -> Block:
        """A block before any of its joins were moved to earlier blocks."""
        scans = self.index.scans if self.index else ()
        return next(block for block in (*self.query.blocks, *scans) if block.name == name)

    @property
    def cubes(self) -> list[str]:
        """Those that answer the query in place of its tables."""
        work = self.stages[-1].work if self.stages else None
        return list(work.manifests) if isinstance(work, ReadCubes) else []

    @property
    def cube_block(self) -> str | None:
        """The grouping whose merge state is kept."""
        return self.query.last_grouping if self.cube and self.query.last_grouping in self.blocks else None

    @property
    def prunes_cube(self) -> bool:
        pipeline = self.blocks[self.cube_block].pipeline if self.cube_block else None
        return pipeline is not None and any(
            isinstance(each, RollUp) and each.threshold for each in pipeline.operators
        )

    @property
    def layouts_read(self) -> list[tuple[str, Layout]]:
        """Each with its table's name."""
        return [
            (str(planned.block.input(source).table), layout)
            for name, planned in self.blocks.items()
            for source, layout in self.layouts_of(name).items()
        ]

    @property
    def lasting_keys(self) -> set[str]:
        """The objects that it reads and later jobs are likely to read too, besides tables' batches."""
        return {key for _, layout in self.layouts_read for key in layout.keys}

    def layouts_of(self, name: str) -> dict[str, Layout]:
        """The layouts that a block reads, by input."""
        planned = self.blocks[name]
        positions = planned.distribution.layouts if isinstance(planned.distribution, Units) else {}
        return {
            source: self.tables[str(planned.block.input(source).table)].layouts[position]
            for source, position in positions.items()
        }
