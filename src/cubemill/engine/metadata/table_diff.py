"""The rows by which two snapshots of a table differ."""

from collections.abc import Iterator

from cubemill.engine.metadata import row_ranges
from cubemill.engine.metadata.row_ranges import RowRange
from cubemill.engine.metadata.tables import Batch, MaskDelta, Table
from cubemill.engine.record import Record


class TableChange(Record):
    """What happened to a table between two versions. A row that came and left again is in neither part.

    Both parts can be scanned, and have the later version's columns.
    """

    added: Table
    """The rows that came, and the hidden rows that are shown again."""
    removed: Table
    deltas: tuple[MaskDelta, ...] | None = None
    """The deltas that were made between the two versions, if those are known."""

    @property
    def rows_removed(self) -> int:
        """An upper bound. In a change from the catalog, it is exact unless hidden rows have come back."""
        return self.removed.rows

    @property
    def removed_batches(self) -> tuple[RowRange, ...]:
        """The ids of the batches that left whole, with those of the rows that they already hid."""
        whole = (batch for batch in self.removed.batches.values() if not batch.changed_only)
        return row_ranges.union(span.ids for batch in whole for span in batch.id_spans)


def change_between(old: Table, new: Table) -> TableChange:
    """Compare two whole snapshots. The catalog's `changes` costs only as much as the change."""
    removed, added = difference(old, new)
    return TableChange(added=added, removed=removed)


def difference(old: Table, new: Table) -> tuple[Table, Table]:
    """Return (removed, added), such that new = old - removed + added as multisets. Nothing is read.

    Both have the new snapshot's columns, no layouts, and no batch that is known to be empty. Where masks
    have changed, their `rows` are upper bounds, and a scan may find none.
    """
    return _only_in(old, new, new), _only_in(new, old, new)


def _only_in(one: Table, other: Table, new: Table) -> Table:
    by_id = one.has_row_ids and other.has_row_ids and one.id == other.id
    found = _by_row_ids(one, other) if by_id else _by_files(one, other)
    return new.model_copy(
        update={
            "batches": {name: batch for name, batch in found if batch.rows},
            "layouts": (),
            "deltas": one.deltas,
            "other_deltas": other.deltas,
        }
    )


def _by_row_ids(one: Table, other: Table) -> Iterator[tuple[str, Batch]]:
    shared = other.row_ranges
    unshared = row_ranges.complement(shared)
    twins = {batch.id_spans: batch for batch in other.batches.values()}
    masks = {batch.first_row: batch.mask for batch in other.batches.values() if batch.mask}
    lost, gained = _most_changed(one, other), _most_changed(other, one)
    for name, batch in one.batches.items():
        gone, kept = batch.only_rows(unshared), batch.only_rows(shared)
        if gone:
            yield name, gone
        if not kept:
            continue
        mask, twin = masks.get(batch.first_row), twins.get(batch.id_spans)
        most = min(lost, batch.rows - twin.rows + gained) if twin and twin.key == batch.key else lost
        if not (lost or gained):
            if mask and mask != batch.mask:
                yield name, kept.model_copy(update={"among": mask, "changed_only": True})
        elif mask != batch.mask or most > 0:
            most = kept.rows if mask != batch.mask else min(most, kept.rows)
            # No batch's name has a control character.
            label = f"{name}\t" if gone else name
            yield label, kept.model_copy(update={"among": mask, "changed_only": True, "most_rows": most})


def _by_files(one: Table, other: Table) -> Iterator[tuple[str, Batch]]:
    """Without ids, batches are told by their files. One that was compacted counts as removed and added."""
    twins = {batch.key: batch for batch in other.batches.values() if batch.spans is None}
    changed = _most_changed(one, other)
    for name, batch in one.batches.items():
        twin = twins.get(batch.key) if batch.spans is None else None
        if not twin:
            yield name, batch
        elif changed or (twin.mask and twin.mask != batch.mask):
            first_row = twin.first_row if batch.first_row is None else batch.first_row
            update = {"among": twin.mask, "changed_only": True, "first_row": first_row}
            yield name, batch.model_copy(update={**update, "most_rows": batch.rows} if changed else update)


def _most_changed(one: Table, other: Table) -> int:
    """An upper bound on the rows that the deltas of `one` show and those of `other` hide."""
    hidden = sum(delta.hidden for delta in other.deltas) - sum(delta.hidden for delta in one.deltas)
    returned = sum(delta.returned for delta in one.deltas) - sum(delta.returned for delta in other.deltas)
    return max(hidden, returned, 0)
