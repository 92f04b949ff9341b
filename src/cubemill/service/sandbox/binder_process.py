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
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query import bind
from cubemill.workers.transport.imports import hidden


def warm_up() -> None:
    """Open DuckDB, read its list of functions, and take the steps that only a query of a table takes."""
    table = Table(name="t", version=0, columns=(Column(name="x", type="BIGINT"),), batches={})
    # Arrow looks for pandas once, and importing it would add 0.3 s to the first request.
    with hidden("pandas"):
        bind("SELECT x, count(*) FROM t GROUP BY x", {"t": table})


def main(server: Connection) -> None:
    warm_up()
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
