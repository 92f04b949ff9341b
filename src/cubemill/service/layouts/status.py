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
    ENDED = auto()
    """Its job has ended, and the outcome is still to be recorded."""
    CURRENT = auto()
    FAILED = auto()
    STALE = auto()
    """Its table or its leader has changed since it was advised or built."""


@dataclass(frozen=True)
class LayoutStatus:
    """A layout and how far it has got. `leader` is the layout named by its `partition_like`."""

    layout: LayoutRow
    table: TableRow
    leader: "LayoutStatus | None"
    progress: Progress

    @property
    def current_job_id(self) -> str | None:
        return self.layout.job_id if self.progress == Progress.CURRENT else None


def status_of(session: Session, layout: LayoutRow, table: TableRow, depth: int = 0) -> LayoutStatus:
    like = layouts.spec(layout).partition_like
    followed = _followed(session, layout, like) if like and depth < LONGEST_CHAIN else None
    leader = status_of(session, *followed, depth + 1) if followed else None
    leader_job_id = leader.current_job_id if leader else None
    if table.deleted_at or (
        (layout.automatic or layout.job_id or layout.error)
        and (layout.table_version, layout.leader_job_id) != (table.version, leader_job_id)
    ):
        progress = Progress.STALE
    elif layout.error:
        progress = Progress.FAILED
    elif layout.units is not None:
        progress = Progress.CURRENT
    elif layout.job_id:
        is_building = jobs.find_state(session, layout.job_id) in UNFINISHED
        progress = Progress.BUILDING if is_building else Progress.ENDED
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
        if candidate.job_id == layout.leader_job_id if layout.automatic else not candidate.automatic:
            return candidate, table
    return None
