"""Alter the table `t` in a home, and be killed on calling the function that each line of input names."""

import os
import signal
import sys
from pathlib import Path

from cubemill.engine.query import bind
from cubemill.service.tables import altering, rewriting
from cubemill.service.tables.column_changes import ColumnChanges
from tests.support.stored_table import open_runtime

CHANGES = ColumnChanges(rename={"v": "w"}, cast={"v": "text"}, drop=["x"])


def die(*_, **__):
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    for line in sys.stdin:
        module, name = line.strip().split(".")
        if not (child := os.fork()):
            setattr({"altering": altering, "rewriting": rewriting}[module], name, die)
            with open_runtime(Path(sys.argv[1])) as runtime:
                altering.alter_table(runtime, "t", CHANGES, {}, bind)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
