"""The child process that binds requests.

It is a module of its own so that the child imports only the engine's binder.
"""

from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query import bind
from cubemill.service.sandbox.serving import serve
from cubemill.workers.transport.imports import hidden


def warm_up() -> None:
    """Open DuckDB, read its list of functions, and take the steps that only a query of a table takes."""
    table = Table(name="t", version=0, columns=(Column(name="x", type="BIGINT"),), batches={})
    # Arrow looks for pandas once, and importing it would add 0.3 s to the first request.
    with hidden("pandas"):
        bind("SELECT x, count(*) FROM t GROUP BY x", {"t": table})


if __name__ == "__main__":
    warm_up()
    serve(bind)
