"""Install the last commit as a user would, in the least forgiving of places, and use it.

There is no Node.js on the PATH, the user is not root and has no home, the package cannot be written to, and
the working directory holds modules with tempting names.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from stack.process import HOST, Server, answers, free_port
from stack.programs import is_public
from stack.servers import Postgres, Redis
from tests.support.client import Client, ok
from tests.support.faults import eventually, have_ended

ROOT = Path(__file__).parents[2]
USER = "nobody" if os.geteuid() == 0 else None


class Installation:
    def __init__(self, folder):
        self.folder, self.bin, self.work = folder, folder / "env/bin", folder / "work"
        folder.chmod(0o755)
        tools = folder / "tools"
        tools.mkdir()
        for name in ("git", "sh"):
            (tools / name).symlink_to(shutil.which(name))
        self.path = f"{self.bin}{os.pathsep}{tools}"
        # Root's own Python may lie where no other user can reach it.
        python = Path(sys.executable).resolve()
        python = python if not USER or is_public(python.parent) else shutil.which("python3", path=os.defpath)
        subprocess.run([python, "-m", "venv", "--without-pip", folder / "env"], check=True)
        for name in ("app/__init__.py", "engine/__init__.py", "workers/__init__.py", "numpy.py", "signal.py"):
            (self.work / name).parent.mkdir(parents=True, exist_ok=True)
            (self.work / name).write_text(
                f"raise SystemExit('{name} was imported from the working directory')"
            )
        self.work.chmod(0o777)

    def pip(self, *arguments):
        self.set_writable(True)
        command = [sys.executable, "-m", "pip", "--python", self.bin / "python", "--quiet", *arguments]
        variables = {**os.environ, "PATH": self.path}
        done = subprocess.run(command, env=variables, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        self.set_writable(False)

    def set_writable(self, writable):
        subprocess.run(["chmod", "-R", "u+w" if writable else "a-w", self.folder / "env"], check=True)

    @property
    def environment(self):
        absent = str(self.folder / "env/no-home")
        return {
            "PATH": self.path,
            "HOME": absent,
            "XDG_CACHE_HOME": absent,
            "PYTHONPATH": "",
            "TMPDIR": str(self.work),
        }


class Command(Server):
    """`cubemill`, in the installation's working directory."""

    user = USER
    start_seconds = 600.0

    def __init__(self, installation, *arguments, port=None, **settings):
        self.name = arguments[0]
        super().__init__(installation.work)
        self.log.write_text("")
        self._installation, self._arguments, self.port = installation, arguments, port
        self._settings = {f"CUBEMILL_{name.upper()}": str(value) for name, value in settings.items()}

    def command(self):
        return [self._installation.bin / "cubemill", *self._arguments]

    def environment(self):
        return self._installation.environment | self._settings | {"CUBEMILL_PORT": str(self.port or 0)}

    def is_ready(self):
        return answers(f"http://{HOST}:{self.port}/health") if self.port else "ready" in self.log_tail()

    def press_ctrl_c(self):
        family = self.processes()
        assert len(family) > 1
        os.killpg(self.pid, signal.SIGINT)
        eventually(lambda: not self.running and have_ended(family), 20)
        assert "Traceback" not in self.log.read_text()


@pytest.fixture(scope="module", params=["wheel", "git"])
def installation(request):
    with tempfile.TemporaryDirectory(prefix="cubemill-install-") as folder:
        made, source = Installation(Path(folder)), f"git+{ROOT.as_uri()}"
        if request.param == "wheel":
            made.pip("wheel", "--no-deps", source)
            [source] = made.folder.glob("*.whl")
        made.pip("install", source)
        yield made
        made.set_writable(True)


def test_the_demo_asks_for_its_extra_and_then_works(installation):
    command = [installation.bin / "cubemill", "demo"]
    place = {"cwd": installation.work, "env": installation.environment, "user": USER}
    refusal = subprocess.run(command, **place, capture_output=True, text=True, timeout=120)
    advice = re.fullmatch(r"Error: .* pip install '(.*)'\n", refusal.stderr)
    assert refusal.returncode == 1 and advice, refusal.stderr
    installation.pip("install", advice[1])

    with Command(installation, "demo", port=free_port()) as demo, Client(demo.port) as api:
        assert "Compiling" in demo.log.read_text()
        answer = api.slice("flights", by=["origin"], measures=["flights"])
        assert [origin for origin, _ in answer["rows"]] == ["EWR", "JFK", "LGA"]
        assert api.query("SELECT count(*) FROM flights") == [(sum(count for _, count in answer["rows"]),)]
        [script] = re.findall(r'<script[^>]* src="(/assets/[^"]+)"', api.get("/").text)
        assert api.get(script).headers["content-type"].startswith("text/javascript")
        demo.press_ctrl_c()


def test_a_later_start_compiles_nothing(installation):
    for _ in range(2):
        with Command(installation, "serve", port=free_port()) as server:
            server.press_ctrl_c()
    assert "Compiling" not in server.log.read_text()


def test_a_worker_runs_a_job(installation):
    with Postgres() as postgres, Redis() as redis:
        shared = {"database_url": postgres.create_database(), "broker_url": redis.url(), "store_url": "store"}
        with (
            Command(installation, "serve", port=free_port(), **shared) as server,
            Command(installation, "worker", "--name=installed", "--concurrency=1", **shared) as worker,
            Client(server.port) as api,
        ):
            table = api.new_table(b"n\n1\n2\n")
            assert api.query(f"SELECT sum(n)::INT FROM {table}") == [(3,)]
            assert [each["name"] for each in ok(api.get("/v1/workers"))["items"]] == ["installed"]
            worker.press_ctrl_c()
