"""Check a new key's scope, and keep errors from telling its holder of anything outside it."""

from sqlalchemy.orm import Session

from cubemill.catalog import cubes
from cubemill.catalog.errors import CatalogUnavailable, Conflict, Expired, NotFound
from cubemill.engine.cubes.scope import OutOfScope, Scope
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.where import bind_where
from cubemill.engine.errors import (
    CubemillError,
    DataError,
    InvalidRequest,
    StoreUnavailable,
    TooBusy,
    TooLarge,
)
from cubemill.runtime import cache
from cubemill.service.errors import JobFailed

_WITHHELD = "A key with no scope is told the cause."


def check_scope(session: Session, role: str, scope: Scope) -> None:
    """The filter must fit the version that each of the cubes now serves."""
    if role != "read":
        raise InvalidRequest("scope: Only a key with the read role can have one.")
    for name in scope.cubes:
        try:
            manifest = cache.current_manifest(session, cubes.get(session, name))
        except NotFound as error:
            raise InvalidRequest(f"scope.cubes: {error}") from None
        if not scope.where:
            continue
        if manifest is None:
            raise Conflict(
                f"Cube {name!r} has no version yet to check the scope against. Wait for its build."
            )
        try:
            bind_where(scope.where, None, as_cube(manifest.query))
        except InvalidRequest as error:
            raise InvalidRequest(f"scope.{error} This is in cube {name!r}.") from None


def fit_for(scope: Scope | None, error: CubemillError) -> CubemillError:
    """The error as the holder of this scope may see it.

    A job's error can quote any row, and a hint can name any cube. So only the kinds of error that speak of
    the caller's own request keep their text.
    """
    if scope is None:
        return error
    match error:
        case JobFailed():
            return DataError(f"The answer needed a job, which failed. {_WITHHELD}")
        case InvalidRequest() | OutOfScope() | DataError() | TooBusy() | TooLarge():
            return error
        case NotFound():
            return NotFound(error.kind, error.name)
        case Conflict():
            return Conflict(f"The cube is not ready to answer this. {_WITHHELD}")
        case Expired():
            return Expired("That version is no longer kept. Ask again, for the current one.")
        case CatalogUnavailable() | StoreUnavailable():
            return type(error)(f"The server's storage is not available. Try again. {_WITHHELD}")
    return CubemillError(f"The server could not answer. {_WITHHELD}")
