"""The sandbox's child process. It binds the requests that arrive on standard input, which is a socket.

It is a module of its own so that the child imports only the engine's binder.
"""

import gc
import signal
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection

from cubemill.engine.errors import CubemillError
from cubemill.engine.query import bind


def main(server: Connection) -> None:
    # The first binding opens DuckDB and reads its list of functions.
    bind("SELECT count(*)", {})
    gc.freeze()
    while True:
        request, tables, bounds, seconds = server.recv()
        # With no handler, the kernel ends this process once it has had that much CPU time.
        signal.setitimer(signal.ITIMER_PROF, seconds)
        answer: object
        try:
            answer = bind(request, tables, bounds)
        except CubemillError as error:
            answer = error
        except Exception:
            answer = RuntimeError(f"Binding failed.\n{traceback.format_exc()}")
        signal.setitimer(signal.ITIMER_PROF, 0)
        server.send(answer)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        main(Connection(sys.stdin.fileno()))
