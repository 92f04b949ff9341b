"""How a test run ends on a machine that has no servers, no browser and no curl."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
TESTS = """
import pytest
from stack import programs
from stack.servers import Redis
from tests.support import needs

programs.PREFIX = programs.DEBIAN_POSTGRES = programs.Path("absent")

@pytest.fixture(scope="session")
def redis():
    with Redis() as running:
        yield running

def test_needs_nothing(): pass
def test_needs_a_server(redis): pass
def test_shares_the_server(redis): pass
def test_needs_a_browser(): needs.CHROMIUM.path()
"""


def run_pytest(folder, **variables):
    (folder / "test_some.py").write_text(TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "-ra", "-p", "tests.support.needs"]
    variables |= {"PATH": str(folder), "PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def test_the_last_lines_say_how_to_install_what_is_missing(tmp_path):
    done = run_pytest(tmp_path)
    advice = done.stdout.partition("3 skipped for want of a program")[2]

    assert done.returncode == 0 and "1 passed, 3 skipped" in advice, done.stdout + done.stderr
    for package in ("postgresql", "redis-server", "chromium", "curl"):
        assert f"apt-get install {package}" in advice
    assert "To install SeaweedFS: make servers" in advice


def test_ci_fails_where_others_skip(tmp_path):
    done = run_pytest(tmp_path, REQUIRE_PROGRAMS="1")

    assert done.returncode == 1 and "1 failed, 1 passed, 2 errors" in done.stdout, done.stdout + done.stderr
    assert "REQUIRE_PROGRAMS=1 make test" in (ROOT / ".ci/run").read_text()
