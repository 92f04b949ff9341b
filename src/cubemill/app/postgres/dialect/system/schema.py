"""The relations that one caller can see: tables, cubes and the system's own."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

from sqlalchemy.orm import Session

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.queries import SessionState
from cubemill.catalog import cubes, snapshots, tables
from cubemill.catalog.database import Catalog
from cubemill.catalog.models import CubeRow, TableRow
from cubemill.engine.cubes.details import cube_details
from cubemill.engine.cubes.shape import CubeShape, as_cube
from cubemill.engine.query.semantics import Detail
from cubemill.runtime import cache as parsed

NAMESPACES = {"pg_catalog": 11, "public": 2200, "information_schema": 13_000, "cubes": 16_000}
OWNER = 10
"""The OID of the one role, which has the name that the client logged in with."""
_FIRST_OID = 1 << 20
_ALL = 1 << 30


@dataclass(frozen=True)
class Attribute:
    name: str
    type: PgType
    our_type: str
    description: str | None = None
    is_measure: bool = False


@dataclass(frozen=True)
class Relation:
    oid: int
    schema: str
    name: str
    attributes: tuple[Attribute, ...]
    description: str | None = None
    rows: int | None = None

    @property
    def is_system(self) -> bool:
        return self.schema in ("pg_catalog", "information_schema")


class Schema:
    """Made anew for each statement, and it reads only what that asks for."""

    def __init__(self, catalog: Catalog, session: SessionState) -> None:
        self._catalog, self.session, self._scope = catalog, session, session.caller.scope
        self._found: dict[tuple[str, str], Relation | None] = {}
        written = (each.strip(' "') for each in session.settings.get("search_path", "").split(","))
        self.search_path = [each for each in written if each in NAMESPACES and each != "pg_catalog"] or [
            "public"
        ]

    def find(self, schema: str | None, name: str) -> Relation | None:
        for each in [schema] if schema else ["pg_catalog", *self.search_path]:
            if (each, name) not in self._found:
                self._found[each, name] = system_relations().get((each, name)) or self._read(each, name)
            if found := self._found[each, name]:
                return found
        if self._scope and schema not in ("pg_catalog", "information_schema"):
            # The answer is the same whether or not there is such a thing.
            allowed = ", ".join(f"cubes.{each}" for each in self._scope.cubes[:20])
            raise PgError(
                "42501", f'permission denied for "{name}"', hint=f"The API key's scope has {allowed}."
            )
        return None

    @cached_property
    def stored(self) -> list[Relation]:
        """The tables and the cubes."""
        with self._catalog.read() as session:
            found = [] if self._scope else [_table(row) for row in tables.everything(session)]
            rows = (status.cube for status in cubes.page(session, None, _ALL))
            return found + [_cube(session, row) for row in rows if self._shows(row.name)]

    @property
    def relations(self) -> list[Relation]:
        return [*system_relations().values(), *self.stored]

    def is_visible(self, relation: Relation) -> bool:
        """Whether its name alone finds it."""
        path = ["pg_catalog", *self.search_path]
        earlier = path[: path.index(relation.schema)] if relation.schema in path else None
        return earlier is not None and not any((each, relation.name) in self._names for each in earlier)

    @cached_property
    def _names(self) -> set[tuple[str, str]]:
        return {(each.schema, each.name) for each in self.relations}

    def _shows(self, cube: str) -> bool:
        return not self._scope or cube in self._scope.cubes

    def _read(self, schema: str, name: str) -> Relation | None:
        if schema == "public" and not self._scope:
            with self._catalog.read() as session:
                return _table(table) if (table := tables.find(session, name)) else None
        if schema == "cubes" and self._shows(name):
            with self._catalog.read() as session:
                return _cube(session, cube) if (cube := cubes.find(session, name)) else None
        return None


@cache
def system_relations() -> dict[tuple[str, str], Relation]:
    """Each paragraph of the file has an OID, a name, and then each column's name and type."""
    found = {}
    for paragraph in files(__package__).joinpath("relations.txt").read_text().split("\n\n"):
        oid, qualified, *columns = paragraph.split()
        schema, name = qualified.split(".")
        kinds = {column: pg.BY_NAME[kind] for column, kind in (each.split(":") for each in columns)}
        attributes = tuple(Attribute(column, kind, kind.our_type) for column, kind in kinds.items())
        found[schema, name] = Relation(int(oid), schema, name, attributes)
    return found


def _oid(id: str) -> int:
    """The same on every server, and under 2^31 for the clients that read it as signed."""
    digest = int.from_bytes(hashlib.blake2b(id.encode(), digest_size=8).digest())
    return _FIRST_OID + digest % (2**31 - _FIRST_OID)


def _table(row: TableRow) -> Relation:
    attributes = tuple(
        Attribute(each.name, pg.pg_type(each.type), each.type) for each in snapshots.columns(row)
    )
    return Relation(_oid(row.id), "public", row.name, attributes, rows=tables.row_count(row))


def _cube(session: Session, row: CubeRow) -> Relation:
    shape = CubeShape.model_validate_json(row.shape)
    manifest = parsed.current_manifest(session, row)
    details = cube_details(as_cube(manifest.query)) if manifest else {}
    attributes = tuple(
        Attribute(
            each.name,
            pg.pg_type(each.type),
            each.type,
            _describe(details.get(each.name), is_measure),
            is_measure,
        )
        for columns, is_measure in ((shape.dimensions, False), (shape.measures, True))
        for each in columns
    )
    return Relation(
        _oid(row.id), "cubes", row.name, attributes, "A cube. Read its measures with MEASURE(name)."
    )


def _describe(detail: Detail | None, is_measure: bool) -> str:
    said = detail and (detail.description or detail.label)
    return said or ("A measure." if is_measure else "A dimension.")
