"""The API, as the tests call it."""

import io
import uuid

import httpx
import pyarrow as pa
import pyarrow.parquet as pq

WAIT = {"wait": 90}


def unique(word):
    return f"{word}_{uuid.uuid4().hex[:8]}"


def parquet(table):
    sink = io.BytesIO()
    pq.write_table(table, sink)
    return sink.getvalue()


def ok(response):
    assert response.is_success, response.text
    return response.json() if response.content else None


def detail(response, status):
    """Check that the reply is a problem with this status, and return its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


class Client(httpx.Client):
    def __init__(self, port, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        # A fresh connection for each request, since tests kill the server between two of them.
        limits = httpx.Limits(max_keepalive_connections=0)
        url = f"http://127.0.0.1:{port}"
        # This is plain HTTP, and loading certificates is most of what a new client costs.
        super().__init__(
            base_url=url, headers=headers, timeout=120, trust_env=False, limits=limits, verify=False
        )

    def operations(self):
        paths = ok(self.get("/openapi.json"))["paths"]
        return [(method, path, operation) for path in paths for method, operation in paths[path].items()]

    def new_key(self, role):
        return ok(self.post("/v1/keys", json={"name": unique(role), "role": role}))

    def put_batch(self, table, batch, rows):
        content = parquet(rows) if isinstance(rows, pa.Table) else rows
        return ok(self.put(f"/v1/tables/{table}/batches/{batch}", content=content))

    def new_table(self, *batches):
        name = unique("t")
        for number, rows in enumerate(batches):
            self.put_batch(name, number, rows)
        return name

    def configure(self, table, **settings):
        return ok(self.put(f"/v1/tables/{table}", params=WAIT, json=settings))

    def layouts(self, table, wait=0):
        return ok(self.get(f"/v1/tables/{table}", params={"wait": wait}))["layouts"]

    def units(self, table, **parameters):
        return ok(self.get(f"/v1/tables/{table}/units", params=parameters))["items"]

    def start(self, sql, **options):
        return ok(self.post("/v1/jobs", json={"sql": sql, "options": options}))["id"]

    def job(self, job_id):
        return ok(self.get(f"/v1/jobs/{job_id}"))

    def finish(self, job_id, state="succeeded"):
        job = ok(self.get(f"/v1/jobs/{job_id}", params=WAIT))
        assert job["state"] == state, job["error"]
        return job

    def run(self, sql, **options):
        return self.finish(self.start(sql, **options))["id"]

    def attempts(self, job_id, state=None):
        items = ok(self.get(f"/v1/jobs/{job_id}/tasks"))["items"]
        return [attempt for attempt in items if state in (None, attempt["state"])]

    def download(self, path, format):
        response = self.get(f"{path}/result", params={"format": format})
        assert response.is_success, response.text
        return response.content

    def rows(self, path):
        table = pa.ipc.open_stream(self.download(path, "arrow")).read_all()
        return list(zip(*(column.to_pylist() for column in table.columns), strict=True))

    def query(self, sql, **options):
        return self.rows(f"/v1/jobs/{self.run(sql, **options)}")

    def define(self, cube, sql, **options):
        return ok(self.put(f"/v1/cubes/{cube}", json={"sql": sql, "options": options}))["id"]

    def new_cube(self, sql, **options):
        name = unique("c")
        self.finish(self.define(name, sql, **options))
        return name

    def cube(self, name, wait=0):
        return ok(self.get(f"/v1/cubes/{name}", params={"wait": wait}))

    def slice(self, cube, **request):
        return ok(self.post(f"/v1/cubes/{cube}/slice", json=request))
