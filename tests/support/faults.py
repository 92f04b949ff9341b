"""Make the tasks of a deployment misbehave. `launcher.py` obeys these rules."""

import json
import time
import uuid
from contextlib import contextmanager

import psutil


def eventually(condition, seconds=40):
    """The condition's first true value."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, "The condition never came true."
        # Asking costs CPU that the server could use, so a long wait asks less often.
        time.sleep(min(0.02 + waited / 20, 0.1))
    return value


def have_ended(processes):
    def has_ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


class Rule:
    def __init__(self, path):
        self._path = path

    def hits(self):
        """The process that obeyed the rule, for each time that one did."""
        return [
            int(hit.readlink().name) for hit in sorted(self._path.parent.glob(f"{self._path.stem}.*.hit"))
        ]

    def wait_for_hit(self, count=1):
        eventually(lambda: len(self.hits()) >= count)
        return self.hits()[count - 1]

    def lift(self):
        self._path.unlink(missing_ok=True)


class Faults:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(exist_ok=True)

    def add(self, table, kind, action, *, moment="before", times=1, skip=0):
        """Let `skip` tasks of a kind, or of a named stage, pass, then make the next `times` act.

        `hold` waits for the rule to be lifted, and `hang` does so without reaching a cancellation check.
        `straggle` is a `hold` that lets the task have a second attempt meanwhile.
        """
        draft = self.folder / uuid.uuid4().hex
        rule = {
            "table": table,
            "kind": kind,
            "action": action,
            "moment": moment,
            "times": times,
            "skip": skip,
        }
        draft.write_text(json.dumps(rule))
        return Rule(draft.rename(draft.with_suffix(".rule")))

    @contextmanager
    def full_disk(self):
        (self.folder / "disk-full").touch()
        try:
            yield
        finally:
            (self.folder / "disk-full").unlink()

    def lift_all(self):
        for path in self.folder.glob("*.rule"):
            path.unlink()
