"""A sandbox's child process: it answers the requests that arrive on standard input, which is a socket."""

import gc
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from cubemill.engine.errors import CubemillError


def serve(function: Callable[..., object]) -> None:
    gc.freeze()
    server = Connection(sys.stdin.fileno())
    with suppress(EOFError, ConnectionError):
        while True:
            seconds, arguments = server.recv()
            # With no handler, the kernel ends this process once it has had that much CPU time.
            signal.setitimer(signal.ITIMER_PROF, seconds)
            try:
                answer = function(*arguments)
            except CubemillError as error:
                answer = error
            except Exception:
                answer = RuntimeError(f"{function.__name__}() failed.\n{traceback.format_exc()}")
            signal.setitimer(signal.ITIMER_PROF, 0)
            server.send(answer)
