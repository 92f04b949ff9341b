"""The OpenAPI page, workers, metrics and logs."""

import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cubemill.service.webhooks.signatures import signed_headers
from tests.support.client import WAIT, ok
from tests.support.deployment import KEY
from tests.support.faults import eventually
from tests.support.sales import cube_sql, sales


def bodies(operation):
    if "requestBody" not in operation:
        return [{}]
    return [
        {"json" if kind == "application/json" else "content": example["value"]}
        for kind, content in operation["requestBody"]["content"].items()
        for example in content.get("examples", {}).values()
    ]


@pytest.mark.slow
def test_every_example_on_the_openapi_page_works(api):
    # A subscription's example names a host that is not ours. test_subscriptions.py covers those routes.
    listed = [step for step in api.operations() if not step[1].startswith("/v1/subscriptions")]
    # A sync needs a source, which no example can name. tests/service/sources covers it.
    listed = [step for step in listed if not step[1].endswith("/sync")]
    # A proposal's id comes from use. test_advice.py applies some.
    listed = [step for step in listed if not step[1].startswith("/v1/advice/")]
    # Deleting goes last, and a table after everything that uses it.
    listed.sort(
        key=lambda step: (step[0] == "delete", step[0] == "delete" and step[1] == "/v1/tables/{table}")
    )
    made = {}
    for method, path, operation in listed:
        parameters = {parameter["name"]: parameter for parameter in operation.get("parameters", [])}
        resource = "/".join(path.split("/")[:3])
        values = {
            name: (parameters[name]["schema"].get("examples") or [made[resource]["id"]])[0]
            for name in re.findall(r"{(\w+)}", path)
        }
        assert bodies(operation), f"{method} {path} has no example"
        for body in bodies(operation):
            if path.endswith("/events") and method == "post":
                event = json.dumps(body["json"]).encode()
                body = {"content": event, "headers": signed_headers([made[resource]["secret"]], "m", event)}
            response = api.request(
                method, path.format(**values), params=WAIT if "wait" in parameters else {}, **body
            )
            assert response.is_success, f"{method} {path}: {response.text}"
            if (method, path) == ("post", resource) and path != "/v1/workbooks":
                made[resource] = response.json()
            if "wait" in parameters and "state" in response.json():
                assert response.json()["state"] == "succeeded" and response.json()["rows"]
            if path.endswith("/slice"):
                assert response.json()["rows"] == [["North", "4.50"], ["South", "9.00"]]
    api.cookies.clear()


def test_workers_are_listed_with_what_they_run(deployment, api, faults):
    table = api.new_table(sales())
    hold = faults.add(table, "map", "hold")
    job_id = api.start(cube_sql(table))
    process = hold.wait_for_hit()
    workers = ok(api.get("/v1/workers"))["items"]
    expected = {"alpha": 1, "beta": 1} if deployment.backing else {"local": 2}
    assert {worker["name"]: worker["concurrency"] for worker in workers} == expected
    [busy] = [worker for worker in workers if worker["running"]]
    assert [attempt["worker"] for attempt in api.attempts(job_id, "running")] == [f"{busy['name']}:{process}"]
    hold.lift()
    api.finish(job_id)


def test_metrics_count_jobs_and_requests(api):
    def sample(name, **labels):
        families = text_string_to_metric_families(api.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def counts():
        jobs = sample("cubemill_jobs", state="succeeded")
        return jobs, sample("cubemill_request_seconds_count", route="run_job", status="200")

    jobs, requests = counts()
    api.run(cube_sql(api.new_table(sales())))
    assert counts() == (jobs + 1, requests + 1)
    assert sample("cubemill_worker_slots") == 2


def test_logs_carry_job_and_task_ids_and_no_secret(deployment, api):
    job_id = api.run(cube_sql(api.new_table(sales())))
    for attempt in api.attempts(job_id):
        labels = f"job={job_id} stage={attempt['stage']} task={attempt['task']} attempt={attempt['attempt']}"
        eventually(lambda labels=labels: labels in deployment.logs())
    secrets = [KEY]
    if backing := deployment.backing:
        secrets += [backing.postgres.password, backing.redis.password, backing.s3.access().secret_access_key]
    assert [secret for secret in secrets if secret in deployment.logs()] == []
