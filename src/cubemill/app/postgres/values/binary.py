"""A column's values in Postgres's binary forms."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cubemill.app.formats.text import is_text
from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.values import columns, text
from cubemill.app.postgres.values.columns import BYTES, DAY, concatenate, fixed_width, keep_nulls
from cubemill.app.postgres.values.times import POSTGRES_EPOCH

NEGATIVE = 0x4000
NUMERIC_SPECIALS = {"NaN": 0xC000, "Infinity": 0xD000, "-Infinity": 0xF000}
"""By their text, the values of a numeric's sign that stand for no digits."""

_GROUP = np.array([1000, 100, 10, 1], np.uint16)


def encode_binary(values: pa.Array, our_type: str, kind: PgType, zone: str) -> pa.Array:
    """Gives large binaries, in which NULL stays NULL."""
    if kind in (*pg.STRINGS, pg.JSON):
        return text.encode_text(values, our_type, kind, zone).view(BYTES)
    values = columns.conform(values, our_type, kind)
    if kind.element:
        return keep_nulls(_arrays(values, our_type, kind, kind.element, zone), values)
    return keep_nulls(_scalars(values, kind), values)


def with_lengths(values: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The two parts of a field or of an array's element: its length, which is -1 for NULL, and its bytes."""
    sizes = pc.binary_length(values).fill_null(-1).to_numpy()
    return fixed_width(sizes.astype(">i4")), values.fill_null(b"")


def _scalars(values: pa.Array, kind: PgType) -> pa.Array:
    match kind:
        case pg.BOOL:
            return fixed_width(columns.integers(values).astype("u1"))
        case pg.INT2 | pg.INT4 | pg.INT8 | pg.TIME:
            return fixed_width(columns.integers(values).astype(f">i{kind.length}"))
        case pg.FLOAT4 | pg.FLOAT8:
            return fixed_width(values.fill_null(0).to_numpy().astype(f">f{kind.length}"))
        case pg.NUMERIC:
            return _numerics(text.numerics(values).fill_null("0"))
        case pg.DATE:
            return _since_2000(values, POSTGRES_EPOCH, columns.INFINITE_DATE, kind)
        case pg.TIMESTAMP | pg.TIMESTAMPTZ:
            return _since_2000(values, POSTGRES_EPOCH * DAY, columns.INFINITE_TIMESTAMP, kind)
        case pg.INTERVAL:
            spans = columns.intervals(values)
            parts = [spans["nanoseconds"] // 1000, spans["days"], spans["months"]]
            return fixed_width(np.rec.fromarrays(parts, dtype=np.dtype(">i8,>i4,>i4")).view(np.ndarray))
        case pg.UUID:
            digits = pc.replace_substring(values, "-", "")
            data = bytes.fromhex(columns.to_bytes(digits).decode())
            return columns.from_bytes(data, columns.lengths(digits) // 2)
        case pg.JSONB:
            return concatenate(b"\1", values.view(BYTES))
        case pg.BYTEA:
            return values
        case _ if is_text(values.type):
            raise PgError("0A000", f"This {kind.name} has no binary form. Cast it to text.")
        case _:
            oids = pc.struct_field(values, "oid") if pa.types.is_struct(values.type) else values
            return fixed_width(columns.integers(oids).astype(">u4"))


def _since_2000(values: pa.Array, epoch: int, infinity: int, kind: PgType) -> pa.Array:
    ticks = columns.integers(values)
    if ((ticks > -infinity) & (ticks < epoch - infinity)).any():
        raise PgError("22008", f"A value is out of the range of {kind.sql_name}.")
    shifted = np.select([ticks >= infinity, ticks <= -infinity], [infinity, -infinity - 1], ticks - epoch)
    return fixed_width(shifted.astype(f">i{kind.length}"))


def _numerics(texts: pa.Array) -> pa.Array:
    """Each is its count of digits, the first one's weight, its sign, its scale and base-10,000 digits."""
    signs = np.where(pc.starts_with(texts, "-").to_numpy(zero_copy_only=False), NEGATIVE, 0)
    for name, code in NUMERIC_SPECIALS.items():
        signs[pc.equal(texts, name).to_numpy(zero_copy_only=False)] = code
    parts = pc.extract_regex(texts, r"^-?(?P<whole>\d*)\.?(?P<fraction>\d*)")
    whole, fraction = (
        _groups(parts.field("whole"), on_left=True),
        _groups(parts.field("fraction"), on_left=False),
    )
    digits = np.hstack([whole, fraction])
    # Zeros at either end are left out.
    is_set = digits != 0
    has_begun = np.logical_or.accumulate(is_set, axis=1)
    is_kept = has_begun & np.logical_or.accumulate(is_set[:, ::-1], axis=1)[:, ::-1]
    counts = is_kept.sum(axis=1)
    weights = np.where(counts > 0, whole.shape[1] - 1 - is_set.argmax(axis=1), 0)
    signs[(counts == 0) & (signs == NEGATIVE)] = 0
    header = np.column_stack([counts, weights, signs, columns.lengths(parts.field("fraction"))])
    words = np.hstack([header.astype(np.uint16), digits])
    kept = words[np.hstack([np.ones(header.shape, bool), is_kept])]
    return columns.from_bytes(kept.astype(">u2"), 2 * (counts + header.shape[1]))


def _groups(digits: pa.Array, *, on_left: bool) -> NDArray[np.uint16]:
    """Pad decimal digits with zeros to one width, and read them four at a time."""
    groups = int(columns.lengths(digits).max(initial=0)) // 4 + 1
    padded = (pc.ascii_lpad if on_left else pc.ascii_rpad)(digits, 4 * groups, "0")
    characters = np.frombuffer(columns.to_bytes(padded), np.uint8).reshape(len(digits), groups, 4)
    return np.asarray((characters - ord("0")) @ _GROUP)


def _arrays(lists: pa.Array, our_type: str, kind: PgType, element: PgType, zone: str) -> pa.Array:
    items = encode_binary(lists.flatten(), columns.element_type(our_type), element, zone)
    sizes = columns.integers(lists.value_lengths())
    owners = np.repeat(np.arange(len(lists)), sizes)
    has_null = np.bincount(owners[columns.nulls(items)], minlength=len(lists)) > 0
    first_index = 0 if kind in (pg.INT2VECTOR, pg.OIDVECTOR) else 1
    header = np.column_stack(np.broadcast_arrays(sizes > 0, has_null, element.oid, sizes, first_index))
    # An empty array has no dimension, and so neither a size nor a first index.
    words = np.where(sizes > 0, 5, 3)
    headers = columns.from_bytes(header[np.arange(5) < words[:, None]].astype(">i4"), 4 * words)
    return concatenate(headers, columns.join_elements(lists, concatenate(*with_lengths(items)), ""))
