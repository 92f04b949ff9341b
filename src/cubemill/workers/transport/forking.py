"""Where local worker processes come from.

The server has threads and connections, so it must not fork. A fork server has neither, and holds the kernels
ready, so a process that had to be ended is replaced at once.
"""

import multiprocessing
import os
from multiprocessing import forkserver
from multiprocessing.context import ForkServerContext


def fork_server() -> ForkServerContext:
    """Start it if need be, without waiting. This module imports little, so that a command can call early."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["cubemill.workers.transport.preload"])
    # Otherwise a file in the working directory could stand in for a module.
    os.environ["PYTHONSAFEPATH"] = "1"
    forkserver.ensure_running()
    return context
