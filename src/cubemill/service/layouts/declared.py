"""The layout that a table's settings declare, with `partition_by` or `partition_like`.

With `partition_like`, a table follows a leader: it takes the same key ranges, so the two join unit by unit.
"""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from cubemill.catalog import layouts, tables
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import LayoutRow, TableRow, new_id, now
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.layouts import Layout, LayoutSpec, UnitLimit
from cubemill.engine.planner import check_layout
from cubemill.runtime.connections import Change
from cubemill.service.layouts.status import LONGEST_CHAIN
from cubemill.workers.scheduler.layout_files import release


def declare(change: Change, table: TableRow) -> None:
    """Make a locked table's layout agree with its new settings, or raise InvalidRequest."""
    existing, spec = layouts.declared(change.session, table), check_declared(change.session, table)
    if existing and not existing.error and layouts.spec(existing) == spec:
        return
    if existing:
        release(change, existing)
        change.session.delete(existing)
        change.session.flush()
    if spec:
        text = spec.model_dump_json()
        change.session.add(
            LayoutRow(id=new_id(), table_id=table.id, automatic=False, spec=text, wanted_at=now())
        )


def check_declared(session: Session, table: TableRow) -> LayoutSpec | None:
    """Return the layout that the settings ask for, if any. Raise InvalidRequest if it cannot be built."""
    settings = tables.settings(table)
    if not (settings.partition_by or settings.partition_like):
        return None
    spec = declared_spec(session, table)
    _check(session, table, spec)
    return spec


def declared_spec(session: Session, table: TableRow, followers: Sequence[str] = ()) -> LayoutSpec:
    """The layout spec for a table's settings, with column names spelt as in the table.

    A table that sets only `partition_like` takes its leader's `partition_by`.
    """
    settings = tables.settings(table)
    partition_by, leader = settings.partition_by, None
    if settings.partition_like:
        chain = [*followers, table.id]
        leader = _leader(session, settings.partition_like)
        if leader.id in chain or len(chain) >= LONGEST_CHAIN:
            raise InvalidRequest(
                "`partition_like` must lead to a table that follows no other, not in a circle."
            )
        theirs = declared_spec(session, leader, chain).partition_by
        partition_by = partition_by or theirs
        if len(partition_by) != len(theirs):
            raise InvalidRequest(
                f"Table {leader.name!r} is partitioned by ({', '.join(theirs)}), "
                "so `partition_by` needs as many columns."
            )
    if not partition_by:
        raise InvalidRequest(f"Table {table.name!r} has no layout to follow. Set its `partition_by` first.")
    spelling = {column.name.lower(): column.name for column in tables.columns(table)}
    return LayoutSpec(
        partition_by=tuple(spelling.get(name.lower(), name) for name in partition_by),
        sort_by=tuple(spelling.get(name.lower(), name) for name in settings.sort_by),
        partition_like=leader.name if leader else None,
        unit_limit=settings.unit_limit or UnitLimit(),
    )


def _leader(session: Session, name: str) -> TableRow:
    try:
        return tables.get(session, name)
    except NotFound as error:
        raise InvalidRequest(f"partition_like: {error}") from None


def _check(session: Session, table: TableRow, spec: LayoutSpec) -> None:
    """Refuse now whatever can be known to fail. A table that has no columns yet is checked when it has."""
    if not tables.columns(table):
        return
    snapshot = tables.snapshot(session, table)
    check_layout(snapshot, spec.model_copy(update={"partition_like": None}))
    if spec.partition_like:
        leader = _leader(session, spec.partition_like)
        theirs, types = declared_spec(session, leader), {c.name: c.type for c in tables.columns(leader)}
        if types.keys() >= set(theirs.partition_by):
            # The check needs only the other layout's spec and types, so it need not have been built.
            outline = Layout(spec=theirs, batches=(), columns=tuple(types.items()), index="", files=())
            check_layout(snapshot, spec, outline)
