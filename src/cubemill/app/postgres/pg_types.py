"""Postgres's types, with their OIDs, and the one that stands for each of our SQL types."""

from dataclasses import dataclass
from functools import lru_cache

from cubemill.engine import sql_types


@dataclass(frozen=True)
class PgType:
    """A row of `pg_type`. Clients have the OIDs built in, so these are Postgres's own."""

    oid: int
    name: str
    sql_name: str
    """As `format_type` prints it."""
    length: int
    """The bytes of a value, or less than 0 if that varies."""
    category: str
    our_type: str
    """Our SQL type that holds its values."""
    array_oid: int = 0
    element: "PgType | None" = None

    @property
    def receive(self) -> str:
        """The name of the function that reads its binary form. ADBC and Npgsql tell types apart by it."""
        return self._function_prefix + "recv"

    @property
    def send(self) -> str:
        return self._function_prefix + "send"

    @property
    def _function_prefix(self) -> str:
        if self.name.startswith("_"):
            return "array_"
        return self.name + "_" * (self.name in _UNDERSCORED)


_UNDERSCORED = {
    *("date", "time", "timetz", "timestamp", "timestamptz", "interval"),
    *("numeric", "uuid", "json", "jsonb", "void", "record", "pg_node_tree"),
}

BOOL = PgType(16, "bool", "boolean", 1, "B", "BOOLEAN", 1000)
BYTEA = PgType(17, "bytea", "bytea", -1, "U", "BLOB", 1001)
CHAR = PgType(18, "char", '"char"', 1, "Z", "VARCHAR", 1002)
NAME = PgType(19, "name", "name", 64, "S", "VARCHAR", 1003)
INT8 = PgType(20, "int8", "bigint", 8, "N", "BIGINT", 1016)
INT2 = PgType(21, "int2", "smallint", 2, "N", "SMALLINT", 1005)
INT2VECTOR = PgType(22, "int2vector", "int2vector", -1, "A", "SMALLINT[]", 1006, INT2)
INT4 = PgType(23, "int4", "integer", 4, "N", "INTEGER", 1007)
REGPROC = PgType(24, "regproc", "regproc", 4, "N", "BIGINT", 1008)
TEXT = PgType(25, "text", "text", -1, "S", "VARCHAR", 1009)
OID = PgType(26, "oid", "oid", 4, "N", "BIGINT", 1028)
XID = PgType(28, "xid", "xid", 4, "U", "BIGINT", 1011)
OIDVECTOR = PgType(30, "oidvector", "oidvector", -1, "A", "BIGINT[]", 1013, OID)
JSON = PgType(114, "json", "json", -1, "U", "JSON", 199)
NODE_TREE = PgType(194, "pg_node_tree", "pg_node_tree", -1, "Z", "VARCHAR")
FLOAT4 = PgType(700, "float4", "real", 4, "N", "FLOAT", 1021)
FLOAT8 = PgType(701, "float8", "double precision", 8, "N", "DOUBLE", 1022)
UNKNOWN = PgType(705, "unknown", "unknown", -2, "X", "VARCHAR")
BPCHAR = PgType(1042, "bpchar", "character", -1, "S", "VARCHAR", 1014)
VARCHAR = PgType(1043, "varchar", "character varying", -1, "S", "VARCHAR", 1015)
DATE = PgType(1082, "date", "date", 4, "D", "DATE", 1182)
TIME = PgType(1083, "time", "time without time zone", 8, "D", "TIME", 1183)
TIMESTAMP = PgType(1114, "timestamp", "timestamp without time zone", 8, "D", "TIMESTAMP", 1115)
TIMESTAMPTZ = PgType(
    1184, "timestamptz", "timestamp with time zone", 8, "D", "TIMESTAMP WITH TIME ZONE", 1185
)
INTERVAL = PgType(1186, "interval", "interval", 16, "T", "INTERVAL", 1187)
NUMERIC = PgType(1700, "numeric", "numeric", -1, "N", "DECIMAL", 1231)
REGCLASS = PgType(2205, "regclass", "regclass", 4, "N", "BIGINT", 2210)
REGTYPE = PgType(2206, "regtype", "regtype", 4, "N", "BIGINT", 2211)
VOID = PgType(2278, "void", "void", 4, "P", "VARCHAR")
UUID = PgType(2950, "uuid", "uuid", 16, "U", "UUID", 2951)
JSONB = PgType(3802, "jsonb", "jsonb", -1, "U", "JSON", 3807)
REGNAMESPACE = PgType(4089, "regnamespace", "regnamespace", 4, "N", "BIGINT", 4090)
REGROLE = PgType(4096, "regrole", "regrole", 4, "N", "BIGINT", 4097)

OBJECT_IDS = (OID, XID, REGPROC, REGCLASS, REGTYPE, REGNAMESPACE, REGROLE)
"""The types whose binary form is an unsigned 32-bit number."""
STRINGS = (TEXT, VARCHAR, BPCHAR, NAME, CHAR, UNKNOWN, NODE_TREE, VOID)
"""The types whose binary form is their text."""

_SCALARS = (
    *(BOOL, BYTEA, INT2, INT4, INT8, FLOAT4, FLOAT8, NUMERIC, UUID, JSON, JSONB),
    *(DATE, TIME, TIMESTAMP, TIMESTAMPTZ, INTERVAL, INT2VECTOR, OIDVECTOR, *OBJECT_IDS, *STRINGS),
)
_ARRAYS = (
    PgType(kind.array_oid, f"_{kind.name}", f"{kind.sql_name}[]", -1, "A", f"{kind.our_type}[]", 0, kind)
    for kind in _SCALARS
    if kind.array_oid
)
TYPES = tuple(sorted((*_SCALARS, *_ARRAYS), key=lambda kind: kind.oid))
BY_OID = {kind.oid: kind for kind in TYPES}
BY_NAME = {kind.name: kind for kind in TYPES}

_BY_OUR_TYPE = {
    "BOOLEAN": BOOL,
    "BLOB": BYTEA,
    **dict.fromkeys(("TINYINT", "UTINYINT", "SMALLINT"), INT2),
    **dict.fromkeys(("USMALLINT", "INTEGER"), INT4),
    **dict.fromkeys(("UINTEGER", "BIGINT"), INT8),
    **dict.fromkeys(("UBIGINT", "HUGEINT", "UHUGEINT"), NUMERIC),
    "FLOAT": FLOAT4,
    "DOUBLE": FLOAT8,
    "DATE": DATE,
    **dict.fromkeys(("TIME", "TIME_NS"), TIME),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"), TIMESTAMP),
    **dict.fromkeys(("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS"), TIMESTAMPTZ),
    "INTERVAL": INTERVAL,
    "UUID": UUID,
    "JSON": JSON,
}


@lru_cache(maxsize=1024)
def pg_type(our_type: str) -> PgType:
    """The narrowest of Postgres's types that holds every value of one of ours, or else text.

    A list of scalars is an array. Other nested types are JSON, because Postgres's arrays cannot be ragged.
    """
    if our_type.endswith("]"):
        element = our_type[: our_type.rindex("[")]
        return JSON if sql_types.is_nested(element) else array_of(pg_type(element))
    if sql_types.is_nested(our_type):
        return JSON
    return NUMERIC if our_type.startswith("DECIMAL") else _BY_OUR_TYPE.get(our_type, TEXT)


def array_of(element: PgType) -> PgType:
    return BY_OID[element.array_oid or TEXT.array_oid]


def type_modifier(our_type: str) -> int:
    """A decimal's precision and scale, packed as in `pg_attribute.atttypmod`. Other types give -1."""
    if digits := sql_types.decimal_digits(our_type):
        whole, scale = digits
        return ((whole + scale) << 16 | scale) + 4
    return -1
