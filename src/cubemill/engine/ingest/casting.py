"""Cast stored values to another type, and refuse any that the cast would lose or round."""

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.errors import DataError
from cubemill.engine.ingest.errors import shown
from cubemill.engine.metadata.tables import Column
from cubemill.engine.sql_types import CHAINS, FLOATS, INTEGERS, decimal_digits

_MOMENTS = (*CHAINS[1], *CHAINS[2])


def cast_exactly(values: pa.Array, column: Column, target: str) -> pa.Array:
    """`values` have the column's type. `DataError` names the first that `target` cannot hold."""
    if values.null_count == len(values):
        return pa.nulls(len(values), duck.arrow_type(target))
    source = duck.Relation(pa.table({"old": values}), [Column(name="old", type=column.type)])
    fits = f"old IS NULL OR coalesce(new IS NOT NULL AND {_is_exact(column.type, target)}, false)"
    sql = f"""SELECT new, CASE WHEN NOT ({fits}) THEN CAST(old AS VARCHAR) END AS misfit
              FROM (SELECT old, TRY_CAST(old AS {target}) AS new FROM stored)"""
    try:
        with duck.session({"stored": source}) as connection:
            cast = connection.sql(sql).to_arrow_table()
    except (duckdb.BinderException, duckdb.ConversionException, duckdb.NotImplementedException):
        raise _misfit(column, target, str(values.drop_null()[0])) from None
    if misfits := pc.drop_null(cast["misfit"]):
        raise _misfit(column, target, misfits[0].as_py())
    return arrays.contiguous(cast["new"])


def _is_exact(source: str, target: str) -> str:
    """SQL that tells whether `new` stands for the same value as `old`. DuckDB's casts round silently."""
    if target == "VARCHAR":
        return "true"
    if source == "VARCHAR":
        return _reads_exactly(target)
    returns = f"TRY_CAST(new AS {source}) = old"
    # No float is exactly 0.1, so one fits if it prints the same digits.
    return f"({returns} OR {_SAME_NUMBER})" if source in FLOATS and target in FLOATS else returns


_SAME_NUMBER = "TRY_CAST(CAST(new AS VARCHAR) AS DOUBLE) = TRY_CAST(old AS DOUBLE)"


def _reads_exactly(target: str) -> str:
    digits = decimal_digits(target)
    if digits or target in INTEGERS:
        has_exponent = "regexp_matches(old, '[eE]')"
        return f"{_SAME_NUMBER} AND ({has_exponent} OR {_has_at_most_places(digits[1] if digits else 0)})"
    if target in FLOATS:
        is_whole = r"regexp_full_match(trim(old), '[-+]?\d+')"
        keeps_digits = f"(NOT {is_whole} OR TRY_CAST(old AS HUGEINT) = TRY_CAST(new AS HUGEINT))"
        return f"{_SAME_NUMBER} AND {keeps_digits} AND (isfinite(new) OR NOT regexp_matches(old, '[0-9]'))"
    places = _has_at_most_places(9 if target.endswith("_NS") else 6)
    if target in _MOMENTS:
        # The cast may leave out a time of day, or a zone.
        return f"{places} AND TRY_CAST(old AS TIMESTAMPTZ) = TRY_CAST(CAST(new AS VARCHAR) AS TIMESTAMPTZ)"
    if target in CHAINS[3]:
        return f"{places} AND regexp_full_match(trim(old), '[0-9:.]+')"
    return "true"


def _has_at_most_places(places: int) -> str:
    return rf"NOT regexp_matches(old, '\.\d{{{places}}}\d*[1-9]')"


def _misfit(column: Column, target: str, value: str) -> DataError:
    return DataError(
        f"Column {column.name!r} cannot be cast from {column.type} to {target}: "
        f"the stored value {shown(value)} does not fit. Nothing was changed."
    )
