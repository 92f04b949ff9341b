"""Write a block that reads only routed results as one statement, with no grouping-set clause."""

from cubemill.engine.query.lowering.statements import runs_exactly_in_duckdb, statement_of
from cubemill.engine.query.model import GROUPING_ID, Block, Cuboid, Grouping, Measure, Output, grouping_id
from cubemill.engine.sql_types import FLOATS, INTEGERS, decimal_digits

_MOST_CUBOIDS = 64
_OF_NUMBERS = ("median", "quantile_cont", "quantile_disc", "stddev_pop", "stddev_samp", "var_pop", "var_samp")


def can_run_whole(block: Block) -> bool:
    if not isinstance(block, Grouping):
        return True
    others = tuple(each for each in block.measures if not (isinstance(each, Measure) and _is_statistic(each)))
    finest = (tuple(range(len(block.dimensions))),)
    plain = block.model_copy(update={"measures": others, "cuboids": finest})
    return len(block.cuboids) <= _MOST_CUBOIDS and runs_exactly_in_duckdb(plain)


def whole_statement(block: Block) -> str:
    if not isinstance(block, Grouping) or block.cuboids == (tuple(range(len(block.dimensions))),):
        return statement_of(block)
    cells = " UNION ALL ".join(f"({statement_of(_one_cuboid(block, kept))})" for kept in block.cuboids)
    return over_cells(block, cells)


def over_cells(block: Grouping, cells: str) -> str:
    """The block's rows, from a statement that gives its cells."""
    outputs = ", ".join(f"{each.sql} AS c{at}" for at, each in enumerate(block.outputs))
    return f"SELECT {outputs} FROM ({cells}) AS cells" + (f" WHERE {block.having}" if block.having else "")


def _is_statistic(measure: Measure) -> bool:
    """Of numbers. The order of rows changes only its rounding."""
    kind = measure.arguments[0].type if measure.function in _OF_NUMBERS else ""
    return not measure.once_per and (
        kind in (*INTEGERS, *FLOATS, "HUGEINT") or decimal_digits(kind) is not None
    )


def _one_cuboid(block: Grouping, kept: Cuboid) -> Grouping:
    values = {
        f"d{at}": f"d{kept.index(at)}" if at in kept else f"CAST(NULL AS {each.type})"
        for at, each in enumerate(block.dimensions)
    }
    values |= {f"m{at}": f"m{at}" for at in range(len(block.measures))}
    values[GROUPING_ID] = f"CAST({grouping_id(kept, len(block.dimensions))} AS BIGINT)"
    outputs = tuple(Output(name=name, type="", sql=sql) for name, sql in values.items())
    dimensions = tuple(block.dimensions[at] for at in kept)
    return block.model_copy(update={"dimensions": dimensions, "outputs": outputs, "having": None})
