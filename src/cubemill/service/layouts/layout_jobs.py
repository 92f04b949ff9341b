"""Plan and start a layout's next job: a whole build, a change as delta units, or a merge of deltas."""

from sqlalchemy.orm import Session

from cubemill.catalog import layouts, tables
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Decision, Plan
from cubemill.engine.planner import plan_layout
from cubemill.engine.planner.layouts.updates import plan_layout_change, plan_layout_merge
from cubemill.engine.planner.layouts.upkeep import rebuild_reason
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.layouts.declared import declared_spec
from cubemill.service.layouts.status import LayoutStatus, Progress
from cubemill.workers.scheduler import layout_files, lifecycle

BACKGROUND_TASK_ROWS = 1 << 20
"""No task is interrupted for another, so background tasks are kept short."""


def start_job(runtime: Runtime, change: Change, status: LayoutStatus) -> None:
    """The layout's table must be locked."""
    session, layout, table = change.session, status.layout, status.table
    job = lifecycle.create(change, None)
    job.table_id = table.id
    if status.is_built:
        layout.next_job_id = job.id
    else:
        layout.job_id, layout.table_version = job.id, table.version
        layout.leader_job_id = status.leader.index_job_id if status.leader else None
    with lifecycle.failing_on_error(change, job):
        resources = runtime.resources(session)
        if layout.automatic or status.progress == Progress.MERGE_DUE:
            job.background_slots = max(1, resources.workers // 2)
            shares = max(resources.workers, tables.row_count(table) // BACKGROUND_TASK_ROWS)
            resources = resources.model_copy(update={"workers": shares})
        built = layout_files.adopted(session, layout)
        plan = (
            _plan_update(session, status, built, resources)
            if built
            else _plan_build(session, status, resources)
        )
        lifecycle.start(change, job, plan, [(table.id, plan.tables[table.name].version)])


def _plan_update(session: Session, status: LayoutStatus, built: Layout, resources: Resources) -> Plan:
    table, heading = status.table, tables.heading(status.table)
    if status.layout.merge_from is not None:
        columns = tuple(Column(name=name, type=kind) for name, kind in built.columns)
        heading = heading.model_copy(update={"version": built.table_version, "columns": columns})
        return plan_layout_merge(built, heading, status.layout.merge_from, resources)
    if reason := rebuild_reason(built, heading, tables.row_count(table)):
        plan = _plan_build(session, status, resources)
        decision = Decision(topic="Layout", choice="build it again", reason=reason)
        return plan.replace(decisions=(decision, *plan.decisions))
    return plan_layout_change(built, tables.changes(session, table, built.table_version), resources)


def _plan_build(session: Session, status: LayoutStatus, resources: Resources) -> Plan:
    layout, table = status.layout, status.table
    if not layout.automatic:
        layout.spec = declared_spec(session, table).model_dump_json()
    like = layout_files.adopted(session, status.leader.layout) if status.leader else None
    return plan_layout(tables.snapshot(session, table), layouts.spec(layout), resources, like)
