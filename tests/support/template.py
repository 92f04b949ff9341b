"""Servers that are forked from a template: a process that has done their imports and loaded their kernels.

That is most of what a start costs. All the rest happens in the fork, which has its own session, settings and
log. The tests of the commands, the demo and the Compose file start from nothing.
"""

import atexit
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from stack.process import Server, ServerFailed

LAUNCHER = Path(__file__).with_name("launcher.py")
# The caller's own settings could point a throwaway server at real data.
FOREIGN = ("CUBEMILL_", "CELERY_", "AWS_", "PG")


class Template:
    """Starts when it is first needed, and ends with the tests. `launcher.py` is its program."""

    def __init__(self):
        self._process, self._lock = None, threading.Lock()

    def fork(self, **request):
        with self._lock:
            if not self._process:
                self._start()
            print(json.dumps(request, default=str), file=self._process.stdin, flush=True)
            reply = self._process.stdout.readline()
        if not reply:
            raise ServerFailed("The template has ended. Its error is in the captured output.")
        return Fork(int(reply))

    def _start(self):
        self._process = subprocess.Popen(
            [sys.executable, LAUNCHER],
            env={name: value for name, value in os.environ.items() if not name.startswith(FOREIGN)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        atexit.register(self._process.communicate)


class Fork:
    """What `Server` needs of a `Popen`. Only the template could learn the exit code."""

    def __init__(self, pid):
        self.pid, self._process = pid, psutil.Process(pid)

    def poll(self):
        return None if self._process.is_running() else 0

    def send_signal(self, number):
        with suppress(psutil.NoSuchProcess):
            self._process.send_signal(number)

    def wait(self, timeout=None):
        try:
            self._process.wait(timeout)
        except psutil.TimeoutExpired:
            raise subprocess.TimeoutExpired(LAUNCHER, timeout) from None


class ForkedServer(Server):
    """Its command is the arguments of `cubemill`."""

    def __init__(self, folder, settings, template):
        super().__init__(folder)
        self._settings, self._template = settings, template

    def start(self):
        self.log.touch()
        self._process = self._template.fork(
            arguments=self.command(), folder=self.folder, settings=self._settings, log=self.log
        )
        deadline = time.monotonic() + self.start_seconds
        while not self.is_ready():
            if not self.running or time.monotonic() > deadline:
                raise ServerFailed(f"{self.name} did not start. Its log ends:\n{self.log_tail()}")
            time.sleep(0.05)
