"""What computing a cube's cuboids costs by each method, in nanoseconds of one core.

Only the ratio matters.
"""

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cubes.index.contents import contents_of, value_of
from cubemill.engine.plan.options import Resources
from cubemill.engine.query.model import Grouping

_TEXT = ("VARCHAR", "UUID", "BLOB")


def prefers_index(grouping: Grouping, rows: float, cells: int, resources: Resources) -> bool:
    """`cells` are those of all segments.

    Mergeable measures alone roll up faster from their smallest parents.
    """
    contents, cuboids = contents_of(grouping), len(set(grouping.cuboids))
    if not contents.holds_all or not contents.needs_agreement or cuboids * cells > resources.max_cells:
        return False
    per_row = sum(40 if each.partial_states else 2 for each in contents.distinct.values())
    per_row += 7 * len(contents.quantiles)
    # Each cuboid takes a pass over every segment's cells and lists.
    return cuboids * (50 * cells + per_row * rows) < _lattice_cost(grouping, rows)


def _lattice_cost(grouping: Grouping, rows: float) -> float:
    """The tables are scanned again and shuffled, but each cuboid then comes from its smallest parent."""
    per_row, cuboids = 40, len(set(grouping.cuboids))
    for each in plan_aggregation(grouping).classes:
        if each.kind == "general":
            per_row += 500 * cuboids
        elif each.kind != "mergeable":
            per_cuboid = 6 if each.kind == "quantiles" else 2
            per_row += 60 + per_cuboid * cuboids + (250 if value_of(each).type in _TEXT else 0)
    return per_row * rows
