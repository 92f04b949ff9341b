"""Run an experiment report as an ordinary job, and read the report from that job's result."""

from pydantic import ValidationError

from cubemill.catalog import jobs, tables
from cubemill.catalog.errors import NotFound
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.engine.experiments import ExperimentRequest, Report, build_report, experiment_sql
from cubemill.engine.plan.options import Options
from cubemill.engine.storage.results import read_rows
from cubemill.service import submit
from cubemill.service.cubes import results
from cubemill.service.service import Service
from cubemill.workers.scheduler.requests import SqlRequest


class Experiment(ExperimentRequest):
    options: Options = Options()


class _ExperimentJob(SqlRequest):
    """What the job keeps as its request, so that any server can make the report later."""

    experiment: Experiment


def start(service: Service, request: Experiment, key: IdempotencyKey | None = None) -> str:
    """Queue the report's query, and return its job's id."""
    with service.runtime.catalog.read() as session:
        headings = {table.name: tables.heading(table) for table in tables.everything(session)}
    sql = experiment_sql(request, headings)
    job = _ExperimentJob(sql=sql, options=request.options, experiment=request)
    return submit.submit(service.runtime, job, service.binder, key)


def request_of(service: Service, job_id: str) -> Experiment:
    with service.runtime.catalog.read() as session:
        stored = jobs.get(session, job_id).request
    try:
        return _ExperimentJob.model_validate_json(stored or "null").experiment
    except ValidationError:
        raise NotFound("experiment report", job_id) from None


def report(service: Service, job_id: str, request: Experiment) -> Report:
    rows = results.job_result(service, job_id).result.rows
    with service.read_leases.hold(job_id):
        return build_report(request, read_rows(rows, service.runtime.store))
