"""The rows of the system's tables. One that has no function here is empty."""

import re
from collections.abc import Callable, Iterator
from typing import Any
from zoneinfo import available_timezones

import pyarrow as pa

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect.syntax.cursor import RESERVED
from cubemill.app.postgres.dialect.system.object_names import PROCEDURES
from cubemill.app.postgres.dialect.system.schema import NAMESPACES, OWNER, Relation, Schema, system_relations
from cubemill.engine import duck, sql_types

Rows = Iterator[dict[str, Any]]

_PG_CLASS, _PG_NAMESPACE, _HEAP, _DATABASE, _UTF8 = 1259, 2615, 2, 16_001, 6
_ADDED = {"pg_class": {"printed": pg.TEXT, "is_visible": pg.BOOL}, "pg_type": {"printed": pg.TEXT}}
"""Columns for the translations of functions, which no query can name."""
_BITS = {pg.INT2: 16, pg.INT4: 32, pg.INT8: 64, pg.FLOAT4: 24, pg.FLOAT8: 53}


def system_table(qualified: str, schema: Schema) -> pa.Table:
    """A column that a row leaves out is false, 0 or empty in a table of `pg_catalog`, and else NULL."""
    namespace, name = qualified.split(".")
    kinds = {each.name: each.type for each in system_relations()[namespace, name].attributes} | _ADDED.get(
        name, {}
    )
    rows = list(_ROWS[name](schema)) if name in _ROWS else []
    columns = {}
    for column, kind in kinds.items():
        default = _default(kind) if namespace == "pg_catalog" else None
        columns[column] = pa.array([row.get(column, default) for row in rows], duck.arrow_type(kind.our_type))
    return pa.table(columns)


def _default(kind: pg.PgType) -> object:
    return False if kind is pg.BOOL else "" if kind is pg.CHAR else 0 if kind.category == "N" else None


def _quoted(name: str) -> str:
    return name if re.fullmatch("[a-z_][a-z0-9_]*", name) and name not in RESERVED else duck.quote(name)


def _namespaces(schema: Schema) -> Rows:
    for name, oid in NAMESPACES.items():
        yield {"oid": oid, "nspname": name, "nspowner": OWNER}


def _classes(schema: Schema) -> Rows:
    for each in schema.relations:
        is_visible = schema.is_visible(each)
        yield {
            "oid": each.oid,
            "relname": each.name,
            "relnamespace": NAMESPACES[each.schema],
            "relowner": OWNER,
            "relam": _HEAP,
            "relkind": "r",
            "relpersistence": "p",
            "relreplident": "d",
            "relnatts": len(each.attributes),
            "relispopulated": True,
            "is_visible": is_visible,
            "reltuples": -1.0 if each.rows is None else float(each.rows),
            "printed": _quoted(each.name) if is_visible else f"{each.schema}.{_quoted(each.name)}",
        }


def _attributes(schema: Schema) -> Rows:
    for relation in schema.relations:
        for number, each in enumerate(relation.attributes, 1):
            yield {
                "attrelid": relation.oid,
                "attnum": number,
                "attname": each.name,
                "attislocal": True,
                "atttypid": each.type.oid,
                "atttypmod": pg.type_modifier(each.our_type),
                "attlen": each.type.length,
                "attndims": int(each.type.element is not None),
                "attstorage": "p",
                "attalign": "i",
                "attstattarget": -1,
            }


def _types(schema: Schema) -> Rows:
    for each in pg.TYPES:
        yield {
            "oid": each.oid,
            "typname": each.name,
            "typnamespace": NAMESPACES["pg_catalog"],
            "typowner": OWNER,
            "typlen": each.length,
            "typcategory": each.category,
            "typdelim": ",",
            "typtype": "p" if each.category in "PX" else "b",
            "typisdefined": True,
            "typtypmod": -1,
            "typelem": each.element.oid if each.element else 0,
            "typarray": each.array_oid,
            "typreceive": PROCEDURES[each.receive],
            "typsend": PROCEDURES[each.send],
            "typinput": PROCEDURES["array_in"] if each.name.startswith("_") else 0,
            "typbyval": 0 < each.length <= 8,
            "printed": each.sql_name,
        }


def _procedures(schema: Schema) -> Rows:
    for name, oid in PROCEDURES.items():
        yield {"oid": oid, "proname": name, "pronamespace": NAMESPACES["pg_catalog"], "prokind": "f"}


def _descriptions(schema: Schema) -> Rows:
    for name, text in (("public", "The tables."), ("cubes", "The cubes.")):
        yield {"objoid": NAMESPACES[name], "classoid": _PG_NAMESPACE, "description": text}
    for relation in schema.stored:
        texts = (relation.description, *(each.description for each in relation.attributes))
        for number, description in enumerate(texts):
            if description:
                yield {
                    "objoid": relation.oid,
                    "classoid": _PG_CLASS,
                    "objsubid": number,
                    "description": description,
                }


def _databases(schema: Schema) -> Rows:
    yield {
        "oid": _DATABASE,
        "datname": schema.session.database,
        "datdba": OWNER,
        "encoding": _UTF8,
        "datallowconn": True,
        "datconnlimit": -1,
        "datlocprovider": "c",
        "datcollate": "C",
        "datctype": "C",
    }


def _roles(schema: Schema) -> Rows:
    user = schema.session.user
    yield {"oid": OWNER, "rolname": user, "rolcanlogin": True, "rolinherit": True, "rolconnlimit": -1}


def _settings(schema: Schema) -> Rows:
    for name, value in sorted(schema.session.settings.items()):
        yield {"name": name, "setting": value, "context": "user", "vartype": "string"}


def _pg_tables(schema: Schema) -> Rows:
    for each in schema.relations:
        yield {"schemaname": each.schema, "tablename": each.name, "tableowner": schema.session.user}


def _statistics(schema: Schema) -> Rows:
    for each in schema.stored:
        yield {"relid": each.oid, "schemaname": each.schema, "relname": each.name, "n_live_tup": each.rows}


def _schemata(schema: Schema) -> Rows:
    for name in NAMESPACES:
        yield {
            "catalog_name": schema.session.database,
            "schema_name": name,
            "schema_owner": schema.session.user,
        }


def _named(relation: Relation, schema: Schema) -> dict[str, str]:
    return {
        "table_catalog": schema.session.database,
        "table_schema": relation.schema,
        "table_name": relation.name,
    }


def _tables(schema: Schema) -> Rows:
    for each in schema.relations:
        yield {
            **_named(each, schema),
            "table_type": "BASE TABLE",
            "is_insertable_into": "NO",
            "is_typed": "NO",
        }


def _privileges(schema: Schema) -> Rows:
    user = schema.session.user
    for each in schema.stored:
        yield {
            **_named(each, schema),
            "grantor": user,
            "grantee": user,
            "privilege_type": "SELECT",
            "is_grantable": "NO",
        }


def _columns(schema: Schema) -> Rows:
    for relation in schema.relations:
        for number, each in enumerate(relation.attributes, 1):
            kind = each.type
            yield {
                **_named(relation, schema),
                "column_name": each.name,
                "ordinal_position": number,
                "dtd_identifier": str(number),
                "data_type": "ARRAY" if kind.element else kind.sql_name,
                "udt_name": kind.name,
                "udt_catalog": schema.session.database,
                "udt_schema": "pg_catalog",
                "is_nullable": "YES",
                **dict.fromkeys(
                    ("is_self_referencing", "is_identity", "identity_cycle", "is_updatable"), "NO"
                ),
                "is_generated": "NEVER",
                "datetime_precision": 0 if kind is pg.DATE else 6 if kind.category in "DT" else None,
                **_precision(kind, each.our_type),
            }


def _precision(kind: pg.PgType, our_type: str) -> dict[str, int | None]:
    if digits := sql_types.decimal_digits(our_type):
        return {"numeric_precision": sum(digits), "numeric_scale": digits[1], "numeric_precision_radix": 10}
    if kind not in _BITS:
        return {}
    scale = 0 if kind.name.startswith("int") else None
    return {"numeric_precision": _BITS[kind], "numeric_scale": scale, "numeric_precision_radix": 2}


_ROWS: dict[str, Callable[[Schema], Rows]] = {
    "pg_namespace": _namespaces,
    "pg_class": _classes,
    "pg_attribute": _attributes,
    "pg_type": _types,
    "pg_proc": _procedures,
    "pg_description": _descriptions,
    "pg_database": _databases,
    "pg_roles": _roles,
    "pg_user": lambda schema: iter([{"usename": schema.session.user, "usesysid": OWNER}]),
    "pg_am": lambda schema: iter([{"oid": _HEAP, "amname": "heap", "amtype": "t"}]),
    "pg_settings": _settings,
    "pg_tables": _pg_tables,
    "pg_stat_user_tables": _statistics,
    "pg_stat_all_tables": _statistics,
    "pg_timezone_names": lambda schema: ({"name": name} for name in sorted(available_timezones())),
    "schemata": _schemata,
    "tables": _tables,
    "columns": _columns,
    "table_privileges": _privileges,
    "role_table_grants": _privileges,
    "character_sets": lambda schema: iter([{"character_set_name": "UTF8", "form_of_use": "UTF8"}]),
}
