"""The planner's rules, in the order in which they are applied to each block of a query.

`RULES`, at the end of this file, is that order. A rule changes a `BlockDraft` and records its reason, and
leaves any arithmetic to a module of its own. `staging.py` then turns the draft into stages. No rule may
change a result.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.plan.distribution import Fused, Grid, Whole
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.aggregation.builder import count
from cubemill.engine.planner.aggregation.cuboid_sizes import check_cell_limit, estimate_cuboids
from cubemill.engine.planner.aggregation.iceberg import choose_threshold
from cubemill.engine.planner.aggregation.pipeline import add_merge, add_operators
from cubemill.engine.planner.draft import BlockDraft, PlanDraft, Scan
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.index.costs import prefers_index
from cubemill.engine.planner.joins.distribution import (
    distribution_for,
    explain_join,
    explain_layouts,
    names_of,
)
from cubemill.engine.planner.joins.hot_keys import common_keys, hottest
from cubemill.engine.planner.joins.locality import prefer_units
from cubemill.engine.planner.joins.method import JoinChooser
from cubemill.engine.planner.retries import abandon_if_given_up
from cubemill.engine.planner.sampling import is_small, plan_sample
from cubemill.engine.planner.staging import add_stages, partition_stage, tune_stage
from cubemill.engine.planner.text_keys import add_numbering, coded_columns
from cubemill.engine.planner.types import check_types
from cubemill.engine.query.lowering.splitting import join_first
from cubemill.engine.query.model import Block, Grouping, Selection


class Rule(NamedTuple):
    apply: Callable[[BlockDraft], None]
    applies_to: Callable[[BlockDraft], bool]


def plan_block(plan: PlanDraft, block: Block, label: str) -> None:
    """Add a block's stages to the plan. The blocks that it reads must be there already."""
    # Even a stage that reads only tables waits for earlier blocks, whose samples may change its plan.
    after = plan.writers(block.inputs)
    draft = BlockDraft(plan, block, label, plan.profiles.get(block.name, Profile()), after)
    start = len(plan.stages), len(plan.decisions)
    _apply(RULES, draft)
    while again := abandon_if_given_up(draft, *start):
        draft, start = again, (len(plan.stages), len(plan.decisions))
        _apply(_rules_from_join(), draft)


def _rules_from_join() -> Sequence[Rule]:
    """For a block that already has its sample."""
    return RULES[[rule.apply for rule in RULES].index(choose_join_method) :]


def _apply(rules: Sequence[Rule], draft: BlockDraft) -> None:
    for rule in rules:
        if rule.applies_to(draft):
            rule.apply(draft)
    add_stages(draft)


def refuse_unsupported_types(draft: BlockDraft) -> None:
    """Refuse a key or a result whose type the engine would not carry unchanged.

    Before: GROUP BY [a, b]
    After:  an error that says to cast the list to VARCHAR
    """
    check_types(draft.block)


def adopt_fused_scan(draft: BlockDraft) -> None:
    """Take over the scan of an input that `fuse_with_reader` left with no stage.

    Before: read the stored cells of the inner grouping
    After:  scan the inner grouping's tables, and run both groupings on each morsel
    """
    inner = str(draft.block.inputs[0].block)
    draft.distribution = Fused(block=inner)
    draft.scan = replace(draft.plan.fused[inner], rows=draft.plan.statistics.block_rows[inner], mesh=False)


def keep_small_block_in_one_task(draft: BlockDraft) -> None:
    """Give a small block to one task, since a stage costs more than a few thousand rows do.

    Before: tune ─▶ map ─▶ reduce
    After:  map ×1
    """
    # The profile is not consulted: a revised plan must keep the tune stage that made the profile.
    draft.alone = is_small(draft.block, draft.plan.statistics, draft.plan.options, draft.plan.resources)


def compute_cuboids_from_index(draft: BlockDraft) -> None:
    """Compute a cube's cuboids from its index, if that costs less than a second scan of its tables.

    That is so for a few cuboids with distinct counts or quantiles, whose values the index has already coded.
    It depends on the number of finest cells, so a build is planned again once its segments are written.

    Before: scan ─▶ index, and scan ─ shuffle ─▶ cuboids
    After:  scan ─▶ index ─▶ cuboids
    """
    plan, grouping = draft.plan, draft.block
    assert isinstance(grouping, Grouping) and plan.index is not None
    rows, cells = JoinGraph.of(grouping, plan.statistics, Profile()).rows, plan.index.cells
    if (
        draft.alone
        or plan.options.shapes_the_lattice
        or not prefers_index(grouping, rows, cells or 0, plan.resources)
    ):
        return
    draft.reads_index = True
    tasks = plan.tasks(rows * len(grouping.cuboids))
    draft.scan = Scan(after=draft.after, rows=cells or rows, tasks=tasks, reads="the index")
    known = "its finest cells" if cells is None else f"about {count(cells)} finest cells"
    reason = f"a pass over {known} for each costs less than shuffling the rows"
    draft.builder.decide("Cuboids", "compute each from the index", reason)


def number_text_ids(draft: BlockDraft) -> None:
    """Number the text ids that the query counts, if `text_keys.with_coded_keys` has chosen that.

    Before: scan ─ by user_id, as text ─▶ count(DISTINCT user_id)
    After:  number user_id ─▶ scan ─ by its code ─▶ count(DISTINCT code)
    """
    draft.numbering = draft.after = add_numbering(draft)


def sample_inputs(draft: BlockDraft) -> None:
    """Sample the inputs first, if skew or a filter's selectivity could change the plan.

    Before: map ─▶ reduce
    After:  tune ─▶ map ─▶ reduce, where the last two are planned again once the sample is in
    """
    plan = draft.plan
    if draft.alone:
        return
    if tune := plan_sample(
        draft.block, plan.statistics, plan.options, plan.resources, aggregates=_aggregates(draft)
    ):
        plan.stages.append(tune_stage(draft, tune))
        draft.after = (*draft.numbering, plan.stages[-1].name)


def choose_join_method(draft: BlockDraft) -> None:
    """Choose the cheapest join method. While that is the sequential one, move a join to an earlier block.

    Before: a ⋈ b ⋈ c
    After:  t = a ⋈ b, stored; then t ⋈ c, with c broadcast
    """
    plan = draft.plan
    chooser = JoinChooser(plan.statistics, plan.options, plan.resources, draft.retries)
    for number in range(len(draft.block.inputs) - 1):
        block = draft.block
        draft.methods = chooser.methods(block, JoinGraph.of(block, plan.statistics, draft.profile))
        if draft.alone:
            draft.methods = [method for method in draft.methods if method.name == "broadcast"]
        if not draft.methods or draft.methods[0].first is None:
            return
        assert isinstance(block, Grouping)
        plan.decisions += explain_join(block, draft.methods, None, plan.options.join is not None)
        first, draft.block = join_first(block, draft.methods[0].first, f"{block.name}j{number}")
        label = draft.label + _letter(number)
        _apply(
            _rules_from_join(),
            BlockDraft(plan, first, label, draft.profile, draft.after, retries=draft.retries),
        )


def distribute_inputs(draft: BlockDraft) -> None:
    """Divide the inputs among tasks as the join method requires, and salt any hot join keys.

    Before: one task reads orders and customers whole
    After:  orders is split among the tasks, and customers is broadcast to each
    """
    tasks = draft.plan.tasks(JoinGraph.of(draft.block, draft.plan.statistics, draft.profile).stored)
    method = draft.methods[0] if draft.methods else None
    draft.distribution = distribution_for(draft.block, method, draft.label, tasks, draft.profile)


def read_partitioned_layout(draft: BlockDraft) -> None:
    """Read a table from a layout that is partitioned as an aggregate needs, or that a filter prunes well.

    Before: scan events ─ shuffle by user ─▶ count(DISTINCT user)
    After:  scan the layout of events by user ─▶ count(DISTINCT user), in the same task
    """
    block = draft.block
    if isinstance(block, Grouping) and _aggregates(draft) and not draft.alone:
        draft.distribution = prefer_units(block, draft.distribution, draft.plan.statistics.tables)


def shuffle_join_inputs(draft: BlockDraft) -> None:
    """Add a shuffle for each input that the distribution partitions by key, and plan the scan after them.

    Before: scan a ⋈ b
    After:  shuffle a, shuffle b ─▶ scan a ⋈ b, a partition at a time
    """
    plan, block, distribution = draft.plan, draft.block, draft.distribution
    graph = JoinGraph.of(block, plan.statistics, draft.profile)
    if len(block.inputs) > 1:
        plan.decisions += explain_join(block, draft.methods, distribution, plan.options.join is not None)
    mesh = bool(draft.methods) and draft.methods[0].name == "mesh"
    plan.decisions += explain_layouts(block, distribution, plan.statistics.tables, mesh=mesh)
    shuffles = distribution.stages if isinstance(distribution, Grid) else {}
    for name, stage in shuffles.items():
        plan.stages.append(partition_stage(draft, name, stage, graph.sizes[name].stored))
    unshuffled = [source for source in block.inputs if source.name not in shuffles]
    draft.scan = Scan(
        after=plan.writers(unshuffled, tuple(shuffles.values()) or draft.after),
        rows=graph.rows,
        tasks=1 if draft.alone or isinstance(distribution, Whole) else plan.tasks(graph.stored),
        reads=names_of(block.inputs),
        mesh=mesh,
        shuffled=bool(shuffles),
        hot_keys=hottest(common_keys(distribution, draft.profile)) if isinstance(distribution, Grid) else (),
    )
    if draft.alone and _aggregates(draft):
        draft.builder.decide(
            "Size", "one task, with no shuffle", f"it reads only about {count(graph.rows)} rows"
        )


def prune_by_threshold(draft: BlockDraft) -> None:
    """Compute an iceberg cube, if HAVING needs counts or sums to be some way from zero.

    Before: compute every cell, then keep those with count(*) >= 50
    After:  go from coarse cells to fine ones, and never divide a cell that has under 50 rows
    """
    is_cube = draft.plan.cube and draft.block.name == draft.plan.query.last_grouping
    draft.builder.threshold = choose_threshold(draft.builder, cube=is_cube)


def refuse_too_many_cells(draft: BlockDraft) -> None:
    """Estimate each cuboid's size, and refuse a grouping that is sure to pass the server's limit.

    Before: CUBE over twenty columns of many values each
    After:  an error that gives the fewest cells possible and CUBEMILL_MAX_CELLS
    """
    plan, builder = draft.plan, draft.builder
    plan.cuboids = estimate_cuboids(builder)
    check_cell_limit(builder, plan.statistics)


def choose_aggregation_operators(draft: BlockDraft) -> None:
    """Give each aggregate class its operators, behind exchanges that partition the rows as they need.

    Before: sum(x), count(DISTINCT user) by ROLLUP (a, b)
    After:  scan ─ by a ─▶ RollUp, and scan ─ by user ─▶ AggregateDistinct
    """
    add_operators(draft.builder, draft.plan.statistics, draft.profile, alone=draft.alone)


def merge_partial_cells(draft: BlockDraft) -> None:
    """Add a final merge, if several operators or several tasks each compute a part of one cell.

    Before: RollUp ─▶ result, and AggregateDistinct ─▶ result
    After:  both ─ by cell ─▶ MergeCells ─▶ result
    """
    add_merge(draft.builder, alone=draft.alone)


def fuse_with_reader(draft: BlockDraft) -> None:
    """Run a grouping inside the one that reads it, if each morsel completes its cells.

    The reader must be mergeable, since any other aggregate needs a sample of the stored cells.

    Before: sum(x) by user ─ stored ─▶ the variance of those sums
    After:  sum(x) by user ─▶ the variance of those sums, in the same task
    """
    reader = draft.plan.only_reader(draft.block)
    if (
        all(each.input.local and each.into is None for each in draft.builder.operators)
        and isinstance(reader, Grouping)
        and reader.bare
        and [each.kind for each in plan_aggregation(reader).classes] == ["mergeable"]
    ):
        assert draft.scan is not None
        draft.plan.fused[draft.block.name] = draft.scan
        draft.builder.decide(
            "Derived table",
            "fuse the outer aggregation into this stage",
            "each inner group is complete within one partition",
        )


def push_down_limit(draft: BlockDraft) -> None:
    """Under an ORDER BY with a LIMIT, have each reducer keep only its own first cells.

    Before: reducers write every cell ─▶ sort, and keep 10
    After:  reducers write the first 10 of each batch of cells ─▶ sort, and keep 10
    """
    reader = draft.plan.only_reader(draft.block)
    if isinstance(reader, Selection) and reader.top:
        draft.top = reader


def _reads_fused_block(draft: BlockDraft) -> bool:
    return any(source.block in draft.plan.fused for source in draft.block.inputs)


def _needs_scan(draft: BlockDraft) -> bool:
    return draft.scan is None


def _aggregates(draft: BlockDraft) -> bool:
    return isinstance(draft.block, Grouping) and not draft.feeds_index


def _needs_pipeline(draft: BlockDraft) -> bool:
    return _aggregates(draft) and not draft.reads_index


def _is_indexed(draft: BlockDraft) -> bool:
    return draft.plan.index is not None and draft.block.name == draft.plan.query.last_grouping


def _letter(number: int) -> str:
    return "z" * (number // 26) + chr(ord("a") + number % 26)


RULES = (
    Rule(refuse_unsupported_types, lambda draft: not draft.feeds_index),
    Rule(adopt_fused_scan, _reads_fused_block),
    Rule(keep_small_block_in_one_task, _needs_scan),
    Rule(compute_cuboids_from_index, _is_indexed),
    Rule(number_text_ids, lambda draft: _needs_scan(draft) and bool(coded_columns(draft.block))),
    Rule(sample_inputs, _needs_scan),
    Rule(choose_join_method, _needs_scan),
    Rule(distribute_inputs, _needs_scan),
    Rule(read_partitioned_layout, _needs_scan),
    Rule(shuffle_join_inputs, _needs_scan),
    Rule(prune_by_threshold, _needs_pipeline),
    Rule(refuse_too_many_cells, _aggregates),
    Rule(choose_aggregation_operators, _needs_pipeline),
    Rule(merge_partial_cells, _needs_pipeline),
    Rule(fuse_with_reader, _needs_pipeline),
    Rule(push_down_limit, _needs_pipeline),
)
