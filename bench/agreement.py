"""Check that two Parquet files hold the same rows, in any order.

Columns go by position, and values by what they mean, since each engine has its own type for a sum.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

FLOAT_TOLERANCE = 1e-9
MEMORY = "4GB"


def disagreement(first: Path, second: Path) -> str | None:
    """None if the files agree, and else the first difference found.

    Equal sums of row hashes prove agreement in one scan of each file. Only otherwise are the rows sorted
    and compared, which finds the difference, or finds that floats were merely rounded apart.
    """
    left, right = pq.read_metadata(first), pq.read_metadata(second)
    shapes = [f"{footer.num_rows:,} rows of {footer.num_columns} columns" for footer in (left, right)]
    if shapes[0] != shapes[1]:
        return " against ".join(shapes)
    with _side_by_side(first, second) as (connection, types):
        names = list(types)
        # The outer hash mixes the columns, so that values which trade rows change the sum.
        sums = [
            connection.sql(f"SELECT sum(hash(hash({', '.join(names)}))) FROM {view}").fetchall()
            for view in "ab"
        ]
        if sums[0] == sums[1]:
            return None
        found = connection.execute(_first_difference(types)).fetchone()
    return f"the row {found[: len(types)]} against {found[len(types) :]}" if found else None


def missing_row(whole: Path, part: Path) -> str | None:
    """None if `whole` holds every row of `part`, exactly."""
    with _side_by_side(whole, part) as (connection, types):
        same = " AND ".join(f"a.{name} IS NOT DISTINCT FROM b.{name}" for name in types)
        found = connection.execute(f"FROM b ANTI JOIN a ON {same} LIMIT 1").fetchone()
    return f"it lacks the row {found}" if found else None


@contextmanager
def _side_by_side(first: Path, second: Path) -> Iterator[tuple[duckdb.DuckDBPyConnection, dict[str, str]]]:
    """The files as views `a` and `b`, with the same columns; and those columns' types."""
    pairs = zip(pq.read_schema(first).types, pq.read_schema(second).types, strict=True)
    types = {f"c{position}": _common_type(*pair) for position, pair in enumerate(pairs, 1)}
    casts = ", ".join(f"CAST(#{name[1:]} AS {kind}) AS {name}" for name, kind in types.items())
    with duckdb.connect(config={"memory_limit": MEMORY, "temp_directory": f"{first}.spill"}) as connection:
        connection.execute("SET enable_progress_bar = false")
        for view, path in (("a", first), ("b", second)):
            connection.read_parquet(str(path)).project(casts).create_view(view)
        yield connection, types


def _common_type(first: pa.DataType, second: pa.DataType) -> str:
    pair = (first, second)
    if any(map(pa.types.is_floating, pair)):
        return "DOUBLE"
    if all(pa.types.is_integer(kind) or pa.types.is_decimal(kind) for kind in pair):
        scale = max(getattr(kind, "scale", 0) for kind in pair)
        return f"DECIMAL(18, {scale})" if scale else "BIGINT"
    return "DATE" if all(map(pa.types.is_date, pair)) else "VARCHAR"


def _first_difference(types: dict[str, str]) -> str:
    order = ", ".join(sorted(types, key=lambda name: types[name] == "DOUBLE"))
    same = " AND ".join(
        f"(a.{name} IS NOT DISTINCT FROM b.{name} OR {_close(name) if kind == 'DOUBLE' else 'false'})"
        for name, kind in types.items()
    )
    ranked = [f"(SELECT *, row_number() OVER (ORDER BY {order}) AS rank FROM {view}) {view}" for view in "ab"]
    return (
        f"SELECT a.* EXCLUDE (rank), b.* EXCLUDE (rank) FROM {ranked[0]} JOIN {ranked[1]} USING (rank) "
        f"WHERE NOT ({same}) ORDER BY rank LIMIT 1"
    )


def _close(name: str) -> str:
    """Whole numbers must be equal: they may be exact sums that an engine wrote as doubles."""
    a, b = f"a.{name}", f"b.{name}"
    whole = f"{a} = trunc({a}) AND {b} = trunc({b}) AND abs({a}) < 2 ** 53"
    near = f"isfinite({a} - {b}) AND abs({a} - {b}) <= {FLOAT_TOLERANCE} * abs({a})"
    return f"coalesce({near} AND NOT ({whole}), false)"
