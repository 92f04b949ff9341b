"""What the catalog needs of its database, and a sentence for each thing that one may lack."""

import sqlite3
from typing import Any

import sqlalchemy as sa

from cubemill.engine.errors import CubemillError, InvalidRequest

OLDEST_SQLITE = (3, 35)
"""The first with RETURNING and DROP COLUMN."""

_NO_PRIVILEGE, _NO_SCHEMA, _UNTRANSLATABLE = "42501", "3F000", "22P05"
_USE_UTF8 = "Use a database made with CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0."


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise CubemillError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and the catalog needs 3.35 or later. "
            "Use a newer Python, or set CUBEMILL_DATABASE_URL to a Postgres database."
        )


def check_postgres(engine: sa.Engine) -> None:
    """Check each connection that the engine makes, and explain the errors that its set-up causes."""
    names_an_encoding = "client_encoding" in engine.url.query

    @sa.event.listens_for(engine, "do_connect", insert=True)
    def speak_utf8(_dialect: object, _record: object, _args: object, options: Any) -> None:
        options.setdefault("client_encoding", "utf8")

    @sa.event.listens_for(engine, "connect", insert=True)
    def check_encoding(connection: Any, _: object) -> None:
        if connection.info.parameter_status("server_encoding") == "SQL_ASCII" and not names_an_encoding:
            connection.close()
            raise CubemillError(f"The catalog's database has the encoding SQL_ASCII. {_USE_UTF8}")

    @sa.event.listens_for(engine, "handle_error")
    def explain(context: sa.engine.ExceptionContext) -> None:
        code = getattr(context.original_exception, "sqlstate", None)
        cause = str(context.original_exception).partition("\n")[0]
        if code in (_NO_PRIVILEGE, _NO_SCHEMA):
            raise CubemillError(
                f"The catalog's user lacks rights in Postgres: {cause}. It must own Cubemill's tables, and "
                "needs GRANT USAGE, CREATE ON SCHEMA public, or on the first schema in its search_path."
            )
        if code == _UNTRANSLATABLE:
            raise InvalidRequest(f"The catalog's database cannot hold this text: {cause}. {_USE_UTF8}")
