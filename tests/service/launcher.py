"""The `cubemill` command, with tasks that misbehave as the rules in the folder $FAULTS tell them to.

Worker processes import their parent's main module, so they are patched too. `faults.py` writes the rules.
"""

import json
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from cubemill.app.cli import main
from cubemill.engine import stages
from cubemill.engine.storage.directory import DirectoryStore

FOLDER = Path(os.environ["FAULTS"])

run_task = stages.run_task
open_draft = DirectoryStore._open_draft


def run_faulty_task(task, store, checkpoint):
    obey_rules(task, "before", checkpoint)
    output = run_task(task, store, checkpoint)
    obey_rules(task, "after", checkpoint)
    return output


def obey_rules(task, moment, checkpoint):
    kind = ("" if task.plan.query.blocks else "layout ") + task.plan.stage(task.stage).kind
    for path in FOLDER.glob("*.rule"):
        with suppress(FileNotFoundError):
            rule = json.loads(path.read_text())
            applies = rule["table"] in task.plan.tables and (rule["kind"], rule["moment"]) == (kind, moment)
            if applies and take_a_turn(path, rule["skip"], rule["times"]):
                act(rule, path, checkpoint)


def take_a_turn(path, skip, times):
    for turn in range(skip + times):
        with suppress(FileExistsError):
            path.with_suffix(f".{turn}.hit").symlink_to(str(os.getpid()))
            return turn >= skip
    return False


def act(rule, path, checkpoint):
    match rule["action"]:
        case "hold" | "hang":
            while path.exists():
                if rule["action"] == "hold":
                    checkpoint()
                time.sleep(0.01)
        case "dawdle":
            time.sleep(0.2)
        case "raise":
            raise RuntimeError("the gears are jammed")
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
        case "allocate":
            bytearray(b"x") * 400_000_000


def open_draft_on_a_disk_that_may_be_full(draft):
    return pa.OSFile("/dev/full", "wb") if (FOLDER / "disk-full").exists() else open_draft(draft)


stages.run_task = run_faulty_task
DirectoryStore._open_draft = staticmethod(open_draft_on_a_disk_that_may_be_full)

if __name__ == "__main__":
    main()
