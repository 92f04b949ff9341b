"""Run an experiment report as an ordinary job, and read the report from that job's result."""

from pydantic import ValidationError

from cubemill.catalog import jobs
from cubemill.catalog.errors import NotFound
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.engine.experiments import Report, build_report
from cubemill.engine.storage.results import read_rows
from cubemill.service import submit
from cubemill.service.cubes import results
from cubemill.service.reports.requests import Experiment, ExperimentJobRequest, job_request, plan_report
from cubemill.service.service import Service
from cubemill.workers.scheduler import requests


def start(service: Service, request: Experiment, key: IdempotencyKey | None = None) -> str:
    """Queue the report's query, and return its job's id."""
    with service.runtime.catalog.read() as session:
        job = job_request(session, request)
    plan, versions = plan_report(service.runtime, request, service.binder)
    return submit.start(service.runtime, requests.dump(job), plan, versions, key)


def request_of(service: Service, job_id: str) -> Experiment:
    with service.runtime.catalog.read() as session:
        stored = jobs.get(session, job_id).request
    try:
        return ExperimentJobRequest.model_validate_json(stored or "null").experiment
    except ValidationError:
        raise NotFound("experiment report", job_id) from None


def report(service: Service, job_id: str, request: Experiment) -> Report:
    rows = results.job_result(service, job_id).result.rows
    with service.read_leases.hold(job_id):
        return build_report(request, read_rows(rows, service.runtime.store))
