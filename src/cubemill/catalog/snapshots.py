"""Read a table as the engine sees it: one version, some rows of one, or the change since one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa
from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from cubemill.catalog import masks
from cubemill.catalog.errors import Expired
from cubemill.catalog.masks import Counts, MaskRow
from cubemill.catalog.models import BatchRow, FileRow, SnapshotRow, TableRow
from cubemill.catalog.records import parse
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.metadata.row_ranges import RowRange, Span, union
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Batch, Column, Mask, Notations, Table

COLUMNS = TypeAdapter(tuple[Column, ...])

_MOST_PARAMETERS = 10_000

Item = TypeVar("Item")


class Placed(NamedTuple):
    """A batch, and where its rows are."""

    position: int
    id: str
    name: str
    first_row: int
    stored_rows: int
    added_in: int
    last_rows: int
    """Those that it shows in the latest version that has it."""
    bytes: int
    file_id: str | None
    file_offset: int | None
    record: str | None
    """Only if it still has a file of its own."""


PLACED = sa.select(
    BatchRow.position,
    BatchRow.id,
    BatchRow.name,
    BatchRow.first_row,
    BatchRow.stored_rows,
    BatchRow.added_in,
    BatchRow.rows,
    BatchRow.bytes,
    BatchRow.file_id,
    BatchRow.file_offset,
    sa.case((BatchRow.file_id.is_(None), BatchRow.record)),
)

# Every job reads its tables' snapshots, and building a statement takes longer than running it.
_TABLE_ID, _VERSION = sa.bindparam("table_id", type_=sa.String), sa.bindparam("version", type_=sa.BigInteger)
_IS_WHOLE = sa.select(
    sa.exists().where(TableRow.id == _TABLE_ID, TableRow.whole_from <= _VERSION)
    | sa.exists().where(SnapshotRow.table_id == _TABLE_ID, SnapshotRow.version == _VERSION)
)


def _added_by(version: int | sa.BindParameter[int]) -> sa.ColumnElement[bool]:
    # The sum keeps the database from choosing the index on this column, which would walk the history.
    return BatchRow.added_in + 0 <= version


def in_version(version: int | sa.BindParameter[int]) -> sa.ColumnElement[bool]:
    return _added_by(version) & (BatchRow.removed_in.is_(None) | (BatchRow.removed_in > version))


_OF_VERSION = PLACED.where(BatchRow.table_id == _TABLE_ID, in_version(_VERSION))


def columns(table: TableRow) -> tuple[Column, ...]:
    return _parse_columns(table.columns)


def visible_columns(table: TableRow) -> tuple[Column, ...]:
    """Those that a query sees. Until a batch brings some, they are the ones that `types` declares."""
    if stored := columns(table):
        return stored
    declared = (Column(name=name.strip(), type=kind) for name, kind in settings(table).types.items())
    return tuple(
        {each.name.lower(): each for each in declared if each.name.isprintable() and each.name}.values()
    )


def settings(table: TableRow) -> TableSettings:
    return _parse_settings(table.settings)


def heading(table: TableRow) -> Table:
    """The table without its batches, which is all that binding needs."""
    return Table(
        name=table.name,
        version=table.version,
        columns=visible_columns(table),
        batches={},
        id=table.id,
        key=settings(table).key,
        sequence_by=settings(table).sequence_by,
    )


def snapshot(session: Session, table: TableRow, version: int | None = None) -> Table:
    """The version that `table` was read at, or an earlier one that a job has pinned.

    The columns and the key are those of `table` in either case.
    """
    version = table.version if version is None else version
    rows = session.execute(_OF_VERSION, {"table_id": table.id, "version": version})
    found = sorted(map(Placed._make, rows))
    return _snapshot(session, table, version, found, masks.of_table(session, table, version))


def snapshot_of_rows(
    session: Session, table: TableRow, ranges: Iterable[RowRange], version: int | None = None
) -> Table:
    """Like `snapshot`, with only the rows whose ids lie in some half-open ranges."""
    version, wanted = table.version if version is None else version, union(ranges)
    found = overlapping(session, table, wanted, version)
    return _snapshot(session, table, version, found, masks_of(session, table, version, found)).only_rows(
        wanted
    )


def changes(session: Session, table: TableRow, since: int) -> TableChange:
    """The change from a version that a job has pinned to the one that `table` was read at."""
    own, version = BatchRow.table_id == table.id, table.version
    came = placed(session, own, BatchRow.added_in > since, in_version(version))
    left = placed(session, own, BatchRow.removed_in.between(since + 1, version), _added_by(since))
    between = masks.deltas_since(session, table, since)
    counts, remasked = masks.counts(between), masks.remasked(session, table, since)
    stayed = _added_by(since), in_version(version)
    which: list[sa.ColumnElement[bool]] = [own & BatchRow.first_row.in_(some) for some in chunks(counts)]
    which += [BatchRow.id.in_(some) for some in chunks(remasked)]
    touched = _distinct(each for some in which for each in placed(session, some, *stayed) if each.stored_rows)
    files = shared_files(session, [*came, *left, *touched])
    old_masks = masks_of(session, table, since, [*left, *touched])
    new_masks = masks_of(session, table, version, [*came, *touched])
    old_deltas = masks.records(masks.deltas_at(session, table, since))
    new_deltas = masks.records(masks.deltas_at(session, table, version)) if between else old_deltas

    def changed(own: Mapping[str, Mask], other: Mapping[str, Mask], side: int) -> Iterator[tuple[str, Batch]]:
        """The rows that the deltas hid, for side 0, or showed again, for side 1."""
        some = [each for each in touched if counts.get(each.first_row, (0, 0))[side] or each.id in remasked]
        for run in runs(some):
            first, batch = run[0], entry(run, files)
            most: int | None = sum(counts.get(each.first_row, (0, 0))[side] for each in run)
            if first.id in remasked:
                most = first.stored_rows if between else None if first.id in other else 0
            update = {"mask": own.get(first.id), "among": other.get(first.id), "most_rows": most}
            returned = first.stored_rows if new_deltas else 0
            yield first.name, batch.model_copy(update={**update, "changed_only": True, "returned": returned})

    gone = {}
    for run in runs(left):
        batch = entry(run, files).model_copy(update={"mask": old_masks.get(run[0].id)})
        if old_deltas:
            flips = [counts.get(each.first_row, (0, 0)) for each in run if each.stored_rows]
            most = sum(each.last_rows for each in run) + sum(hidden - back for hidden, back in flips)
            batch = batch.model_copy(update={"most_rows": most, "returned": most})
        gone[run[0].name] = batch

    _check_whole(session, table, since)
    added = {**entries(came, files, new_masks, counts), **dict(changed(new_masks, old_masks, 1))}
    removed = {**gone, **dict(changed(old_masks, new_masks, 0))}
    return TableChange(
        added=_part(table, added, deltas=new_deltas, other_deltas=old_deltas),
        removed=_part(table, removed, deltas=old_deltas, other_deltas=new_deltas),
        deltas=masks.records(between),
    )


def placed(session: Session, *conditions: sa.ColumnElement[bool]) -> list[Placed]:
    """The batches that meet some conditions, in their table's order."""
    return sorted(Placed._make(row) for row in session.execute(PLACED.where(*conditions)))


def overlapping(session: Session, table: TableRow, ranges: Sequence[RowRange], version: int) -> list[Placed]:
    """The batches of a version that have an id in any of some sorted ranges."""
    own, found, reached = BatchRow.table_id == table.id, list[Placed](), 0
    before = sa.select(sa.func.max(BatchRow.first_row)).where(
        own, BatchRow.first_row <= sa.bindparam("start")
    )
    statement = PLACED.where(
        own,
        BatchRow.first_row >= sa.func.coalesce(before.correlate(None).scalar_subquery(), 0),
        BatchRow.first_row < sa.bindparam("stop"),
        BatchRow.first_row + BatchRow.stored_rows > sa.bindparam("start"),
        in_version(version),
    )
    for start, stop in ranges:
        if stop > reached:
            some = [Placed._make(row) for row in session.execute(statement, {"start": start, "stop": stop})]
            reached = max((each.first_row + each.stored_rows for each in some), default=reached)
            found += some
    return _distinct(found)


def known_first_rows(session: Session, table: TableRow, first_rows: Sequence[int]) -> list[int]:
    """Those of the ids with which a batch starts that has not been collected."""
    statement = sa.select(BatchRow.first_row).where(BatchRow.table_id == table.id, BatchRow.stored_rows > 0)
    return [
        id
        for some in chunks(first_rows)
        for id in session.scalars(statement.where(BatchRow.first_row.in_(some)))
    ]


def shared_files(session: Session, batches: Iterable[Placed]) -> dict[str, Batch]:
    """By id, the shared files that some batches are in."""
    return {
        id: parse_batch(record)
        for some in chunks({each.file_id for each in batches} - {None})
        for id, record in session.execute(sa.select(FileRow.id, FileRow.record).where(FileRow.id.in_(some)))
    }


def runs(batches: Sequence[Placed]) -> Iterator[list[Placed]]:
    """Group neighbours that share a file. A batch that has a mask never does."""
    for _, run in groupby(batches, lambda each: each.file_id or each.id):
        yield list(run)


def entry(run: Sequence[Placed], files: Mapping[str, Batch]) -> Batch:
    """One of `runs` as a batch of a snapshot, with no row hidden."""
    first = run[0]
    if first.record:
        return parse_batch(first.record).model_copy(
            update={"first_row": first.first_row, "notations": Notations()}
        )
    spans: list[Span] = []
    for each in run:
        offset, last = each.file_offset or 0, spans[-1] if spans else None
        if last and (last.offset + last.rows, last.ids[1]) == (offset, each.first_row):
            spans[-1] = last._replace(rows=last.rows + each.stored_rows)
        elif each.stored_rows:
            spans.append(Span(offset, each.first_row, each.stored_rows))
    update = {"first_row": spans[0].first_row if spans else first.first_row, "spans": tuple(spans)}
    return files[str(first.file_id)].model_copy(update=update)


def entries(
    batches: Sequence[Placed], files: Mapping[str, Batch], masked: Mapping[str, Mask], counts: Counts
) -> dict[str, Batch]:
    """By name, the batches of a snapshot. Neighbours that share a file become one."""
    found = {}
    for run in runs(batches):
        batch, mask = entry(run, files), masked.get(run[0].id)
        flips = [counts[each.first_row] for each in run if each.stored_rows and each.first_row in counts]
        if mask:
            batch = batch.model_copy(update={"mask": mask})
        if flips:
            hidden, returned = map(sum, zip(*flips, strict=True))
            batch = batch.model_copy(
                update={"most_rows": batch.rows - hidden + returned, "returned": returned}
            )
        found[run[0].name] = batch
    return found


def masks_of(session: Session, table: TableRow, version: int, batches: Sequence[Placed]) -> dict[str, Mask]:
    found = {}
    for some in chunks(each.id for each in batches if each.record):
        found.update(masks.of_table(session, table, version, MaskRow.batch_id.in_(some)))
    return found


def chunks(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Both databases limit a statement's parameters."""
    listed = list(items)
    return (listed[start : start + _MOST_PARAMETERS] for start in range(0, len(listed), _MOST_PARAMETERS))


@lru_cache(maxsize=512)
def parse_batch(text: str) -> Batch:
    return parse(Batch, text)


def _check_whole(session: Session, table: TableRow, version: int) -> None:
    """Call this after reading a version. One that had lost rows to the collector would give wrong figures."""
    if not session.scalar(_IS_WHOLE, {"table_id": table.id, "version": version}):
        raise Expired(f"Version {version} of table {table.name!r} is no longer kept.")


def _distinct(batches: Iterable[Placed]) -> list[Placed]:
    """Two statements may see one batch before and after its compaction."""
    return sorted({each.id: each for each in batches}.values())


def _snapshot(
    session: Session, table: TableRow, version: int, batches: Sequence[Placed], masked: Mapping[str, Mask]
) -> Table:
    deltas = masks.deltas_at(session, table, version, counted=True)
    found = entries(batches, shared_files(session, batches), masked, masks.counts(deltas))
    _check_whole(session, table, version)
    return heading(table).model_copy(
        update={"version": version, "batches": found, "deltas": masks.records(deltas)}
    )


def _part(table: TableRow, batches: Mapping[str, Batch], **fields: Any) -> Table:
    kept = {name: batch for name, batch in batches.items() if batch.rows}
    return heading(table).model_copy(update={"batches": kept, **fields})


@lru_cache(maxsize=512)
def _parse_columns(text: str) -> tuple[Column, ...]:
    return COLUMNS.validate_json(text)


@lru_cache(maxsize=512)
def _parse_settings(text: str) -> TableSettings:
    return TableSettings.model_validate_json(text)
