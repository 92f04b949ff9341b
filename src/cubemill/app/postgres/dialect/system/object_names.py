"""The types such as `regclass`, whose values are OIDs that are read and written as names."""

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect.syntax.cursor import Cursor
from cubemill.app.postgres.dialect.syntax.type_names import type_name
from cubemill.app.postgres.dialect.system.schema import NAMESPACES, OWNER, Schema
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType

NAMED_IN = {
    pg.REGCLASS: ("pg_class", "relname"),
    pg.REGTYPE: ("pg_type", "typname"),
    pg.REGPROC: ("pg_proc", "proname"),
    pg.REGNAMESPACE: ("pg_namespace", "nspname"),
    pg.REGROLE: ("pg_roles", "rolname"),
}
"""The table and the column that have each one's names."""

_FUNCTIONS = sorted({name for kind in pg.TYPES for name in (kind.receive, kind.send)} | {"array_in"})
PROCEDURES = {name: oid for oid, name in enumerate(_FUNCTIONS, 14_000)}


def object_id(text: str, kind: PgType, schema: Schema) -> int:
    """Raises ValueError if the type has no names."""
    if kind not in NAMED_IN:
        raise ValueError(text)
    if kind is pg.REGTYPE:
        written = type_name(Cursor(text))
        if found := pg.BY_NAME.get(written.name):
            return found.array_oid if written.is_array else found.oid
        raise PgError("42704", f'type "{text}" does not exist')
    *qualifier, name = Cursor(text).dotted_name()
    if kind is pg.REGCLASS:
        if relation := schema.find(qualifier[-1] if qualifier else None, name):
            return relation.oid
        raise PgError("42P01", f'relation "{text}" does not exist')
    known = {pg.REGPROC: PROCEDURES, pg.REGNAMESPACE: NAMESPACES, pg.REGROLE: {schema.session.user: OWNER}}[
        kind
    ]
    if name not in known:
        raise PgError("42704", f'{kind.name} "{text}" does not exist')
    return known[name]
