"""Check compose.yaml and the Dockerfile without Docker.

Each service starts as a plain process with the file's command and environment, but for addresses and paths.
SeaweedFS gets the file's keys and bucket, and the stack's own command.
"""

import os
import re
import secrets
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest
import yaml

from stack.process import HOST, free_port, installed
from stack.programs import REDIS
from stack.servers import Postgres, Redis, SeaweedFS
from stack.service import Api, Worker

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "compose.yaml").read_text()
SECRETS = {
    name: secrets.token_hex(16)
    for name in ("CUBEMILL_API_KEY", "POSTGRES_PASSWORD", "REDIS_PASSWORD", "S3_SECRET_KEY")
}
PORTS = {"api": 8000, "postgres": 5432, "redis": 6379, "seaweedfs": 8333}


def interpolate(text):
    """`${NAME:?message}` is required, and `${NAME:-value}` has a default."""
    return re.sub(
        r"\$\{(\w+):([?-])([^}]*)\}", lambda found: SECRETS[found[1]] if found[2] == "?" else found[3], text
    )


SERVICES = yaml.safe_load(interpolate(COMPOSE))["services"]


def last_stage():
    """The Dockerfile's last instruction of each kind."""
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return dict(line.split(maxsplit=1) for line in lines if line and not line.startswith("#"))


def test_the_file_follows_the_compose_schema(tmp_path):
    def validate(text):
        (tmp_path / "compose.yaml").write_text(text)
        command = [installed("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", "compose.yaml"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    outcome = validate(COMPOSE)
    assert outcome.returncode == 0, outcome.stdout
    assert validate(COMPOSE.replace("healthcheck:", "health_check:")).returncode == 1


def test_every_secret_comes_from_outside_and_is_documented():
    for service in SERVICES.values():
        for name, value in service["environment"].items():
            if re.search("PASSWORD|SECRET|AUTH|API_KEY|DATABASE_URL|BROKER_URL", name):
                assert any(secret in value for secret in SECRETS.values()), name
    assert not re.search("PASSWORD|SECRET|KEY", last_stage()["ENV"])
    assert all(name in (ROOT / "docs/containers.md").read_text() for name in SECRETS)


def test_only_the_api_is_published_and_only_on_loopback():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:8000:8000", "127.0.0.1:15432:15432"]}


def test_import_roots_and_webhook_hosts_come_from_outside():
    given = yaml.safe_load(COMPOSE)["services"]["api"]["environment"]
    for name in ("CUBEMILL_IMPORT_FROM", "CUBEMILL_WEBHOOK_HOSTS"):
        assert given[name] == f"${{{name}:-}}"


def test_the_api_has_as_long_to_compile_as_the_tests_give_it():
    assert int(SERVICES["api"]["healthcheck"]["start_period"].removesuffix("s")) >= Api.start_seconds


def test_the_image_is_not_root_and_is_given_what_it_copies():
    assert last_stage()["USER"] not in ("0", "root")
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert set(" ".join(copies).split()) == allowed
    assert all((ROOT / name).exists() for name in allowed)


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with ExitStack() as running:
        started = start_backing_services(running)
        image = dict(pair.split("=") for pair in shlex.split(last_stage()["ENV"]))
        assert last_stage()["ENTRYPOINT"] == '["cubemill"]'
        # The programs and their compiled kernels are this machine's, and `Api` always listens on loopback.
        del image["PATH"], image["NUMBA_CACHE_DIR"], image["CUBEMILL_HOST"]
        volume = str(tmp_path_factory.mktemp("volume"))

        def settings(service):
            moved = {name: value.replace("/data", volume) for name, value in image.items()}
            for name, value in service["environment"].items():
                for host, server in started.items():
                    value = value.replace(f"{host}:{PORTS[host]}", f"{HOST}:{server.port}")
                assert name == "CUBEMILL_STORE_URL" or "://" not in value or HOST in value
                moved[name] = value
            return moved

        worker = SERVICES["worker"]
        given, pg_port = settings(SERVICES["api"]), free_port()
        assert SERVICES["api"]["ports"][1].endswith(":" + given["CUBEMILL_PG_PORT"])
        given["CUBEMILL_PG_PORT"] = str(pg_port)
        api = running.enter_context(Api(given, SERVICES["api"]["command"]))
        api.pg_port = pg_port
        for replica in range(worker["deploy"]["replicas"]):
            running.enter_context(Worker(api, f"replica-{replica}", settings(worker), worker["command"]))
        yield {**started, "api": api}


def start_backing_services(running):
    given = SERVICES["postgres"]["environment"]
    assert given["POSTGRES_USER"] == "cubemill"
    postgres = running.enter_context(Postgres(password=given["POSTGRES_PASSWORD"]))
    postgres.create_database(given["POSTGRES_DB"])

    program, *options = SERVICES["redis"]["command"]
    assert program == "redis-server"
    password = options[options.index("--requirepass") + 1]
    redis = running.enter_context(Redis(password=password, options=options))

    given, (mode, *options) = SERVICES["seaweedfs"]["environment"], SERVICES["seaweedfs"]["command"]
    assert mode == "mini"
    assert "-master.telemetry=false" in options
    keys = given["AWS_ACCESS_KEY_ID"], given["AWS_SECRET_ACCESS_KEY"]
    seaweed = running.enter_context(SeaweedFS(None, *keys, bucket=given["S3_BUCKET"]))
    return {"postgres": postgres, "redis": redis, "seaweedfs": seaweed}


@pytest.mark.slow
def test_a_job_runs_on_the_services(servers):
    with servers["api"].client() as client:
        client.put("/v1/tables/sales/batches/1", content="shop,amount\na,1\na,2\nb,4\n").raise_for_status()
        sql = "SELECT shop, sum(amount)::INT FROM sales GROUP BY ROLLUP (shop) ORDER BY 2"
        job = client.post("/v1/jobs?wait=50", json={"sql": sql}).json()
        assert client.get(f"/v1/jobs/{job['id']}/result").json()["rows"] == [["a", 3], ["b", 4], [None, 7]]
        attempts = client.get(f"/v1/jobs/{job['id']}/tasks").json()["items"]
        assert {attempt["worker"].partition("-")[0] for attempt in attempts} == {"replica"}
        assert client.get("/v1/tables", headers={"Authorization": ""}).status_code == 401
    address = f"postgresql://anyone:{SECRETS['CUBEMILL_API_KEY']}@{HOST}:{servers['api'].pg_port}"
    with psycopg.connect(address) as connection:
        assert connection.execute("SELECT sum(amount) FROM sales").fetchall() == [(7,)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["api", "postgres", "redis", "seaweedfs"])
def test_each_health_check_passes(servers, name):
    kind, program, *arguments = SERVICES[name]["healthcheck"]["test"]
    assert kind == "CMD"
    assert str(PORTS[name]) in " ".join(arguments)
    arguments = [argument.replace(str(PORTS[name]), str(servers[name].port)) for argument in arguments]
    if program == "wget":
        # This is the one program that the stack does not bring, so its URL is fetched another way.
        program, arguments = "python", ["-c", f"import urllib.request as r; r.urlopen({arguments[-1]!r})"]
    path = os.pathsep.join(
        [str(installed("python").parent), str(servers["postgres"].programs), str(REDIS.path().parent)]
    )
    subprocess.run([program, *arguments], env={"PATH": path, **SERVICES[name]["environment"]}, check=True)


@pytest.mark.slow
def test_nothing_listens_beyond_loopback(servers):
    for server in servers.values():
        sockets = [found for process in server.processes() for found in process.net_connections()]
        assert {found.laddr.ip for found in sockets} == {HOST}
