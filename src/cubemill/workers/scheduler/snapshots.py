"""A table as a plan sees it: one version's batches, and the layouts that hold them."""

from sqlalchemy.orm import Session

from cubemill.catalog import layouts
from cubemill.engine.metadata.tables import Table
from cubemill.runtime import cache


def with_layouts(session: Session, table_id: str, snapshot: Table) -> Table:
    """Give a snapshot the layouts of its version that exist now, in place of any that it had."""
    built = (cache.result_of(job).layout for job in layouts.built_by(session, table_id, snapshot.version))
    return snapshot.model_copy(update={"layouts": tuple(layout for layout in built if layout)})
