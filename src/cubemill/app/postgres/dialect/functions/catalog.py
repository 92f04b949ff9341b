"""Functions that tell of the session and the catalog, which clients call as they connect and list tables."""

import platform
from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, literals
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions
from cubemill.app.postgres.dialect.syntax.cursor import RESERVED
from cubemill.app.postgres.dialect.system.schema import OWNER
from cubemill.app.postgres.dialect.text_output import as_text
from cubemill.app.postgres.dialect.values import Value, string, text_constant
from cubemill.app.postgres.errors import PgError

FUNCTIONS = Functions()
add = FUNCTIONS.add

_FIXED_SETTINGS = {"default_table_access_method": "heap", "default_tablespace": ""}
_READING = ("select", "usage", "connect", "execute")
_OBJECTS = ("table", "column", "any_column", "schema", "database", "sequence", "function", "type")

add(
    "current_user current_role session_user user()",
    lambda call: text_constant(call.context.session.user, pg.NAME),
)
add("current_database current_catalog()", lambda call: text_constant(call.context.session.database, pg.NAME))
add("current_schema()", lambda call: text_constant(call.context.schema.search_path[0], pg.NAME))
add("pg_backend_pid() -> int4", lambda call: str(call.context.session.process_id))
add(
    "pg_get_userbyid(oid) -> name",
    lambda call: f"(CASE {call.sql[0]} WHEN {OWNER} THEN {string(call.context.session.user)} END)",
)
add("pg_encoding_to_char(int4) -> name", "'UTF8'")
add("pg_client_encoding getdatabaseencoding() -> name", "'UTF8'")
add("pg_is_in_recovery() -> bool", "false")
add("pg_my_temp_schema() -> oid", "(0)")
add("pg_advisory_unlock_all() -> void", "''")
add("pg_is_other_temp_schema pg_relation_is_publishable(oid) -> bool", "false")
add("pg_type_is_visible pg_function_is_visible pg_collation_is_visible(oid) -> bool", "true")
add("pg_get_keywords() -> _text", f"[{', '.join(map(string, sorted(RESERVED)))}]")
add("pg_has_role(any...) -> bool", "true")
# There are no defaults, indexes, constraints, views, triggers or partitions for these to print.
add(
    "pg_get_expr pg_get_indexdef pg_get_constraintdef pg_get_viewdef pg_get_triggerdef pg_get_ruledef"
    " pg_get_partkeydef pg_get_serial_sequence pg_get_statisticsobjdef_columns pg_get_function_result"
    " pg_get_function_arguments pg_get_function_identity_arguments pg_get_functiondef"
    " pg_tablespace_location shobj_description(any...) -> text",
    "CAST(NULL AS VARCHAR)",
)
add("pg_partition_ancestors(oid) -> regclass", "CAST(NULL AS BIGINT)")
add(
    "pg_table_size pg_relation_size pg_total_relation_size pg_indexes_size pg_database_size(any...) -> int8",
    "CAST(NULL AS BIGINT)",
)
add("pg_size_pretty(int8) -> text", "replace(replace(format_bytes({0}), 'KiB', 'kB'), 'iB', 'B')")
add(
    "pg_stat_get_live_tuples(oid) -> int8",
    lambda call: call.context.lookup("pg_stat_user_tables", "n_live_tup", f"found.relid = {call.sql[0]}"),
)
add(
    "pg_table_is_visible(oid) -> bool",
    lambda call: call.context.lookup("pg_class", "is_visible", f"found.oid = {call.sql[0]}"),
)
add(
    "pg_typeof(anything)",
    lambda call: literals.literal(str(call.arguments[0].type.oid), pg.REGTYPE, call.at, call.context),
)


@FUNCTIONS.define("version()")
def _version(call: Call) -> Value:
    number = call.context.session.settings.get("server_version", "15.0").partition(" ")[0]
    return text_constant(f"PostgreSQL {number} (Cubemill) on {platform.machine()}, 64-bit")


@FUNCTIONS.define("current_schemas(bool) -> _name")
def _schemas(call: Call) -> str:
    names = ", ".join(map(string, call.context.schema.search_path))
    return f"(CASE WHEN {call.sql[0]} THEN ['pg_catalog', {names}] ELSE [{names}] END)"


@FUNCTIONS.define("current_setting(text, bool?)")
def _setting(call: Call) -> Value:
    name = call.constant(0)
    settings = {**_FIXED_SETTINGS, **call.context.session.settings}
    if name is not None and (value := settings.get(name.lower())) is not None:
        return text_constant(value)
    if name is None or (len(call.arguments) > 1 and call.constant(1) != "false"):
        return literals.null(pg.TEXT)
    raise PgError("42704", f'unrecognized configuration parameter "{name[:100]}"', call.at)


@FUNCTIONS.define("set_config(text, text, bool)")
def _set(call: Call) -> Value:
    name, value, is_local = map(call.constant, range(3))
    if call.context.parameters is None or name is None:
        return literals.null(pg.TEXT)
    return text_constant(call.context.session.set_config(name, value or "", is_local == "true"))


@FUNCTIONS.define(f"{' '.join(f'has_{each}_privilege' for each in _OBJECTS)}(any, any...) -> bool")
def _has_privilege(call: Call) -> str:
    """A key may read all that it can see, and change nothing."""
    return rf"regexp_matches({call.sql[-1]}, '(^|,) *({'|'.join(_READING)}) *(,|$)', 'i')"


@FUNCTIONS.define("obj_description(oid, name?) -> text", "col_description(oid, int4) -> text")
def _description(call: Call) -> str:
    column = call.sql[1] if call.name == "col_description" else 0
    condition = f"found.objoid = {call.sql[0]} AND found.objsubid = {column}"
    return call.context.lookup("pg_description", "description", condition)


@FUNCTIONS.define("format_type(oid, int4) -> text")
def _format_type(call: Call) -> str:
    oid, modifier = call.sql
    name = as_text(Value(oid, pg.REGTYPE), call.context)
    digits = f"'(' || (({modifier} - 4) >> 16) || ',' || (({modifier} - 4) & 65535) || ')'"
    size = f"CASE WHEN {oid} = {pg.NUMERIC.oid} THEN {digits} ELSE '(' || ({modifier} - 4) || ')' END"
    return f"({name} || CASE WHEN {modifier} > 4 THEN {size} ELSE '' END)"


@FUNCTIONS.define("to_regclass to_regtype to_regnamespace to_regrole to_regproc(text)")
def _find(call: Call) -> Value:
    kind = pg.BY_NAME[call.name.removeprefix("to_")]
    try:
        return casts.cast(call.arguments[0], kind, call.context)
    except PgError:
        return replace(literals.null(kind), at=call.at)
