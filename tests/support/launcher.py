"""The `cubemill` command, with tasks that misbehave as the rules in the folder $FAULTS tell them to.

It forks for each request that `template.py` sends. `faults.py` writes the rules.
"""

import json
import os
import signal
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from itertools import pairwise
from multiprocessing import util
from pathlib import Path

import pyarrow as pa

from cubemill.app.cli import main
from cubemill.engine import stages
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.workers.scheduler.sweeper import Sweeper
from cubemill.workers.transport.imports import lasting_imports
from cubemill.workers.transport.warm import warm_up

PRELOADED = (
    "cubemill.app.commands.serve",
    "cubemill.app.commands.worker",
    "cubemill.app.postgres.endpoint",
    "sqlalchemy.dialects.sqlite",
    "psycopg",
)

run_task = stages.run_task
open_draft = DirectoryStore._open_draft
speculate = Sweeper._speculate
spawn = util.spawnv_passfds


def rules_folder():
    return Path(os.environ["FAULTS"])


def run_faulty_task(task, store, check_cancelled):
    obey_rules(task, "before", check_cancelled)
    output = run_task(task, store, check_cancelled)
    obey_rules(task, "after", check_cancelled)
    return output


def obey_rules(task, moment, check_cancelled):
    prefix = "" if task.plan.query.blocks else "layout "
    kinds = (prefix + task.plan.stage(task.stage).kind, prefix + task.stage)
    for path in rules_folder().glob("*.rule"):
        with suppress(FileNotFoundError):
            rule = json.loads(path.read_text())
            applies = rule["table"] in task.plan.tables and rule["kind"] in kinds and rule["moment"] == moment
            if applies and take_a_turn(path, rule["skip"], rule["times"]):
                act(rule, path, check_cancelled)


def take_a_turn(path, skip, times):
    for turn in range(skip + times):
        with suppress(FileExistsError):
            path.with_suffix(f".{turn}.hit").symlink_to(str(os.getpid()))
            return turn >= skip
    return False


def act(rule, path, check_cancelled):
    match rule["action"]:
        case "hold" | "straggle" | "hang":
            while path.exists():
                if rule["action"] != "hang":
                    check_cancelled()
                time.sleep(0.01)
        case "dawdle":
            time.sleep(0.2)
        case "raise":
            raise RuntimeError("the gears are jammed")
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
        case "allocate":
            bytearray(b"x") * 400_000_000


def speculate_on_request(sweeper, attempt, **where):
    """On a busy machine any task may straggle, so second attempts are only for `straggle` rules."""
    for hit in rules_folder().glob("*.hit"):
        if hit.readlink().name == str(attempt.process) and attempt.started_at.timestamp() < held_since(hit):
            speculate(sweeper, attempt, **where)


def held_since(hit):
    with suppress(FileNotFoundError):
        if json.loads(hit.with_suffix("").with_suffix(".rule").read_text())["action"] == "straggle":
            # A file's time comes from a coarser clock.
            return hit.lstat().st_mtime + 0.05
    return 0


def open_draft_on_a_disk_that_may_be_full(draft):
    return pa.OSFile("/dev/full", "wb") if (rules_folder() / "disk-full").exists() else open_draft(draft)


def wait_to_be_forked():
    """Returns only in a fork, with its request."""
    # The kernel then reaps the forks.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        if not (pid := os.fork()):
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return json.loads(line)
        print(pid, flush=True)
    os._exit(0)


def become(arguments, folder, settings, log):
    os.setsid()
    os.chdir(folder)
    os.environ.update(settings)
    sys.argv[1:] = arguments
    with Path(os.devnull).open() as nothing, Path(log).open("ab") as output:
        for file, descriptor in ((nothing, 0), (output, 1), (output, 2)):
            os.dup2(file.fileno(), descriptor)


def fork_the_fork_server(program, arguments, kept):
    """A new interpreter would load everything again. The server has no threads yet, so it can fork."""
    if "multiprocessing.forkserver" not in arguments[-1]:
        return spawn(program, arguments, kept)
    util.spawnv_passfds = spawn
    if pid := os.fork():
        return pid
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # It learns of the server's end from a pipe, whose other end it must not hold.
        for low, high in pairwise([2, *sorted(kept), os.sysconf("SC_OPEN_MAX")]):
            os.closerange(low + 1, high)
        exec(arguments[-1], {})
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


stages.run_task = run_faulty_task
# Tests kill processes, never the machine, so what has been written is safe without a sync.
os.fsync = lambda _: None
Sweeper._speculate = speculate_on_request
DirectoryStore._open_draft = staticmethod(open_draft_on_a_disk_that_may_be_full)

if __name__ == "__main__":
    with lasting_imports():
        for module in PRELOADED:
            import_module(module)
        warm_up()
    become(**wait_to_be_forked())
    util.spawnv_passfds = fork_the_fork_server
    main()
