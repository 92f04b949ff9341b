"""The layout advisor: it learns from finished jobs which layouts they read, and which they lacked.

Each job that lacked a layout is a vote for it, and `VOTES_NEEDED` votes get it built. A cube's job is enough
by itself, since a cube is built again and again. The votes are counted in the column `wishes`.
"""

from contextlib import suppress

from sqlalchemy.orm import Session

from cubemill.catalog import jobs, layouts, tables
from cubemill.catalog.errors import Expired, NotFound
from cubemill.catalog.models import LayoutRow, TableRow, new_id, now
from cubemill.engine.errors import NewerFormat
from cubemill.engine.metadata.layouts import LayoutSpec
from cubemill.engine.metadata.tables import Table
from cubemill.engine.planner.layouts.advice import advise_layouts
from cubemill.engine.planner.layouts.stages import comparable
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime
from cubemill.service.layouts.status import VOTES_NEEDED, Progress, statuses_of
from cubemill.workers.scheduler import layout_files


def review_jobs(runtime: Runtime) -> None:
    with runtime.catalog.read() as session:
        job_ids = layouts.jobs_to_review(session)
    for job_id in job_ids:
        with suppress(NotFound), runtime.catalog.write() as session:
            _review(session, job_id)


def _review(session: Session, job_id: str) -> None:
    try:
        job = jobs.get(session, job_id)
        plan = cache.plan_of(job)
        wanted = advise_layouts(plan, cache.result_of(job))
    except (Expired, NewerFormat):
        jobs.lock(session, job_id).awaits_review = False
        return
    names = sorted({*wanted, *(name for name, _ in plan.layouts_read)}, key=str.lower)
    found = {name: tables.find(session, name, lock=True) for name in names}
    job = jobs.lock(session, job_id)
    if not job.awaits_review:
        return
    job.awaits_review = False
    for name, used in plan.layouts_read:
        for layout in layouts.of_table(session, table) if (table := found[name]) else ():
            if layouts.spec(layout) == used.spec:
                layout.used_at = now()
    for name, spec in wanted.items():
        # What a job has learnt holds only for the version that it read.
        read = plan.tables[name]
        if (table := found[name]) and (table.id, table.version) == (read.id or table.id, read.version):
            _record_advice(session, table, plan.tables[name], spec, VOTES_NEEDED if plan.cube else 1)


def _record_advice(session: Session, table: TableRow, snapshot: Table, spec: LayoutSpec, weight: int) -> None:
    """Add votes to the table's layout with this key, or add an automatic layout if it has none."""
    for status in statuses_of(session, table):
        layout, known = status.layout, layouts.spec(status.layout)
        is_useless = status.progress == (Progress.STALE if layout.automatic else Progress.FAILED)
        if (known.key, known.partition_like) == (spec.key, spec.partition_like) and not is_useless:
            layout.wishes += weight
            if status.progress == Progress.ADVISED and spec.member_dimensions > known.member_dimensions:
                layout.spec = spec.model_dump_json()
            return
    leader_job_id = _job_to_follow(session, snapshot, spec)
    if leader_job_id or not spec.partition_like:
        session.add(
            LayoutRow(
                id=new_id(),
                table_id=table.id,
                automatic=True,
                spec=spec.model_dump_json(),
                wishes=weight,
                table_version=table.version,
                leader_job_id=leader_job_id,
                wanted_at=now(),
            )
        )


def _job_to_follow(session: Session, snapshot: Table, spec: LayoutSpec) -> str | None:
    """The job that made the index to co-partition with. Advice names only the other table.

    Of that table's layouts, prefer one partitioned by the same column names, and then the newest.
    """
    if not spec.partition_like or not (leader := tables.find(session, spec.partition_like)):
        return None
    candidates = [
        (built.spec.partition_by == spec.partition_by, status.index_job_id)
        for status in statuses_of(session, leader)
        if status.index_job_id
        and (built := layout_files.adopted(session, status.layout))
        and comparable(snapshot, spec.partition_by, built)
    ]
    return max(candidates)[1] if candidates else None
