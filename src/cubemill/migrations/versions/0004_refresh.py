"""Let a cube's job be told to rebuild, and a task prefer a worker."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("rebuild_reason", sa.Text(), nullable=True))
    op.add_column("tasks", sa.Column("preferred_worker_id", sa.Text(), nullable=True))
