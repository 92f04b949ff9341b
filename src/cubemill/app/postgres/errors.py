"""Errors as Postgres reports them: a SQLSTATE, a message, and perhaps a position and a hint."""

from cubemill.engine.errors import CubemillError


class PgError(CubemillError):
    """`position` counts characters from 1, in the statement that failed."""

    routine: str | None = None

    def __init__(
        self, sqlstate: str, message: str, position: int | None = None, hint: str | None = None
    ) -> None:
        super().__init__(message)
        self.sqlstate, self.position, self.hint = sqlstate, position, hint


class FatalError(PgError):
    """An error that ends the connection."""


class ResultChanged(PgError):
    """A prepared statement's columns are no longer those that the client was told of."""

    # asyncpg and JDBC know this error by its routine, and prepare the statement again.
    routine = "RevalidateCachedQuery"

    def __init__(self) -> None:
        super().__init__("0A000", "cached plan must not change result type")
