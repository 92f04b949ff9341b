"""Let a layout take a change as delta units, while it keeps its index."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("layouts", sa.Column("index_job_id", sa.Text(), nullable=True))
    op.add_column("layouts", sa.Column("next_job_id", sa.Text(), nullable=True))
    op.add_column("layouts", sa.Column("delta_units", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("layouts", sa.Column("hidden_rows", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("layouts", sa.Column("merge_from", sa.BigInteger(), nullable=True))
    op.add_column("layouts", sa.Column("updated_at", sa.DateTime(), nullable=True))
    op.execute("UPDATE layouts SET index_job_id = job_id WHERE units IS NOT NULL")
