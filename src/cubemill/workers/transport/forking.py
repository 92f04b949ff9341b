"""The fork server that local worker processes are forked from.

The API server has threads and connections, so it must not fork. The fork server has neither, and has the
kernels loaded, so a process that dies is replaced at once. This module imports little, so that a command can
start the fork server before its own slow imports.
"""

import multiprocessing
import os
from multiprocessing import forkserver
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    # Windows lacks it, and the command must get far enough there to say so.
    from multiprocessing.context import ForkServerContext


def fork_server() -> "ForkServerContext":
    """Start the fork server if it is not running, without waiting for it to load."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["cubemill.workers.transport.preload"])
    # Otherwise a file in the working directory could stand in for a module.
    os.environ["PYTHONSAFEPATH"] = "1"
    forkserver.ensure_running()
    return context
