"""Set up Postgres connections, whether they reach the server itself or a pooler such as PgBouncer."""

from typing import Any

import sqlalchemy as sa


def configure_sessions(engine: sa.Engine, lock_seconds: float) -> None:
    """End a transaction that idles for `lock_seconds`.

    A pooler may give each transaction another session. So behind one, nothing is left in the session: no
    setting, and no prepared statement.
    """
    limit = f"idle_in_transaction_session_timeout = {round(lock_seconds * 1000)}"

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        # A pooler makes up the process id that it greets a client with.
        (process,) = connection.execute("SELECT pg_backend_pid()").fetchone()
        record.info["is_pooled"] = process != connection.info.backend_pid
        if record.info["is_pooled"]:
            connection.prepare_threshold = None
        else:
            connection.execute(f"SET {limit}")
        connection.commit()

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        if not connection.get_execution_options().get("read_only") and connection.info.get("is_pooled"):
            connection.exec_driver_sql(f"SET LOCAL {limit}")
