import json

import pytest

from tests.support.client import detail
from tests.support.sales import sales


@pytest.mark.parametrize(
    ("method", "path"), [("POST", "/v1/jobs"), ("POST", "/v1/plans"), ("PUT", "/v1/cubes/never")]
)
def test_an_unknown_column_gets_its_position_and_the_nearest_name(api, method, path):
    sql = f"SELECT region,\n  sum(amout) FROM {api.new_table(sales())} GROUP BY ALL"
    response = api.request(method, path, json={"sql": sql})
    assert "amount" in detail(response, 422)
    assert response.json()["position"] == {"line": 2, "column": 7}
    detail(api.get("/v1/cubes/never"), 404)


def test_sql_cannot_reach_a_file(deployment, api):
    path = deployment.imports / "plain.csv"
    path.write_text("x\n1\n")
    for sql in (
        f"SELECT count(*) FROM '{path}'",
        f"SELECT count(*) FROM read_csv('{path}')",
        f"COPY (SELECT 2) TO '{path}'",
    ):
        detail(api.post("/v1/jobs", json={"sql": sql}), 422)
    assert path.read_text() == "x\n1\n"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"{", "not valid JSON"),
        (b"[]", '"sql"'),
        (b'{"query": "SELECT 1"}', '"sql"'),
        (b'{"sql": 7}', "sql: Input should be a valid string"),
        (b'{"sql": "SELECT 1", "options": {"partitions": 0}}', "options.partitions"),
        (b'{"sql": "SELECT 1", "optoins": {}}', "optoins: there is no such field"),
        (b'{"from": "t", "dimensions": 3}', "dimensions"),
        (b'{"sql": "SELECT \'\\ud800\'"}', "nicode"),
        (b'{"sql": "SELECT 1 \\u0000"}', "NUL"),
    ],
)
def test_a_malformed_request_is_told_why(api, body, cause):
    assert cause in detail(
        api.post("/v1/jobs", content=body, headers={"Content-Type": "application/json"}), 422
    )


def test_a_body_of_another_type_is_told_what_to_send(api):
    assert "application/json" in detail(api.post("/v1/jobs", data={"sql": "SELECT 1"}), 415)


@pytest.mark.parametrize("tail", ["", "?wait=5", "/tasks", "/events", "/result"])
def test_an_unknown_job_is_not_found(api, tail):
    assert "no job 'absent'" in detail(api.get(f"/v1/jobs/absent{tail}"), 404)


def test_unknown_routes_and_parameters_are_problems_too(api):
    assert "/docs" in detail(api.get("/v1/nothing"), 404)
    detail(api.patch("/v1/jobs"), 405)
    for wait in ("soon", "-1", "nan", "inf"):
        assert "wait" in detail(api.get("/v1/jobs/absent", params={"wait": wait}), 422)
    assert "parquet" in detail(api.get("/v1/jobs/absent/result", params={"format": "pdf"}), 422)


@pytest.mark.parametrize(
    ("path", "body", "field"),
    [
        ("/v1/keys", {"name": "\ud800", "role": "read"}, "name"),
        ("/v1/webhooks", {"table": "t", "bucket": "\ud800"}, "bucket"),
        ("/v1/subscriptions", {"url": "http://127.0.0.1/", "cube": "\ud800"}, "cube"),
    ],
)
def test_half_a_surrogate_pair_is_refused_by_its_field(api, path, body, field):
    reply = api.post(path, content=json.dumps(body), headers={"Content-Type": "application/json"})
    assert field in detail(reply, 422)
