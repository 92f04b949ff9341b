"""Hold a grouping to the operator's limit on cells, by counting those that it really makes."""

from cubemill.engine.errors import DataError
from cubemill.engine.plan.options import FEWER_CELLS, Resources


def check_cells(made: int, resources: Resources) -> None:
    if made > resources.max_cells:
        raise DataError(
            f"This request has made {made:,} cells, and CUBEMILL_MAX_CELLS is {resources.max_cells:,}. "
            + FEWER_CELLS
        )
