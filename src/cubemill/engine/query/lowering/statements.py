"""Write a block as one SQL statement, where DuckDB's result would be the same as our engine's."""

from cubemill.engine.query.model import GROUPING_ID, Block, Expression, Grouping, Measure, TwoLevelMeasure
from cubemill.engine.sql_types import FLOATS, INTEGERS, decimal_digits

_PLAIN = ("BOOLEAN", "DATE", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE", "VARCHAR")
_MOMENTS = ("stddev_pop", "stddev_samp", "var_pop", "var_samp")


def runs_exactly_in_duckdb(block: Block) -> bool:
    """A grouping must have one cuboid, and no key or measure whose value could depend on the rows' order."""
    if not isinstance(block, Grouping):
        return True
    return (
        block.cuboids == (tuple(range(len(block.dimensions))),)
        and all(_is_plain(each) or each.type in FLOATS for each in block.dimensions)
        and all(map(_ignores_order, block.measures))
    )


def statement_of(block: Block) -> str:
    """It reads the block's inputs under their own names, and gives its columns by position."""
    if not isinstance(block, Grouping):
        return block.sql
    cell = [f"{_key(dimension)} AS d{index}" for index, dimension in enumerate(block.dimensions)]
    cell += [f"{_call(measure)} AS m{index}" for index, measure in enumerate(block.measures)]
    # Without an aggregate, a grand total would not be one row.
    cell += [f"CAST(0 AS BIGINT) AS {GROUPING_ID}", *([] if cell else ["count(*)"])]
    keys = ", ".join(str(index + 1) for index in range(len(block.dimensions)))
    cells = f"SELECT {', '.join(cell)} FROM {block.source}"
    cells += f" WHERE {block.where}" if block.where else ""
    cells += f" GROUP BY {keys}" if keys else ""
    outputs = ", ".join(f"{output.sql} AS {output.name}" for output in block.outputs)
    return f"SELECT {outputs} FROM ({cells}) AS cells" + (f" WHERE {block.having}" if block.having else "")


def _ignores_order(measure: Measure | TwoLevelMeasure) -> bool:
    if isinstance(measure, TwoLevelMeasure) or measure.once_per:
        return False
    if measure.function in ("count", "count_star"):
        return not measure.distinct or all(map(_is_plain, measure.arguments))
    if measure.function in ("min", "max", "bool_and", "bool_or"):
        return _is_plain(measure.arguments[0])
    if measure.function in ("sum", "avg"):
        return _is_exact(measure.arguments[0]) or measure.arguments[0].type in FLOATS
    return measure.function in _MOMENTS and _is_exact(measure.arguments[0])


def _is_exact(value: Expression) -> bool:
    return value.type in INTEGERS or decimal_digits(value.type) is not None


def _is_plain(value: Expression) -> bool:
    """Whether equal values are identical. -0.0 and 0.0 are not, nor are a month and 30 days."""
    return _is_exact(value) or value.type in _PLAIN


def _key(dimension: Expression) -> str:
    if dimension.type not in FLOATS:
        return dimension.sql
    return f"CASE WHEN {dimension.sql} = 0 THEN CAST(0 AS {dimension.type}) ELSE {dimension.sql} END"


def _call(measure: Measure | TwoLevelMeasure) -> str:
    assert isinstance(measure, Measure)
    arguments = "DISTINCT " * measure.distinct + ", ".join(each.sql for each in measure.arguments)
    call = f"{measure.function}({arguments})" + (f" FILTER ({measure.filter.sql})" if measure.filter else "")
    if measure.function == "sum" and measure.arguments[0].type == "HUGEINT":
        # A HUGEINT has room for a little more than the 38 digits that a sum may have.
        return f"CAST(CAST({call} AS DECIMAL(38, 0)) AS HUGEINT)"
    return call
