"""Decide whether a cube's next version can be made from its saved state and the changes, or is rebuilt."""

from collections.abc import Mapping
from dataclasses import dataclass

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.aggregates.retraction import is_retractable
from cubemill.engine.metadata.saved_state import SAVED_STATE_FORMAT, Reuse, SavedState, StateFile
from cubemill.engine.metadata.shuffles import cells_by_bucket
from cubemill.engine.metadata.table_diff import difference
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan import operators
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.pipeline import Pipeline
from cubemill.engine.plan.plan import Decision, Plan, Refresh
from cubemill.engine.plan.work import RunPipeline
from cubemill.engine.planner.refresh.deltas import Deltas, deltas_of, has_changed
from cubemill.engine.query.model import Grouping, Query

_MOST_COST = 0.75
_MOST_GROWTH = 3
_CHUNKS_PER_BUCKET = 4


class Rebuild(Exception):
    """Its text is the reason."""


@dataclass(frozen=True)
class Choice:
    refresh: Refresh
    tables: Mapping[str, Table]
    """What its delta queries read besides the current tables."""
    reuse: Reuse


def choose_refresh(
    previous: Plan,
    saved: SavedState | None,
    query: Query,
    tables: Mapping[str, Table],
    options: Options,
    resources: Resources,
    checkpoint_every: int,
) -> Choice:
    """Raises `Rebuild`."""
    saved = _usable(previous, saved, query, options)
    grouping = next(block for block in query.blocks if block.name == saved.block)
    pipeline = previous.blocks[saved.block].pipeline
    assert isinstance(grouping, Grouping) and pipeline is not None
    if saved.cells > resources.max_cells:
        raise Rebuild(f"It has grown to {saved.cells:,} cells, so its size is checked again.")
    old = {name: previous.tables[name] for name in query.tables}
    for source in grouping.inputs:
        if not source.splittable and has_changed(old[str(source.table)], tables[str(source.table)]):
            raise Rebuild(
                f"{source.table} changed, and the query needs it whole: it is the optional side of an outer "
                "join, or is in a subquery."
            )
    runs = saved.runs
    if not is_retractable(plan_aggregation(grouping)):
        runs, old = _without_removals(grouping, saved, old, tables)
    deltas = deltas_of(grouping, old, tables, saved.tracked)
    if options.refresh != "incremental":
        _check_worthwhile(deltas, saved, resources)

    reducers = [
        stage
        for stage in previous.stages
        if isinstance(stage.work, RunPipeline) and stage.work.block == saved.block and not stage.work.scans
    ]
    names = {stage.name for stage in reducers}
    due = saved.refreshes + 1 >= checkpoint_every
    refresh = Refresh(
        saved=saved.model_copy(update={"runs": runs, "refreshes": 0 if due else saved.refreshes + 1}),
        pipeline=pipeline,
        reducers=tuple(
            stage.replace(after=tuple(name for name in stage.after if name in names)) for stage in reducers
        ),
        delta_queries=tuple(deltas.delta_queries),
        compacted=_to_compact(runs, tracked=saved.tracked is not None) if due else (),
    )
    changes = [difference(previous.tables[name], tables[name]) for name in query.tables]
    others = [source.table for block in query.blocks if block is not grouping for source in block.inputs]
    reuse = Reuse(
        rows_added=sum(added.rows for _, added in changes),
        rows_removed=sum(removed.rows for removed, _ in changes),
        rows_read=deltas.rows_read + sum(tables[name].rows for name in others if name),
        cells_reused=sum(run.rows for run in runs),
        reused=_reused(refresh),
        recomputed=_recomputed(refresh, pipeline, len(runs) < len(saved.runs), len(query.blocks) > 1),
    )
    return Choice(refresh, deltas.tables, reuse)


def explain_reuse(reuse: Reuse | None) -> list[Decision]:
    if reuse is None:
        return []
    if reuse.reason:
        return [Decision(topic="Version", choice="rebuild", reason=reuse.reason.rstrip("."))]
    changes = f"{reuse.rows_added:,} rows were added and {reuse.rows_removed:,} removed"
    return [Decision(topic="Version", choice="merge the change into the saved state", reason=changes)]


def _usable(previous: Plan, saved: SavedState | None, query: Query, options: Options) -> SavedState:
    if options.refresh == "full":
        raise Rebuild("The cube's options ask for full refreshes.")
    if (previous.query, previous.options) != (query, options):
        raise Rebuild("The cube's definition, or the type of a column that it reads, has changed.")
    if saved is None:
        small = any(isinstance(stage.work, RunPipeline) and stage.work.alone for stage in previous.stages)
        raise Rebuild(
            "The last version was so small that one task built it."
            if small
            else "No grouping of the query reads a table that can be taken in parts."
        )
    if saved.format != SAVED_STATE_FORMAT:
        raise Rebuild("Another release saved the last version's state.")
    return saved


def _without_removals(
    grouping: Grouping, saved: SavedState, old: Mapping[str, Table], new: Mapping[str, Table]
) -> tuple[tuple[StateFile, ...], dict[str, Table]]:
    """Drop the state files that hold a removed row. Return the rest, and the tables as those saw them."""
    lost = [
        name
        for name in {str(each.table) for each in grouping.inputs}
        if difference(old[name], new[name])[0].rows
    ]
    if others := sorted(name for name in lost if name != saved.tracked):
        raise Rebuild(
            f"Rows left {others[0]}, and a minimum, a maximum, a float or the like cannot be subtracted."
        )
    if not lost:
        return saved.runs, dict(old)
    (name,) = lost
    gone = {batch.key for batch in difference(old[name], new[name])[0].batches.values()}
    runs = [run for run in saved.runs if run.kind != "totals"]
    # The other batches of a dropped file are scanned again, so no file may keep a part of them either.
    while dropped := [run for run in runs if not gone.isdisjoint(run.batches)]:
        runs = [run for run in runs if gone.isdisjoint(run.batches)]
        gone.update(key for run in dropped for key in run.batches)
    rest = {label: batch for label, batch in old[name].batches.items() if batch.key not in gone}
    return tuple(runs), {**old, name: old[name].model_copy(update={"batches": rest})}


def _check_worthwhile(deltas: Deltas, saved: SavedState, resources: Resources) -> None:
    if deltas.cost > _MOST_COST:
        raise Rebuild(f"It is cheaper: a refresh would do about {deltas.cost:.0%} of a rebuild's scanning.")
    largest = max(cells_by_bucket([run.file for run in saved.runs]).values(), default=0)
    if largest > max(_MOST_GROWTH * saved.largest_bucket, _CHUNKS_PER_BUCKET * resources.chunk_rows):
        raise Rebuild(f"A bucket has grown to {largest:,} cells, so the saved state is partitioned afresh.")


def _to_compact(runs: tuple[StateFile, ...], *, tracked: bool) -> tuple[int, ...]:
    """The deltas; and the base too once they rival it, unless that would tie all batches into one file."""
    rows = {kind: sum(run.rows for run in runs if run.kind == kind) for kind in ("base", "delta")}
    kinds = ("base", "delta") if 2 * rows["delta"] > rows["base"] and not tracked else ("delta",)
    chosen = tuple(position for position, run in enumerate(runs) if run.kind in kinds)
    return chosen if len(chosen) > 1 else ()


def _reused(refresh: Refresh) -> tuple[str, ...]:
    scanned = sum(run.kind != "totals" for run in refresh.saved.runs)
    found = []
    if scanned:
        files = "1 state file" if scanned == 1 else f"{scanned} state files"
        found.append(f"{files} of rows that were scanned before")
    if refresh.has_totals:
        found.append("the totals of all distinct keys that did not change")
    return tuple(found)


def _recomputed(refresh: Refresh, pipeline: Pipeline, dropped: bool, later: bool) -> tuple[str, ...]:
    kinds = {type(operator) for operator in pipeline.operators}
    found = {
        "the batches that were aggregated together with removed rows": dropped,
        "the distinct keys that the change touches": refresh.has_totals,
        "every distinct key, from the saved state": operators.AggregateDistinct in kinds
        and not refresh.has_totals,
        "quantiles, from the saved state merged with the change": bool(
            kinds & {operators.QuantileChain, operators.PickValues}
        ),
        "subtotals, from the merged finest cells": bool(kinds & {operators.RollUp, operators.RollUpPhase}),
        "measures that have no kernel, from the saved rows": operators.AggregateGeneral in kinds,
        "the query's other blocks": later,
        f"a merge of {len(refresh.compacted)} state files": bool(refresh.compacted),
    }
    return tuple(text for text, applies in found.items() if applies)
