"""Turn any failure into what the client is told."""

import logging

from cubemill.app.postgres.dialect.failures import pg_error
from cubemill.app.postgres.errors import PgError
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.engine.cubes.scope import OutOfScope, Scope
from cubemill.engine.errors import CubemillError, StoreFull, StoreUnavailable, TooBusy, TooLarge
from cubemill.runtime.safe_text import redact
from cubemill.service.queries.answers import TimedOut
from cubemill.service.scopes import fit_for

log = logging.getLogger(__name__)

_SQLSTATES = {
    OutOfScope: "42501",
    TooBusy: "53400",
    TooLarge: "54000",
    StoreFull: "53100",
    CatalogUnavailable: "58000",
    StoreUnavailable: "58030",
}
"""Of the failures that are not the SQL's own."""


def report_of(error: Exception, scope: Scope | None) -> PgError:
    if isinstance(error, PgError):
        return error
    if isinstance(error, TimedOut):
        return PgError("57014", str(error))
    if not isinstance(error, CubemillError):
        log.error("Unexpected failure at the Postgres endpoint", exc_info=error)
        return PgError("XX000", "The server failed in a way that it cannot explain. Its log has the cause.")
    shown = fit_for(scope, error)
    sqlstate = next((code for kind, code in _SQLSTATES.items() if isinstance(shown, kind)), None)
    found = PgError(sqlstate, str(shown)) if sqlstate else pg_error(shown)
    return PgError(found.sqlstate, redact(str(found)), hint=found.hint)
