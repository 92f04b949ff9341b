"""Skip the tests that need a program which the machine lacks, and end the run by saying how to install it.

Whatever raises `MissingProgram`, in a test or in a fixture, is skipped. With REQUIRE_PROGRAMS=1 it fails.
"""

import os
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from cubemill.app.dashboard import BUILT
from stack.programs import SERVERS, MissingProgram

_SKIPPED = "Skipped: this machine lacks "


@dataclass(frozen=True)
class Need:
    title: str
    install: str
    find: Callable

    def path(self):
        if found := self.find():
            return found
        raise MissingProgram(self.title, f"This needs {self.title}. To install it: {self.install}")


def _chromium():
    on_path = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    return os.environ.get("CHROMIUM") or next(filter(None, on_path), None)


@cache
def _curl():
    """The manual's examples use --json, which came in 7.82."""
    path = shutil.which("curl")
    return path and b"--json" in subprocess.run([path, "--help", "all"], capture_output=True).stdout and path


def _jdbc():
    """A compiler is needed too, because the test's program is run from its source."""
    jar = Path(os.environ.get("JDBC_JAR") or "/usr/share/java/postgresql.jar")
    return shutil.which("javac") and jar.exists() and jar


CHROMIUM = Need("Chromium", "sudo apt-get install chromium, or set CHROMIUM to a browser's path", _chromium)
CURL = Need("curl 7.82 or later", "sudo apt-get install curl", _curl)
BASH = Need("bash", "sudo apt-get install bash", lambda: shutil.which("bash"))
PSQL = Need("psql", "sudo apt-get install postgresql-client", lambda: shutil.which("psql"))
JDBC = Need(
    "Java and its Postgres driver", "sudo apt-get install default-jdk-headless libpostgresql-jdbc-java", _jdbc
)
PGBOUNCER = Need(
    "PgBouncer",
    "sudo apt-get install pgbouncer",
    lambda: shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin"),
)
DASHBOARD = Need("the built dashboard", "make dashboard", lambda: next(BUILT.glob("index.html"), None))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    report = yield
    if call.excinfo and call.excinfo.errisinstance(MissingProgram) and not os.environ.get("REQUIRE_PROGRAMS"):
        # All at one place, so that pytest's summary has a line for each program and not for each test.
        report.outcome, report.longrepr = "skipped", (__file__, 1, _SKIPPED + call.excinfo.value.title)
    return report


# Outermost, so that this comes after pytest's own summary.
@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    yield
    skipped = [each for each in terminalreporter.getreports("skipped") if _SKIPPED in str(each.longrepr)]
    if skipped:
        terminalreporter.section(f"{len(skipped)} skipped for want of a program", yellow=True)
        # A test names only the first thing that it misses, so look for them all.
        for need in (*SERVERS, CHROMIUM, CURL, BASH, PSQL, JDBC, PGBOUNCER, DASHBOARD):
            if not need.find():
                terminalreporter.line(f"To install {need.title}: {need.install}")
