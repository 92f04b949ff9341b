import os

import psycopg
import pytest

from stack import programs
from stack.process import ServerFailed
from stack.servers import Postgres


def test_postgres_keeps_its_data_over_a_restart():
    with Postgres() as postgres:
        url = postgres.create_database()
        with psycopg.connect(url) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 7")
        postgres.restart()
        with psycopg.connect(url) as connection:
            assert connection.execute("TABLE kept").fetchall() == [(7,)]


def test_a_program_comes_from_the_project_or_else_the_path_or_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "PREFIX", tmp_path / "project")
    monkeypatch.setattr(programs, "DEBIAN_POSTGRES", tmp_path / "absent")
    monkeypatch.setenv("PATH", f"{tmp_path}/absent{os.pathsep}{tmp_path}/machine/bin")
    with pytest.raises(ServerFailed, match="To install Postgres: sudo apt-get install postgresql"):
        programs.install_missing()
    for place in ("machine", "project"):
        program = tmp_path / place / "bin/weed"
        program.parent.mkdir(parents=True)
        program.touch(0o755)
        assert programs.WEED.path() == program
