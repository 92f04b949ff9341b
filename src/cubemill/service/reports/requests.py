"""A report's request, as the API takes it and as its job keeps it."""

from sqlalchemy.orm import Session

from cubemill.catalog import saved_reports, tables
from cubemill.catalog.models import TableRow
from cubemill.engine.experiments import ExperimentRequest, experiment_query, experiment_sql
from cubemill.engine.plan.options import Options
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_query
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler.requests import Binder, Bound, SqlRequest, snapshots


class Experiment(ExperimentRequest):
    options: Options = Options()


class ExperimentJobRequest(SqlRequest):
    """What the job keeps as its request, so that any server can make the report later."""

    experiment: Experiment


def job_request(session: Session, request: Experiment) -> ExperimentJobRequest:
    headings = {table.name: tables.heading(table) for table in tables.everything(session)}
    return ExperimentJobRequest(
        sql=experiment_sql(request, headings), options=request.options, experiment=request
    )


def plan_report(runtime: Runtime, request: Experiment, binder: Binder) -> tuple[Plan, list[tuple[str, int]]]:
    """Return the plan, and the (table id, version) of each snapshot in it."""
    with runtime.catalog.read() as session:
        known = tables.everything(session)
        query = experiment_query(request, {table.name: tables.heading(table) for table in known}, binder)
        bound = Bound(query, request.options, [table for table in known if table.name in query.tables])
        read, resources = snapshots(session, bound), runtime.resources(session)
    return plan_query(query, read, request.options, resources, cube=False), bound.versions


def reports_on(session: Session, table: TableRow) -> dict[str, Experiment]:
    """By name, the saved reports that read a table."""
    saved = {row.name: Experiment.model_validate_json(row.request) for row in saved_reports.page(session)}
    return {
        name: each for name, each in saved.items() if table.folded_name in map(str.lower, each.table_names)
    }
