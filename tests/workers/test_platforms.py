"""What differs on macOS and Windows, as far as Linux can show it, and starting on an empty kernel cache."""

import errno
import fcntl
import os
import subprocess
import sys

import numba
import pytest

from cubemill.engine.storage.directory import DirectoryStore
from cubemill.workers.transport.warm import compiling_in_turn
from stack.process import Server

F_FULLFSYNC = 51


class SpawningWorker(Server):
    """billiard's default on macOS."""

    name = "worker"
    start_seconds = 600

    def __init__(self, folder, settings):
        super().__init__(folder)
        self._settings = settings

    def command(self):
        script = "import billiard, cubemill.app.cli as c; billiard.set_start_method('spawn'); c.main()"
        return [sys.executable, "-c", script, "worker", "--concurrency", "1", "--name", "spawning"]

    def environment(self):
        return self._settings

    def is_ready(self):
        return "Worker ready" in self.log.read_text()


@pytest.mark.slow
def test_a_worker_whose_children_are_spawned_runs_tasks(cluster, tmp_path):
    cluster.api.put("/v1/tables/spawned/batches/1", content="shop,amount\na,1\na,2\nb,4\n").raise_for_status()
    for worker in cluster.workers:
        worker.stop()
    with SpawningWorker(tmp_path, cluster.settings) as worker:
        sql = "SELECT shop, sum(amount)::INT FROM spawned GROUP BY ROLLUP (shop) ORDER BY 2"
        path = f"/v1/jobs/{cluster.api.post('/v1/jobs', json={'sql': sql}).json()['id']}"
        assert any(cluster.api.get(f"{path}?wait=10").json()["finished_at"] for _ in range(12))
        assert cluster.api.get(f"{path}/result").json()["rows"] == [["a", 3], ["b", 4], [None, 7]]
        attempts = cluster.api.get(f"{path}/tasks").json()["items"]
        assert {each["worker"].partition(":")[0] for each in attempts} == {"spawning"}
        assert any("billiard.spawn" in " ".join(each.cmdline()) for each in worker.processes())
    assert "Traceback" not in worker.log.read_text()


@pytest.fixture
def write_as_on_macos(tmp_path, monkeypatch):
    """Writes a durable object while F_FULLFSYNC gives this error, and returns the syncs that succeeded."""

    def write(error):
        calls = []

        def control(_, command):
            if error:
                raise OSError(error, os.strerror(error))
            calls.append(command)

        with monkeypatch.context() as patch:
            patch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
            patch.setattr(fcntl, "fcntl", control)
            patch.setattr(os, "fsync", lambda _: calls.append("fsync"))
            with DirectoryStore(tmp_path).create("folder/object", durable=True) as file:
                file.write(b"x")
        return calls

    return write


def test_a_durable_object_and_its_folders_reach_the_drive_itself(write_as_on_macos):
    assert write_as_on_macos(None) == [F_FULLFSYNC] * 3
    assert write_as_on_macos(errno.ENOTSUP) == ["fsync"] * 3
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        write_as_on_macos(errno.EIO)


def test_windows_is_told_in_one_line_to_use_wsl():
    script = (
        "import multiprocessing.context, subprocess, sys; del multiprocessing.context.ForkServerContext; "
        "sys.modules.update(fcntl=None, resource=None); import cubemill.app.cli as c; "
        "sys.platform = 'win32'; c.main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "serve"], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "WSL" in line) == (1, True)


def test_a_process_holds_the_kernel_cache_only_from_its_first_compile(tmp_path, monkeypatch):
    def is_free():
        folder = os.open(tmp_path, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        finally:
            os.close(folder)
        return True

    monkeypatch.setattr(numba.core.config, "CACHE_DIR", str(tmp_path))
    with compiling_in_turn(announce=False):
        assert is_free()
        assert numba.njit(lambda: 1)() == 1
        assert not is_free()
    assert is_free()
