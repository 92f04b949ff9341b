"""Plan how a change to a cube's tables changes its index.

Rows that left go first. Where segments keep their rows, the cells that held them are masked and written anew.
Otherwise the segments that covered them are dropped, and their other rows scanned again.

Rows that came are then scanned into new segments. A join is linear in each input, so with `kept` for the
rows that are neither new nor gone,

    new(a) ⋈ new(b)  =  kept(a) ⋈ kept(b)  +  added(a) ⋈ new(b)  +  kept(a) ⋈ added(b)

in which no pair of rows is counted twice, even when both sides are one table.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from cubemill.engine.cubes.index import id_ranges
from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.metadata.index import CubeIndex, RowRanges, Segment
from cubemill.engine.metadata.row_ranges import union
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Reuse
from cubemill.engine.planner.index.building import scan_block
from cubemill.engine.query.model import Grouping

_MOST_COST = 0.75
"""Of a change that is worth applying, as a share of the rows that a rebuild would index."""
_MOST_GROWTH = 64
"""Long before this, the index is built again in the background, unless the cube is never quiet."""


class NeedsRebuild(Exception):
    """Its text is the reason."""


class TableSource(Protocol):
    """The tables as the next version will see them. Only `whole` may cost as much as a table's history."""

    def heading(self, name: str) -> Table: ...

    def row_count(self, name: str) -> int: ...

    def whole(self, name: str) -> Table: ...

    def rows(self, name: str, ranges: RowRanges) -> Table:
        """With only the rows whose ids lie in the ranges."""


@dataclass(frozen=True)
class IndexChange:
    index: IndexPlan
    tables: dict[str, Table]
    """The query's own, and the parts of them that the scans read."""
    reuse: Reuse


def plan_index_change(
    manifest: Manifest, changes: Mapping[str, TableChange], source: TableSource, resources: Resources
) -> IndexChange:
    """`changes` has the tables that changed. Raises `NeedsRebuild`."""
    index, grouping = _changeable_index(manifest, resources), manifest.query.cube_grouping
    changed = {
        each.name: changes[str(each.table)]
        for each in grouping.inputs
        if each.table in changes
        and (changes[str(each.table)].added.rows or changes[str(each.table)].rows_removed)
    }
    removals = {name: change for name, change in changed.items() if change.rows_removed}
    _check_inputs(grouping, index, changed, removals)

    tables = {name: source.heading(name) for name in manifest.query.tables}
    added = {name: change.added for name, change in changed.items() if change.added.rows}
    dropped: Sequence[Segment] = ()
    if removals and not index.keeps_rows:
        ((name, change),) = removals.items()
        dropped, covered = _segments_covering(index, name, change.removed_batches)
        again = source.rows(change.added.name, covered)
        batches = [*again.batches.values(), *change.added.batches.values()]
        added = {
            name: again.model_copy(update={"batches": {str(at): each for at, each in enumerate(batches)}})
        }
        added, removals = {name: rows for name, rows in added.items() if rows.rows}, {}
    scans = [_delta_query(grouping, index, number, added, source, tables) for number in range(len(added))]

    rows_removed = sum(change.rows_removed for change in changes.values())
    if manifest.options.refresh != "incremental":
        _check_worthwhile(manifest, index, changed, {name: rows.rows for name, rows in added.items()}, source)

    # The number of rows that pass HAVING is known only from the cells, and so are measures outside the index.
    needs_cuboids = grouping.having is not None or not contents_of(grouping).holds_all
    if needs_cuboids:
        tables |= {name: source.whole(name) for name in manifest.query.tables}
    kept = [segment for segment in index.segments if segment not in dropped]
    read = [str(each.table) for scan in scans for each in scan.inputs]
    reuse = Reuse(
        rows_added=sum(change.added.rows for change in changes.values()),
        rows_removed=rows_removed,
        rows_read=sum(tables[name].rows for name in (*read, *manifest.query.tables)),
        cells_reused=sum(segment.cells for segment in kept),
        reused=(f"{_segments(len(kept))} of the index",) if kept else (),
        recomputed=_recomputed(len(dropped), bool(removals), needs_cuboids),
    )
    plan = IndexPlan(
        base=index,
        scans=tuple(scans),
        dropped=tuple(dropped),
        removals=removals,
        gives="cuboids" if needs_cuboids else "count",
    )
    return IndexChange(plan, tables, reuse)


def _changeable_index(manifest: Manifest, resources: Resources) -> CubeIndex:
    index = manifest.usable_index
    if manifest.options.refresh == "full":
        raise NeedsRebuild("The cube's options ask for full refreshes.")
    if manifest.options.index is False:
        raise NeedsRebuild("The cube's options leave out its index, which a refresh starts from.")
    if index is None:
        raise NeedsRebuild("The last version has no index to start from.")
    if not manifest.query.groups_only_tables:
        raise NeedsRebuild("The cube groups the result of another query, which is computed whole.")
    if manifest.rows > resources.max_cells:
        raise NeedsRebuild(f"It has grown to {manifest.rows:,} cells, so its size is checked again.")
    return index


def _check_inputs(
    grouping: Grouping,
    index: CubeIndex,
    changed: Mapping[str, TableChange],
    removals: Mapping[str, TableChange],
) -> None:
    for name, change in changed.items():
        if not grouping.input(name).splittable:
            raise NeedsRebuild(
                f"{change.added.name} changed, and the query needs it whole: it is the optional side of an "
                "outer join, or is in a subquery."
            )
    for name, change in removals.items():
        # Rows that a key has hidden, or has shown again, lie among others that the segments cover.
        only_batches = len(grouping.inputs) == 1 and not any(
            each.changed_only for side in (change.removed, change.added) for each in side.batches.values()
        )
        if name not in index.tracked_inputs or not (index.keeps_rows or only_batches):
            raise NeedsRebuild(
                f"Rows left {change.added.name}, and the index does not record which cells held them."
            )


def _check_worthwhile(
    manifest: Manifest,
    index: CubeIndex,
    changed: Mapping[str, TableChange],
    scanned: Mapping[str, int],
    source: TableSource,
) -> None:
    """`scanned` has, by input, the rows that are to be indexed."""
    cost = 0.0
    for name, change in changed.items():
        rewritten = change.rows_removed if index.keeps_rows else 0
        cost += (scanned.get(name, 0) + rewritten) / max(1, source.row_count(change.added.name))
    if cost > _MOST_COST:
        raise NeedsRebuild(f"It is cheaper: a refresh would do about {cost:.0%} of a rebuild's indexing.")
    if manifest.has_outgrown_index(_MOST_GROWTH):
        raise NeedsRebuild(
            f"The index was sized for {manifest.built_rows:,} rows, and has far outgrown that."
        )


def _segments_covering(index: CubeIndex, name: str, removed: RowRanges) -> tuple[list[Segment], RowRanges]:
    """The segments that may hold removed rows, with any that may share rows with those; and all their ids."""
    found: list[Segment] = []
    while True:
        covered = union([*removed, *(each for segment in found for each in segment.sources[name])])
        bounds = id_ranges.as_arrays(covered)
        reached = [each for each in index.segments if id_ranges.overlap(each.sources[name], *bounds)]
        if len(reached) == len(found):
            return found, covered
        found = reached


def _delta_query(
    grouping: Grouping,
    index: CubeIndex,
    number: int,
    added: Mapping[str, Table],
    source: TableSource,
    tables: dict[str, Table],
) -> Grouping:
    """The term of the sum for one input's added rows. What it reads is added to `tables`."""
    names, reads = list(added), {}
    for each in grouping.inputs:
        if each.name == names[number]:
            rows, label = added[each.name], "added"
        elif each.name in names[:number]:
            rows, label = _kept_rows(added[each.name], source), "kept"
        else:
            rows, label = source.whole(str(each.table)), "all"
        reads[each.name] = f"{each.table} ({label})"
        while tables.setdefault(reads[each.name], rows) != rows:
            reads[each.name] += "'"
    return scan_block(grouping, index, number, reads)


def _kept_rows(added: Table, source: TableSource) -> Table:
    if not added.has_row_ids or any(batch.changed_only for batch in added.batches.values()):
        raise NeedsRebuild(f"Replaced rows of {added.name} came back while another input changed too.")
    return source.rows(added.name, ((0, added.row_ranges[0][0]),))


def _recomputed(dropped: int, removes: bool, cuboids: bool) -> tuple[str, ...]:
    found = {
        f"{_segments(dropped)} that covered removed rows": dropped > 0,
        "the cells that held removed rows": removes,
        "the stored cuboids, which a HAVING or a measure outside the index needs": cuboids,
    }
    return tuple(text for text, applies in found.items() if applies)


def _segments(count: int) -> str:
    return "1 segment" if count == 1 else f"{count:,} segments"
