"""A layout's status, worked out from its row, its table's version and the layout that it follows."""

from dataclasses import dataclass
from enum import Enum, auto

from sqlalchemy.orm import Session

from cubemill.catalog import jobs, layouts, tables
from cubemill.catalog.models import UNFINISHED, LayoutRow, TableRow

VOTES_NEEDED = 2
LONGEST_CHAIN = 16


class Progress(Enum):
    ADVISED = auto()
    """An automatic layout that does not have enough votes yet."""
    BLOCKED = auto()
    """Its table has no batches, or the layout that it follows is not there."""
    DUE = auto()
    """It can be built now."""
    BUILDING = auto()
    BEHIND = auto()
    """It is built, and its table has changed since."""
    MERGE_DUE = auto()
    """This comes before any further change is applied, so that deltas cannot pile up without bound."""
    UPDATING = auto()
    """It is built, and a job is applying a change to it or merging its deltas."""
    ENDED = auto()
    """Its job has ended, and the outcome is still to be recorded."""
    CURRENT = auto()
    FAILED = auto()
    STALE = auto()
    """It cannot follow a change to its table, or to its leader's index."""


@dataclass(frozen=True)
class LayoutStatus:
    """A layout and how far it has got. `leader` is the layout named by its `partition_like`."""

    layout: LayoutRow
    table: TableRow
    leader: "LayoutStatus | None"
    progress: Progress

    @property
    def is_built(self) -> bool:
        return self.layout.units is not None and self.progress != Progress.STALE

    @property
    def is_current(self) -> bool:
        return self.is_built and self.layout.table_version == self.table.version

    @property
    def index_job_id(self) -> str | None:
        return self.layout.index_job_id if self.is_built else None


def status_of(session: Session, layout: LayoutRow, table: TableRow, depth: int = 0) -> LayoutStatus:
    spec = layouts.spec(layout)
    like = spec.partition_like
    followed = _followed(session, layout, like) if like and depth < LONGEST_CHAIN else None
    leader = status_of(session, *followed, depth + 1) if followed else None
    leader_job_id = leader.index_job_id if leader else None
    has_changed = layout.table_version != table.version
    # Advice, a failure and a proof of member dimensions each hold for one version of the table.
    follows_changes = layout.job_id and not layout.error and not spec.member_dimensions
    if table.deleted_at or (
        (layout.automatic or layout.job_id or layout.error)
        and (layout.leader_job_id != leader_job_id or (has_changed and not follows_changes))
    ):
        progress = Progress.STALE
    elif layout.error:
        progress = Progress.FAILED
    elif layout.units is not None and not layout.next_job_id:
        settled = Progress.CURRENT if layout.merge_from is None else Progress.MERGE_DUE
        progress = Progress.BEHIND if has_changed and layout.merge_from is None else settled
    elif job_id := layout.next_job_id or layout.job_id:
        running = Progress.UPDATING if layout.next_job_id else Progress.BUILDING
        progress = running if jobs.find_state(session, job_id) in UNFINISHED else Progress.ENDED
    elif layout.automatic and layout.wishes < VOTES_NEEDED:
        progress = Progress.ADVISED
    elif (like and not leader_job_id) or not tables.has_batches(session, table):
        progress = Progress.BLOCKED
    else:
        progress = Progress.DUE
    return LayoutStatus(layout, table, leader, progress)


def statuses_of(session: Session, table: TableRow) -> list[LayoutStatus]:
    return [status_of(session, layout, table) for layout in layouts.of_table(session, table)]


def _followed(session: Session, layout: LayoutRow, like: str) -> tuple[LayoutRow, TableRow] | None:
    if not (table := tables.find(session, like)):
        return None
    for candidate in layouts.of_table(session, table):
        if candidate.index_job_id == layout.leader_job_id if layout.automatic else not candidate.automatic:
            return candidate, table
    return None
