"""Plan one block: whether it needs a sample, whether one task will do, and its stages."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cubemill.engine.aggregates.recipe import recipe_for
from cubemill.engine.aggregates.registry import can_be_key
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.options import Options, Resources
from cubemill.engine.plan import CuboidEstimate, Decision, Stage
from cubemill.engine.planner.builder import FlowBuilder, count, dimension_name
from cubemill.engine.planner.driver import choose_driver
from cubemill.engine.planner.estimates import distinct_values, estimate, rows_of
from cubemill.engine.planner.flows import plan_flow
from cubemill.engine.planner.staging import reduce_stages
from cubemill.engine.profile import Profile
from cubemill.engine.query.model import Block, Grouping, Input, Selection
from cubemill.engine.tables import Table
from cubemill.engine.work import BlockPlan, Group, Select, Tune

_SMALL_SPACE = 1 << 22
_MOST_LISTED_CUBOIDS = 4096


@dataclass
class BlockPlanner:
    """Takes a query's blocks in order, and gathers the parts of its plan."""

    tables: Mapping[str, Table]
    options: Options
    resources: Resources
    profiles: Mapping[str, Profile]
    stages: list[Stage] = field(default_factory=list)
    blocks: dict[str, BlockPlan] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    cuboids: list[CuboidEstimate] = field(default_factory=list)
    block_rows: dict[str, float] = field(default_factory=dict)

    def add(self, block: Block) -> None:
        driver = choose_driver(block, self.tables, self.block_rows, self.resources)
        rows = max((rows_of(source, self.tables, self.block_rows) for source in block.inputs), default=1)
        earlier = (self.blocks[source.block].writers for source in block.inputs if source.block is not None)
        after = tuple(dict.fromkeys(stage for writers in earlier for stage in writers))
        if len(block.inputs) > 1:
            self._explain_join(block, driver)
        if isinstance(block, Selection):
            self._add_selection(block, driver, rows, after)
        else:
            self._add_grouping(block, driver, rows, after)

    def _add_selection(
        self, block: Selection, driver: Input | None, rows: float, after: tuple[str, ...]
    ) -> None:
        name = f"map-{len(self.blocks) + 1}"
        tasks = self.options.partitions or self.resources.tasks_for(rows) if driver else 1
        summary = f"{'sort' if block.only_sorts else 'select from'} {_reads(block)}"
        self.stages.append(
            Stage(
                name=name,
                kind="map",
                after=after,
                tasks=tasks,
                summary=summary,
                work=Select(block=block.name),
            )
        )
        self.blocks[block.name] = BlockPlan(
            driver=driver.name if driver else None, flow=None, writers=(name,)
        )
        self.block_rows[block.name] = rows

    def _add_grouping(
        self, block: Grouping, driver: Input | None, rows: float, after: tuple[str, ...]
    ) -> None:
        _check_keys(block)
        number, profile = len(self.blocks) + 1, self.profiles.get(block.name)
        scan = f"map-{number}"
        # Settled without the profile, since the plan must keep the stage that made it.
        guessed = estimate(block, rows, self.tables, None)
        alone = self._is_small(rows, sum(map(guessed.cells, block.cuboids)))
        if driver and not alone and self._needs_sample(block):
            summary = f"sample {_reads(block)}; the stages after this one may change"
            tune = Stage(
                name=f"tune-{number}",
                kind="tune",
                after=after,
                tasks=1,
                summary=summary,
                work=Tune(block=block.name),
            )
            self.stages.append(tune)
            after = (*after, tune.name)

        builder = FlowBuilder(
            block, self.options, self.resources, estimate(block, rows, self.tables, profile)
        )
        if alone:
            builder.decide("Size", "one task, with no shuffle", f"it reads only about {count(rows)} rows")
        flow = plan_flow(builder, self.tables, profile, alone=alone)
        work = Group(block=block.name, scans=True, streams=tuple(range(len(flow.streams))) if alone else ())
        tasks = builder.tasks(rows) if driver and not alone else 1
        summary = f"{'aggregate' if alone else 'scan'} {_reads(block)}"
        stages = [Stage(name=scan, kind="map", after=after, tasks=tasks, summary=summary, work=work)]
        if not alone:
            stages += reduce_stages(builder, flow, number, scan)
        writers = [
            stage.name
            for stage in stages
            if isinstance(stage.work, Group)
            and any(flow.streams[index].into is None for index in stage.work.streams)
        ]
        self.stages += stages
        self.decisions += builder.decisions
        self.blocks[block.name] = BlockPlan(
            driver=driver.name if driver else None, flow=flow, writers=tuple(writers)
        )
        self.block_rows[block.name] = sum(map(builder.estimates.cells, block.cuboids))
        self.cuboids = [
            CuboidEstimate(
                dimensions=tuple(dimension_name(block, index) for index in cuboid),
                cells=round(builder.estimates.cells(cuboid)) if cuboid else 1,
            )
            for cuboid in list(dict.fromkeys(block.cuboids))[:_MOST_LISTED_CUBOIDS]
        ]

    def _is_small(self, rows: float, cells: float) -> bool:
        if (self.options.partitions or 1) > 1 or self.options.holistic:
            return False
        return rows <= self.resources.chunk_rows / 2 and cells <= self.resources.chunk_rows

    def _needs_sample(self, block: Grouping) -> bool:
        """Not when every measure merges and statistics show that few keys are possible: no bucket can be heavy."""
        space = 1
        for dimension in block.dimensions:
            space *= distinct_values(dimension, block, self.tables) or _SMALL_SPACE + 1
        return space > _SMALL_SPACE or any(family.value for family in recipe_for(block).families)

    def _explain_join(self, block: Block, driver: Input | None) -> None:
        if driver:
            others = ", ".join(_name(source) for source in block.inputs if source is not driver)
            choice, reason = (
                f"split {_name(driver)}; broadcast {others}",
                "every task can hold the smaller inputs",
            )
        else:
            choice, reason = "in one task", "no input can be split while every task holds the others"
        self.decisions.append(Decision(topic="Join", choice=choice, reason=reason))


def _check_keys(block: Grouping) -> None:
    keys = [*block.dimensions, *(family.value for family in recipe_for(block).families if family.value)]
    for key in keys:
        if not can_be_key(key):
            name = key.origin.column if key.origin else key.sql
            raise InvalidRequest(
                f"Cannot group by {name}, which has the type {key.type}. Cast it to VARCHAR."
            )


def _reads(block: Block) -> str:
    return ", ".join(dict.fromkeys(map(_name, block.inputs))) or "no table"


def _name(source: Input) -> str:
    return source.table or "earlier cells"
