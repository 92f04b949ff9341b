"""The installed `cubemill` command, as a user runs it."""

import json
import os
import pty
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow.parquet as pq
import pytest

from stack.process import installed

SQL = "SELECT city, sum(people) AS people FROM towns GROUP BY ROLLUP (city) ORDER BY city"


@pytest.fixture
def cubemill(tmp_path):
    (tmp_path / "towns.csv").write_text("city,people\nOslo,7\n[red]Bergen,3\n")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("CUBEMILL_")}

    def run(*arguments, output=subprocess.PIPE, **settings):
        variables = {
            f"CUBEMILL_{name.upper()}": value for name, value in {"workers": "1", **settings}.items()
        }
        return subprocess.run(
            [installed("cubemill"), *arguments],
            cwd=tmp_path,
            env={**inherited, "TERM": "xterm", **variables},
            stdout=output,
            stderr=output,
            text=True,
            timeout=300,
        )

    return run


def test_run_prints_csv_to_a_pipe_and_leaves_nothing(cubemill, tmp_path):
    done = cubemill("run", SQL, "--table", "towns=towns.csv", "--table", "towns=towns.csv")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == '"city","people"\n"Oslo",14\n"[red]Bergen",6\n,20\n'
    assert [path.name for path in tmp_path.iterdir()] == ["towns.csv"]


@pytest.mark.slow
def test_run_shows_progress_and_a_table_on_a_terminal(cubemill):
    reader, terminal = pty.openpty()
    with os.fdopen(reader, "rb", buffering=0) as screen, ThreadPoolExecutor() as threads:
        shown = threads.submit(read_until_closed, screen)
        with os.fdopen(terminal, "wb") as output:
            assert cubemill("run", SQL, "--table=towns=towns.csv", output=output).returncode == 0
    assert all(word in shown.result() for word in ("Running", "%", "─", "[red]Bergen", "NULL"))


def read_until_closed(screen):
    shown = b""
    with suppress(OSError):
        while chunk := screen.read(4096):
            shown += chunk
    return shown.decode()


@pytest.mark.slow
def test_run_takes_a_spec_from_a_file_and_writes_a_file(cubemill, tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps({"from": "towns", "measures": {"all": "sum(people)"}}))
    assert cubemill("run", "spec.json", "--table=towns=towns.csv", "--out=out.parquet").returncode == 0
    assert pq.read_table(tmp_path / "out.parquet")["all"].to_pylist() == [10]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["run", "SELECT sum(peple) FROM towns", "--table=towns=towns.csv"], {}, "people"),
        (["run", SQL, "--table=towns=absent.csv"], {}, "no file 'absent.csv'"),
        (["worker"], {}, "CUBEMILL_BROKER_URL"),
        (["serve"], {"database_url": "mysql://root:hunter2@127.0.0.1/db"}, "CUBEMILL_DATABASE_URL: must be"),
    ],
)
def test_a_mistake_gets_one_clear_line(cubemill, arguments, settings, cause):
    done = cubemill(*arguments, **settings)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr and done.stderr.count("\n") == 1
    assert "hunter2" not in done.stderr
