"""The order of a slice's rows, and of the rows behind its cells."""

from cubemill.engine.sql_types import FLOATS


def sort_key(value: str, type: str, *, descending: bool) -> str:
    """NULL comes last either way, and NaN with it. SQL would rank 0 / 0 above every number."""
    ranked = f"CASE WHEN NOT isnan({value}) THEN {value} END" if type in FLOATS else value
    return f"{ranked} {'DESC' if descending else 'ASC'} NULLS LAST"
