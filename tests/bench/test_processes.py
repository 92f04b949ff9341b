"""However a run ends, its servers end with it."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from stack.process import Server

ROOT = Path(__file__).parents[2]


class Parent(Server):
    """Has one child, and neither of them heeds SIGTERM."""

    def command(self):
        return ["sh", "-c", "trap '' TERM; sleep 60 & wait"]

    def is_ready(self):
        return len(self.processes()) == 2


def have_ended(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 5
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return not any(map(is_alive, processes))


def test_the_children_of_a_server_that_died_are_ended():
    with Parent() as server:
        parent, child = server.processes()
        parent.kill()
        assert have_ended([parent])
    assert have_ended([child])


def test_an_interruption_while_a_server_stops_still_ends_it(monkeypatch):
    wait = subprocess.Popen.wait

    def interrupted(process, timeout=None):
        if timeout:
            raise KeyboardInterrupt
        return wait(process)

    monkeypatch.setattr(subprocess.Popen, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt), Parent() as server:
        family = server.processes()
    assert have_ended(family)
    assert not server.folder.exists()


@pytest.mark.parametrize(("inherited", "printed"), [(signal.SIG_DFL, "interrupted"), (signal.SIG_IGN, "")])
def test_a_hangup_is_an_interruption_except_under_nohup(inherited, printed):
    script = f"""
import signal
from stack.process import interrupt_on_signals
signal.signal(signal.SIGHUP, signal.{inherited.name})
interrupt_on_signals()
try:
    signal.raise_signal(signal.SIGHUP)
except KeyboardInterrupt:
    print("interrupted", end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == printed
