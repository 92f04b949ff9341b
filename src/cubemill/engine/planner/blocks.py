"""Plan a query block by block, asking each decision in turn, and gather the stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from cubemill.engine.plan.distribution import Fused, Grid, Whole
from cubemill.engine.plan.operators import BlockPlan, Group, Partition, Select
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import CuboidEstimate, Decision, Refresh, Stage, Term
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.aggregation.builder import FlowBuilder, count
from cubemill.engine.planner.aggregation.cuboid_sizes import check_cell_limit, estimate_cuboids, is_measured
from cubemill.engine.planner.aggregation.iceberg import choose_threshold
from cubemill.engine.planner.aggregation.pipeline import plan_flow
from cubemill.engine.planner.aggregation.saved_state import tracked_table
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.planner.fusion import can_fuse, top_of
from cubemill.engine.planner.joins.distribution import explain_join, explain_layouts, names_of, reading_for
from cubemill.engine.planner.joins.hot_keys import common_keys, hottest
from cubemill.engine.planner.joins.locality import Locality, locality_of, prefer_units
from cubemill.engine.planner.joins.method import JoinChooser
from cubemill.engine.planner.sampling import plan_sample
from cubemill.engine.planner.single_task import is_small
from cubemill.engine.planner.staging import (
    Scan,
    grouping_stages,
    refresh_stages,
    tune_stage,
    writers_among,
)
from cubemill.engine.planner.types import check_types
from cubemill.engine.query.lowering.splitting import join_first
from cubemill.engine.query.model import Block, Grouping, Input, Query, Selection


@dataclass
class BlockPlanner:
    query: Query
    statistics: Statistics
    options: Options
    resources: Resources
    profiles: Mapping[str, Profile]
    cube: bool
    refresh: Refresh | None
    saving: str | None
    """The grouping that saves its runs, unless it turns out to be small."""
    stages: list[Stage] = field(default_factory=list)
    blocks: dict[str, BlockPlan] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    cuboids: list[CuboidEstimate] = field(default_factory=list)
    _fused: dict[str, Scan] = field(default_factory=dict)

    def add(self, block: Block, label: str) -> None:
        check_types(block)
        if self.refresh and block.name == self.refresh.saved.block:
            assert isinstance(block, Grouping)
            self._add_refreshed(block, label, self.refresh)
            return
        profile = self.profiles.get(block.name, Profile())
        earlier = next((each.block for each in block.inputs if each.block in self._fused), None)
        if earlier is not None:
            rows = self.statistics.block_rows[earlier]
            scan = replace(
                self._fused[earlier], label=label, reading=Fused(block=earlier), rows=rows, mesh=False
            )
            self._add_block(block, scan, profile)
            return
        # Settled without the profile, since the plan must keep the stage that made it.
        alone = is_small(block, self.statistics, self.options, self.resources)
        has_flow = self._term(block) is not None
        tune = (
            None
            if alone
            else plan_sample(block, self.statistics, self.options, self.resources, has_flow=has_flow)
        )
        # Even a stage that reads only tables waits for earlier blocks, whose samples may change its plan.
        after = self._writers(block.inputs)
        if tune:
            stage = tune_stage(block, tune, label, after, self.resources)
            self.stages.append(stage)
            after = (stage.name,)
        self._add_joined(block, label, after, profile, alone=alone)

    def _add_refreshed(self, block: Grouping, label: str, refresh: Refresh) -> None:
        """Scan the terms, and have the last version's reducers read them beside its runs."""
        for number, term in enumerate(refresh.terms, start=1):
            self.add(term.block, f"{label}-change{number}" if len(refresh.terms) > 1 else label)
        terms = {term.block.name for term in refresh.terms}
        scans = [
            each.name for each in self.stages if isinstance(each.work, Group) and each.work.block in terms
        ]
        stages = list(refresh_stages(refresh, label, scans))
        self.stages += stages
        writers = writers_among(stages, refresh.flow)
        top = top_of(self.query, block)
        self.blocks[block.name] = BlockPlan(
            block=block, reading=Whole(), flow=refresh.flow, top=top, writers=writers
        )
        rows = JoinGraph.of(block, self.statistics, Profile()).rows
        estimates = self.statistics.estimates(block, rows, Profile())
        builder = FlowBuilder(
            block, self.options, self.resources, estimates, Locality(), _shown_as(self.query, block)
        )
        self.cuboids = estimate_cuboids(builder, None)
        self.statistics.note_cells(block, estimates)

    def _term(self, block: Block) -> Term | None:
        terms = self.refresh.terms if self.refresh else ()
        return next((term for term in terms if term.block.name == block.name), None)

    def _add_term(self, block: Block, scan: Scan, term: Term) -> None:
        assert self.refresh is not None
        self.stages.append(
            scan.stage("scan", Group(block=block.name, scans=True, streams=(), alone=scan.alone))
        )
        self.blocks[block.name] = BlockPlan(
            block=block,
            reading=scan.reading,
            mesh=scan.mesh,
            flow=self.refresh.flow,
            writers=(),
            negative=term.negative,
            tracked=term.tracked,
        )

    def _add_joined(
        self, block: Block, label: str, after: tuple[str, ...], profile: Profile, *, alone: bool
    ) -> None:
        """Move joins out to earlier blocks for as long as that is the best method, then plan what is left."""
        chooser = JoinChooser(self.statistics, self.options, self.resources)
        for step in range(len(block.inputs) + 1):
            graph = JoinGraph.of(block, self.statistics, profile)
            methods = chooser.methods(block, graph) if len(block.inputs) > 1 else []
            if alone:
                methods = [method for method in methods if method.name == "broadcast"]
            if not methods or methods[0].first is None:
                break
            assert isinstance(block, Grouping)
            self.decisions += explain_join(block, methods, None, self.options.join is not None)
            first, block = join_first(block, methods[0].first, f"{block.name}j{step}")
            self._add_joined(first, f"{label}{_letter(step)}", after, profile, alone=False)

        tasks = self.options.partitions or self.resources.tasks_for(graph.stored)
        reading = reading_for(block, methods[0] if methods else None, label, tasks, profile)
        if isinstance(block, Grouping) and not alone and block.name != self.saving and not self._term(block):
            reading = prefer_units(block, reading, self.statistics.tables)
        if len(block.inputs) > 1:
            self.decisions += explain_join(block, methods, reading, self.options.join is not None)
        self.decisions += explain_layouts(block, reading, self.statistics.tables)
        shuffles = reading.stages if isinstance(reading, Grid) else {}
        for name, stage in shuffles.items():
            source, work = block.input(name), Partition(block=block.name, input=name)
            maps = self.options.partitions or self.resources.tasks_for(graph.sizes[name].stored)
            needs, summary = self._writers([source], after), f"shuffle {names_of([source])}"
            self.stages.append(
                Stage(name=stage, kind="map", after=needs, tasks=maps, summary=summary, work=work)
            )
        unshuffled = [source for source in block.inputs if source.name not in shuffles]
        scan = Scan(
            label=label,
            reading=reading,
            after=self._writers(unshuffled, tuple(shuffles.values()) or after),
            rows=graph.rows,
            tasks=1 if alone or isinstance(reading, Whole) else tasks,
            reads=names_of(block.inputs),
            mesh=bool(methods) and methods[0].name == "mesh",
            shuffled=bool(shuffles),
            alone=alone,
            hot_keys=hottest(common_keys(reading, profile)) if isinstance(reading, Grid) else (),
        )
        self._add_block(block, scan, profile)

    def _add_block(self, block: Block, scan: Scan, profile: Profile) -> None:
        if term := self._term(block):
            self._add_term(block, scan, term)
            return
        if isinstance(block, Grouping):
            self._add_grouping(block, scan, profile)
            return
        stage = scan.stage("sort" if block.only_sorts else "select from", Select(block=block.name))
        self.stages.append(stage)
        self.blocks[block.name] = BlockPlan(block=block, reading=scan.reading, writers=(stage.name,))
        self.statistics.block_rows[block.name] = scan.rows

    def _add_grouping(self, block: Grouping, scan: Scan, profile: Profile) -> None:
        estimates = self.statistics.estimates(block, scan.rows, profile)
        saves = block.name == self.saving and not scan.alone
        # Runs are what the scan shuffles, so a grouping that saves them aggregates nothing in place.
        locality = Locality() if saves else locality_of(block, scan.reading, self.statistics.tables)
        builder = FlowBuilder(
            block, self.options, self.resources, estimates, locality, _shown_as(self.query, block)
        )
        if scan.alone:
            builder.decide(
                "Size", "one task, with no shuffle", f"it reads only about {count(scan.rows)} rows"
            )
        is_cube = self.cube and block.name == self.query.last_grouping
        threshold = choose_threshold(builder, list(dict.fromkeys(block.cuboids)), cube=is_cube)
        self.cuboids = estimate_cuboids(builder, threshold)
        if is_measured(block, threshold, self.statistics, profile):
            check_cell_limit(builder, self.cuboids)
        flow = plan_flow(builder, self.statistics, profile, threshold, alone=scan.alone, saves=saves)
        stages: list[Stage] = []
        if can_fuse(self.query, block, flow):
            self._fused[block.name] = scan
            builder.decide(
                "Derived table", "aggregate its cells again at once", "each is complete in one round"
            )
        else:
            stages = grouping_stages(builder, flow, scan)
        as_written = next((each for each in self.query.blocks if each.name == block.name), block)
        assert isinstance(as_written, Grouping)
        self.stages += stages
        self.decisions += builder.decisions
        self.blocks[block.name] = BlockPlan(
            block=block,
            reading=scan.reading,
            mesh=scan.mesh,
            flow=flow,
            top=top_of(self.query, block),
            writers=writers_among(stages, flow),
            tracked=tracked_table(as_written, self.statistics) if saves else None,
        )
        self.statistics.note_cells(block, estimates)

    def _writers(self, sources: Sequence[Input], beside: Sequence[str] = ()) -> tuple[str, ...]:
        earlier = (self.blocks[source.block].writers for source in sources if source.block is not None)
        return tuple(dict.fromkeys([*beside, *(stage for writers in earlier for stage in writers)]))


def _shown_as(query: Query, grouping: Grouping) -> dict[str, int]:
    """Only the last block's columns have the user's names, and a sort passes on those of its grouping."""
    last = query.blocks[-1]
    shown = query.blocks[-2] if isinstance(last, Selection) and last.only_sorts else last
    positions = {f"d{index}": index for index in range(len(grouping.dimensions))}
    pairs = zip(query.columns, grouping.outputs, strict=False) if shown.name == grouping.name else ()
    return {column.name: positions[output.sql] for column, output in pairs if output.sql in positions}


def _letter(step: int) -> str:
    return "z" * (step // 26) + chr(ord("a") + step % 26)
