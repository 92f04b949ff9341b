"""The rows by which two snapshots of a table differ."""

from cubemill.engine.metadata.tables import Batch, Table


def difference(old: Table, new: Table) -> tuple[Table, Table]:
    """Return (removed, added), such that new = old - removed + added as multisets. Nothing is read.

    Both have the new snapshot's columns, no layouts, and no batch that is known to be empty. Their `rows` are
    exact unless hidden rows have come back in between. Then they are upper bounds, and a scan may find none.
    """
    removed, added = _only_in(old, new), _only_in(new, old)
    return (
        new.model_copy(update={"batches": removed, "layouts": ()}),
        new.model_copy(update={"batches": added, "layouts": ()}),
    )


def _only_in(one: Table, other: Table) -> dict[str, Batch]:
    """The batches, or parts of batches, whose rows are in `one` and not in `other`."""
    twins = {batch.key: batch for batch in other.batches.values()}
    found = {}
    for name, batch in one.batches.items():
        if batch.key not in twins:
            found[name] = batch
        elif (mask := twins[batch.key].mask) and mask != batch.mask:
            found[name] = batch.model_copy(update={"among": mask})
    return {name: batch for name, batch in found.items() if batch.rows}
